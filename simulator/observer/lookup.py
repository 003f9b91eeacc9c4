"""The innermost loop of the arrival-time integral: read the SED table at many nodes, and sum.

The eight lanes hold four frequencies of synchrotron light, then the same four of inverse-Compton light.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from tevglow.simulator.numerics.compiled import Floats, Integers, Singles, at, intrinsic, jit, jit_inline
from tevglow.simulator.numerics.simd import (
    DOUBLE,
    INT32,
    INT64,
    SIMD_WIDTH,
    SINGLE,
    Accumulator,
    Simd,
    arrays_of,
)
from tevglow.simulator.radiation.layout import Layout

FREQUENCIES = SIMD_WIDTH // 2
# Rows of `channels`, which has one column a lane.
PLACE, _LAST_PLACE, _FIRST_COLUMN, _RISE = range(4)
# Rows of `nodes`, which has one column a node: four weights of SED rows, and the shift of each component.
BLEND, SYN_SHIFT, IC_SHIFT, NODE_ROWS = 0, 4, 5, 6
# What is kept of a node between the loops of `sum_nodes`.
_COLUMN, _FRACTION, _EXPONENT, PROBE_ROWS = range(4)
# SEDs are summed times e^HEADROOM, which centres them in the range of float32.
HEADROOM = 70.0
# Beyond a table's ends: the slopes of nu L_nu below all breaks, and a drop per column past the cut-off.
_SYN_SLOPE, _IC_SLOPE, _CUTOFF_DROP = 4 / 3, 2.0, 30.0
# Before a sudden fall a cubic overshoots. This is how far above both of its neighbours it may then rise.
_OVERSHOOT = 0.05


@jit
def new_channels(layout: Layout) -> Singles:
    channels = np.empty((4, SIMD_WIDTH), np.float32)
    for lane in range(SIMD_WIDTH):
        compton = lane >= FREQUENCIES
        channels[_LAST_PLACE, lane] = (layout.n_ic if compton else layout.n_syn) - 2.001
        channels[_FIRST_COLUMN, lane] = (layout.n_syn if compton else 0) - 1
        channels[_RISE, lane] = (_IC_SLOPE if compton else _SYN_SLOPE) * layout.nu_step
    return channels


def _four_columns(rows: list[Any], blend: list[Simd], places: list[Any], capped: bool) -> list[Simd]:
    """For each lane the four values from its place on, blended over the four `rows`."""
    builder, pairs = blend[0].builder, []
    for lane in range(FREQUENCIES):
        values = []
        for row in rows:
            low, high = (Simd.load(builder, row, places[lane + half], 4) for half in (0, FREQUENCIES))
            values.append(low.shuffle(range(SIMD_WIDTH), high))
        first, *others = (value * weight for value, weight in zip(values, blend, strict=True))
        blended = sum(others, first)
        pairs.append(blended.at_most(values[1].at_least(values[2]) + _OVERSHOOT) if capped else blended)
    # Transpose the 4 x 4 block in each half of the vectors.
    early = [pairs[i].shuffle([0, 8, 1, 9, 4, 12, 5, 13], pairs[i + 1]) for i in (0, 2)]
    late = [pairs[i].shuffle([2, 10, 3, 11, 6, 14, 7, 15], pairs[i + 1]) for i in (0, 2)]
    picks = ([0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15])
    return [first.shuffle(pick, second) for first, second in (early, late) for pick in picks]


def _cubic(values: list[Simd], f: Simd) -> Simd:
    """Newton's form of the cubic through the values at -1, 0, 1 and 2."""
    a, b, c, d = values
    slope = c - b
    second, third = slope - (b - a), (d - a) - slope * 3
    return b + f * (slope + (f - 1) * (second * 0.5 + third * (f * (1 / 6) + 1 / 6)))


def _of_node(builder: Any, nodes: Any, row: int, node: Any) -> Simd:
    room = builder.extract_value(nodes.shape, 1)
    return Simd.repeat(builder, nodes.data, builder.add(builder.mul(room, INT64(row)), node))


def _slot(builder: Any, node: Any, part: int) -> Any:
    return builder.add(builder.mul(node, INT64(PROBE_ROWS * SIMD_WIDTH)), INT64(part * SIMD_WIDTH))


