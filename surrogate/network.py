"""The network's forward pass, in float32 and without torch.

BLAS would do, but it rounds differently for each batch size and brings threads of its own. This kernel gives
every row the same result however it is batched, which seeded fits rely on, and it is no slower.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils

from tevglow.simulator.numerics.compiled import Integers, Singles, at, intrinsic, jit, whole
from tevglow.simulator.numerics.simd import HAS_WIDE_REGISTERS, INT64, Accumulator, Simd, arrays_of

# A tile's sums fill three quarters of the registers. Several vectors share each input that is loaded:
# with one load to a multiply-add, Intel's cores run at half their rate.
TILE_ROWS, TILE_COLUMNS, _MOST_VECTORS = 6, 16, 4
_TILE_VECTORS = _MOST_VECTORS if HAS_WIDE_REGISTERS else 1
_BLOCK_TILES, _PANEL = 4, TILE_ROWS * TILE_COLUMNS
_LANES = TILE_COLUMNS * _TILE_VECTORS  # units whose activations overlap in time
_GROUP = TILE_COLUMNS // 2  # inputs in one turn of the inner loop
# What a layer does with its sums.
_LINEAR, _SILU, _RESIDUAL_SILU = range(3)


class Network(NamedTuple):
    """Layers packed for `forward`. The last one reads the inputs too, stored after the hidden units."""

    weights: Singles  # for each vector of outputs: the bias, then one row an input, padded to whole groups
    shapes: Integers  # (inputs, outputs, activation) of each layer


def pack(layers: list[tuple[np.ndarray, np.ndarray]]) -> Network:
    """Pack (weight, bias) pairs, each weight of shape (inputs, outputs)."""
    # The same padding on every processor, since workers on other machines may be sent the result.
    padded = [
        np.pad(
            np.vstack([bias, weight]),
            [(0, -len(weight) % _GROUP), (0, -len(bias) % (_MOST_VECTORS * TILE_COLUMNS))],
        )
        for weight, bias in layers
    ]
    tiles = [layer.reshape(len(layer), -1, TILE_COLUMNS) for layer in padded]
    weights = np.concatenate([tile.transpose(1, 0, 2).ravel() for tile in tiles])
    # Each row of a tile fills one cache line, if the first starts on one.
    spare = np.empty(weights.size + TILE_COLUMNS, np.float32)
    aligned = spare[-spare.ctypes.data % 64 // 4 :][: weights.size]
    aligned[:] = weights
    kinds = [_SILU, *(_RESIDUAL_SILU if len(w) == len(b) else _SILU for w, b in layers[1:-1]), _LINEAR]
    shapes = [(*weight.shape, kind) for (weight, _), kind in zip(layers, kinds, strict=True)]
    return Network(aligned, np.array(shapes, dtype=np.int64))


@intrinsic
def _fill_tile(context: Any, x: Any, y: Any, weights: Any, place: Any) -> Any:
    """Fill one tile of the layer's output `y`, keeping its sums in vector registers.

    `x` and `y` are (tiles, vectors of units, TILE_ROWS, TILE_COLUMNS), so that every load has a fixed offset.
    `place` holds the tile, its first vector, its weights' offset, the groups of inputs and the activation.
    """
    signature = types.void(x, y, weights, types.UniTuple(types.int64, 5))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y, weights = arrays_of(context, builder, signature, args, 3)
        tile, vector, offset, groups, activation = cgutils.unpack_tuple(builder, args[3])
        first = builder.mul(tile, builder.extract_value(x.shape, 1))

        def units(array: Any, vector: Any) -> Any:
            return builder.gep(array.data, [builder.mul(builder.add(first, vector), INT64(_PANEL))])

        def row_of(data: Any, row: int) -> Simd:
            return Simd.load(builder, data, INT64(row * TILE_COLUMNS), TILE_COLUMNS)

        stride = builder.add(builder.mul(groups, INT64(_GROUP * TILE_COLUMNS)), INT64(TILE_COLUMNS))
        starts = [builder.add(offset, builder.mul(stride, INT64(i))) for i in range(_TILE_VECTORS)]
        own = [builder.gep(weights.data, [start]) for start in starts]
        sums = [[Accumulator(row_of(bias, 0)) for bias in own] for _ in range(TILE_ROWS)]
        with cgutils.for_range(builder, groups) as loop:
            half = builder.mul(builder.and_(loop.index, INT64(1)), INT64(_GROUP))
            panel = builder.gep(units(x, builder.lshr(loop.index, INT64(1))), [half])
            rows = [builder.gep(one, [builder.mul(loop.index, INT64(_GROUP * TILE_COLUMNS))]) for one in own]
            for unit in range(_GROUP):
                factors = [row_of(one, 1 + unit) for one in rows]
                for row in range(TILE_ROWS):
                    value = Simd.repeat(builder, panel, INT64(row * TILE_COLUMNS + unit), TILE_COLUMNS)
                    for running, factor in zip(sums[row], factors, strict=True):
                        running.add(value * factor)
        target, source = units(y, vector), units(x, vector)
        for row, i in product(range(TILE_ROWS), range(_TILE_VECTORS)):
            sums[row][i].total.store(target, INT64(i * _PANEL + row * TILE_COLUMNS))
        for kind in (_SILU, _RESIDUAL_SILU):
            chosen = builder.icmp_signed("==", activation, INT64(kind))
            with builder.if_then(chosen), cgutils.for_range(builder, INT64(TILE_ROWS)) as loop:
                index = builder.mul(loop.index, INT64(_LANES))
                value = Simd.load(builder, target, index, _LANES)
                value /= (value * -1).at_least(-28).at_most(28).exp() + 1
                if kind == _RESIDUAL_SILU:
                    value += Simd.load(builder, source, index, _LANES)
                value.store(target, index)
        return context.get_dummy_value()

    return signature, generate


@intrinsic
def _copy_vector(context: Any, source: Any, target: Any, start: Any, to: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source, target = arrays_of(context, builder, signature, args, 2)
        Simd.load(builder, source.data, args[2], TILE_COLUMNS).store(target.data, args[3])
        return context.get_dummy_value()

    return types.void(source, target, types.int64, types.int64), generate


@jit
def forward(features: Singles, network: Network) -> Singles:
    count, n_features = features.shape
    shapes, last, width = network.shapes, network.shapes.shape[0] - 1, TILE_COLUMNS
    vectors, feature_vectors = 0, -(-n_features // width)
    for layer in range(last + 1):
        outputs = shapes[layer, 1] // width
        vectors = max(vectors, -(-shapes[layer, 0] // width), outputs + -outputs % _TILE_VECTORS)
    shape = (min(_BLOCK_TILES, -(-count // TILE_ROWS)), vectors, TILE_ROWS, width)
    x, y, given = np.zeros(shape, np.float32), np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    out = np.empty((count, shapes[last, 1]), np.float32)
    for start in range(0, count, _BLOCK_TILES * TILE_ROWS):
        rows, offset = min(_BLOCK_TILES * TILE_ROWS, count - start), whole(0)
        tiles = -(-rows // TILE_ROWS)
        for i in range(rows):
            for j in range(n_features):
                place = at(i // TILE_ROWS), at(j // width), at(i % TILE_ROWS), at(j % width)
                given[place] = features[at(start + i), at(j)]
        for layer in range(last + 1):
            inputs, groups = -(-shapes[layer, 0] // width), -(-shapes[layer, 0] // _GROUP)
            for tile in range(tiles if layer in (0, last) else 0):
                source, target = tile * vectors * _PANEL, (tile * vectors + inputs - feature_vectors) * _PANEL
                for j in range(0, feature_vectors * _PANEL, width):
                    _copy_vector(given, x, source + j, target + j)
            outputs, stride = shapes[layer, 1] // width, (groups * _GROUP + 1) * width
            for vector in range(0, outputs, _TILE_VECTORS):
                for tile in range(tiles):
                    which = (tile, vector, offset + vector * stride, groups, shapes[layer, 2])
                    _fill_tile(x, y, network.weights, which)
            offset += (outputs + -outputs % _MOST_VECTORS) * stride
            x, y = y, x
        for i in range(rows):
            source = i // TILE_ROWS * vectors * _PANEL + i % TILE_ROWS * width
            for j in range(0, out.shape[1], width):
                _copy_vector(x, out, source + j * TILE_ROWS, (start + i) * out.shape[1] + j)
    return out
