"""How near the networks run to this core's peak arithmetic rate: python benchmarks/network_rate.py

The peak is that of a loop of independent fused multiply-adds on registers, with the networks' vector width.
"""

from functools import partial

import numba
import numpy as np
from numba.core import cgutils
from yardstick import in_turns, timed

from tevglow.simulator.numerics.compiled import intrinsic
from tevglow.simulator.numerics.simd import HAS_WIDE_REGISTERS, INT64, Accumulator, Simd, arrays_of
from tevglow.surrogate.model import model_path
from tevglow.surrogate.modelfile import ModelFile
from tevglow.surrogate.network import TILE_COLUMNS, forward

CHAINS, REPEATS, ROWS = 12 if HAS_WIDE_REGISTERS else 6, 2_000_000, 1536


@intrinsic
def multiply_add(context, values, repeats):
    def generate(context, builder, signature, args):
        (values,) = arrays_of(context, builder, signature, args, 1)
        places = [INT64(TILE_COLUMNS * i) for i in range(CHAINS + 1)]
        *first, factor = (Simd.load(builder, values.data, place, TILE_COLUMNS) for place in places)
        sums = [Accumulator(vector) for vector in first]
        with cgutils.for_range(builder, args[1]):
            for running in sums:
                running.add(running.total * factor)
        for running, place in zip(sums, places, strict=False):
            running.total.store(values.data, place)
        return context.get_dummy_value()

    return numba.void(values, numba.int64), generate


@numba.njit
def spin(values):
    multiply_add(values, REPEATS)
    return 2 * CHAINS * TILE_COLUMNS * REPEATS


def run_network(network, inputs) -> int:
    forward(inputs, network)
    return 2 * ROWS * int(network.shapes[:, 0] @ network.shapes[:, 1])


def main() -> None:
    peak = partial(timed, partial(spin, np.zeros(TILE_COLUMNS * (CHAINS + 1), np.float32)))
    for name in ("steady", "general"):
        network = ModelFile.load(model_path(name)).network
        inputs = np.random.default_rng(0).random((ROWS, network.shapes[0, 0]), np.float32)
        rates = 1e-9 / in_turns([peak, partial(timed, partial(run_network, network, inputs))], 41)
        top, own = np.median(rates, axis=0)
        print(f"{name}: {own:.0f} of {top:.0f} GFLOP/s, {np.median(rates[:, 1] / rates[:, 0]):.0%}")


if __name__ == "__main__":
    main()