@intrinsic
def _aim(context: Any, channels: Any, nodes: Any, probes: Any, node: Any) -> Any:
    """Find each lane's cell in a row of the table, the place in that cell, and what lies beyond the ends."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (channels, nodes, probes), node = arrays_of(context, builder, signature, args, 3), args[3]
        origin, last, first_column, rise = (
            Simd.load(builder, channels.data, INT64(SIMD_WIDTH * i)) for i in range(4)
        )
        syn_shift, ic_shift = (_of_node(builder, nodes, row, node) for row in (SYN_SHIFT, IC_SHIFT))
        place = origin + syn_shift.shuffle([0, 1, 2, 3, 12, 13, 14, 15], ic_shift)
        held = place.at_least(1).at_most(last)
        cell = held.convert("fptosi", INT32).convert("sitofp", SINGLE)
        column = (cell + first_column).convert("fptosi", INT32).convert("bitcast", SINGLE)
        beyond = ((place - held) * rise).at_most((held - place) * _CUTOFF_DROP) + HEADROOM
        for part, value in ((_COLUMN, column), (_FRACTION, held - cell), (_EXPONENT, beyond)):
            value.store(probes.data, _slot(builder, node, part))
        return context.get_dummy_value()

    return types.void(channels, nodes, probes, types.int64), generate


def _reading(seds: Any, nodes: Any, probes: Any, capped: bool) -> Any:
    """The signature and the code of an intrinsic that adds the table's bicubic value to the exponent."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (seds, nodes, probes), node = arrays_of(context, builder, signature, args, 3), args[3]
        width = builder.extract_value(seds.shape, 1)
        rows = [
            builder.gep(seds.data, [builder.mul(builder.add(args[4], INT64(i)), width)]) for i in range(4)
        ]
        columns = builder.bitcast(
            builder.gep(probes.data, [_slot(builder, node, _COLUMN)]), INT32.as_pointer()
        )
        places = [
            builder.zext(builder.load(builder.gep(columns, [INT64(i)])), INT64) for i in range(SIMD_WIDTH)
        ]
        blend = [_of_node(builder, nodes, BLEND + i, node) for i in range(4)]
        values = _four_columns(rows, blend, places, capped)
        fraction, beyond = (
            Simd.load(builder, probes.data, _slot(builder, node, i)) for i in (_FRACTION, _EXPONENT)
        )
        (_cubic(values, fraction) + beyond).store(probes.data, _slot(builder, node, _EXPONENT))
        return context.get_dummy_value()

    return types.void(seds, nodes, probes, types.int64, types.int64), generate


@intrinsic
def _read(context: Any, seds: Any, nodes: Any, probes: Any, node: Any, row: Any) -> Any:
    return _reading(seds, nodes, probes, capped=False)


@intrinsic
def _read_capped(context: Any, seds: Any, nodes: Any, probes: Any, node: Any, row: Any) -> Any:
    return _reading(seds, nodes, probes, capped=True)


@intrinsic
def _total(context: Any, probes: Any, weights: Any, out: Any, start: Any, stop: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        probes, weights, out = arrays_of(context, builder, signature, args, 3)
        total = Accumulator(Simd.doubles(builder))
        with cgutils.for_range(builder, args[4], start=args[3]) as loop:
            exponent = Simd.load(builder, probes.data, _slot(builder, loop.index, _EXPONENT))
            sed = exponent.where(">", -87, exponent.at_least(-87).at_most(87).exp(), 0)
            total.add(sed.convert("fpext", DOUBLE) * Simd.repeat(builder, weights.data, loop.index))
        total.total.store(out.data, INT64(0))
        return context.get_dummy_value()

    return types.void(probes, weights, out, types.int64, types.int64), generate


@jit_inline
def sum_nodes(
    seds: Singles,
    abrupt: bool,
    channels: Singles,
    nodes: Singles,
    rows: Integers,
    weights: Floats,
    span: tuple[int, int],
    probes: Singles,
    out: Floats,
) -> None:
    """out[lane] = the weighted sum, over a `span` of nodes, of the SED at the lane's place plus their shift.

    `probes` is scratch, (nodes, PROBE_ROWS, lanes). In three short loops the processor overlaps many nodes.
    """
    start, stop = span
    for node in range(start, stop):
        _aim(channels, nodes, probes, node)
    if abrupt:
        for node in range(start, stop):
            _read_capped(seds, nodes, probes, node, rows[at(node)])
    else:
        for node in range(start, stop):
            _read(seds, nodes, probes, node, rows[at(node)])
    _total(probes, weights, out, start, stop)
