"""Synchrotron emission (eq. 30), its self-absorption, and the Compton parameter that it causes."""

import math
from typing import Any

from numba import types
from numba.core import cgutils

from tevglow.simulator.constants import C_LIGHT, E_CHARGE, M_ELECTRON
from tevglow.simulator.numerics.compiled import Floats, at, intrinsic, jit_borrowing, whole
from tevglow.simulator.numerics.simd import (
    DOUBLE,
    HAS_WIDE_REGISTERS,
    INT64,
    SIMD_WIDTH,
    Accumulator,
    Simd,
    arrays_of,
)
from tevglow.simulator.numerics.vector import fill
from tevglow.simulator.radiation.electrons import Electrons, power_by_cell
from tevglow.simulator.radiation.tables import CELLS_PER_NODE, LOOKUP_START, Tables

# nu_c of an electron with gamma = 1 in a field of 1 G.
NU_CRITICAL = 3 * E_CHARGE / (4 * math.pi * M_ELECTRON * C_LIGHT)
# Outputs of `correlate` at a time. Their sums and their kernel's values must fit the registers.
_SHORT, _LONG = 3 * SIMD_WIDTH, (8 if HAS_WIDE_REGISTERS else 3) * SIMD_WIDTH


@jit_borrowing
def sample(lookup: Floats, first: float, step: float, out: Floats) -> None:
    """Read a lookup at first, first + step, ..., by the step that it was made for. Its ends hold."""
    phases, size, place = lookup.shape[0] - 1, lookup.shape[1], (first - LOOKUP_START) / step
    cell = math.floor(place)
    phase = min(int((place - cell) * phases), phases - 1)
    below, above, fraction = lookup[phase], lookup[phase + 1], (place - cell) * phases - phase
    start = min(max(-cell, 0), out.size)
    stop = max(min(size - cell, out.size), start)
    for i in range(start):
        out[at(i)] = lookup[0, 0]
    for i in range(start, stop):
        out[at(i)] = below[at(cell + i)] + fraction * (above[at(cell + i)] - below[at(cell + i)])
    for i in range(stop, out.size):
        out[at(i)] = lookup[phases, size - 1]


def _tile_of(vectors: int) -> Any:
    """The intrinsic that correlates so many vectors of outputs, whose sums stay in registers.

    Weights that lie a vector apart along the kernel meet the same vectors of it, so each loads one new one.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        weights, kernel, out = arrays_of(context, builder, signature, args, 3)
        origin, stride, first, done = cgutils.unpack_tuple(builder, args[3])
        parts = [INT64(part * SIMD_WIDTH) for part in range(vectors)]
        sums = [Accumulator(Simd.doubles(builder)) for _ in parts]
        # The weights are taken in the order in which the kernel's index rises.
        rises, count = builder.icmp_signed(">", stride, INT64(0)), weights.nitems
        leap = builder.sdiv(INT64(SIMD_WIDTH), stride)
        phases = builder.select(rises, leap, builder.neg(leap))
        with cgutils.for_range(
            builder, builder.select(builder.icmp_signed("<", count, phases), count, phases)
        ) as phase:
            left = builder.sub(builder.sub(count, INT64(1)), phase.index)
            lowest = builder.select(rises, phase.index, left)
            data = builder.gep(
                kernel.data, [builder.add(builder.add(origin, first), builder.mul(stride, lowest))]
            )
            window = [Accumulator(Simd.doubles(builder)) for _ in parts[1:]]
            for held, part in zip(window, parts, strict=False):
                held.replace(Simd.load(builder, data, part))
            with cgutils.for_range(builder, builder.add(builder.sdiv(left, phases), INT64(1))) as loop:
                weight = Simd.repeat(
                    builder, weights.data, builder.add(lowest, builder.mul(leap, loop.index))
                )
                newest = builder.add(builder.mul(loop.index, INT64(SIMD_WIDTH)), parts[-1])
                values = [*(held.total for held in window), Simd.load(builder, data, newest)]
                for running, value in zip(sums, values, strict=True):
                    running.add(weight * value)
                for held, value in zip(window, values[1:], strict=True):
                    held.replace(value)
        fresh = Simd.repeat(
            builder, cgutils.alloca_once_value(builder, builder.sitofp(done, DOUBLE)), INT64(0)
        )
        for part, running in zip(parts, sums, strict=True):
            lanes = Simd.doubles(builder, range(part.constant, part.constant + SIMD_WIDTH))
            term, target = lanes.where(">=", fresh, running.total, 0), builder.add(first, part)
            (Simd.load(builder, out.data, target) + term).store(out.data, target)
        return context.get_dummy_value()

    @intrinsic
    def tile(context: Any, weights: Any, kernel: Any, out: Any, place: Any) -> Any:
        """`place` holds the origin, the stride, the first output, and how many of its outputs are done."""
        return types.void(weights, kernel, out, types.UniTuple(types.int64, 4)), generate

    return tile


_short_tile, _long_tile = _tile_of(_SHORT // SIMD_WIDTH), _tile_of(_LONG // SIMD_WIDTH)


@jit_borrowing
def correlate(weights: Floats, kernel: Floats, origin: int, stride: int, out: Floats) -> None:
    """out[j] += sum over i of weights[i] kernel[origin + stride i + j].

    The arrays must be contiguous, and `stride` a divisor of the vectors' width.
    """
    if out.size < _SHORT:
        for j in range(out.size):
            for i in range(weights.size):
                out[j] += weights[i] * kernel[at(origin + stride * i + j)]
        return
    size = _LONG if out.size >= _LONG else _SHORT
    for start in range(0, out.size, size):
        first = min(start, out.size - size)
        if size == _LONG:
            _long_tile(weights, kernel, out, (origin, stride, first, start - first))
        else:
            _short_tile(weights, kernel, out, (origin, stride, first, start - first))


@jit_borrowing
def sample_kernel(lookup: Floats, tables: Tables, b_field: float, log_highest: float, out: Floats) -> None:
    """A synchrotron kernel by (photon node + electron nodes below the one at ln(gamma) = log_highest)."""
    first = tables.nu_start - math.log(NU_CRITICAL * b_field) - 2 * log_highest
    sample(lookup, first, 2 * tables.node_step, out)


@jit_borrowing
def radiate(weights: Floats, kernel: Floats, out: Floats) -> None:
    """Sum a kernel from `sample_kernel` over electron nodes."""
    fill(out, 0.0)
    correlate(weights, kernel, weights.size - 1, whole(-1), out)


@jit_borrowing
def radiate_cells(
    electrons: Electrons, tables: Tables, b_field: float, cells: int, kernel: Floats, out: Floats
) -> None:
    """The emission summed over the fine cells, which stays accurate far into the exponential cut-off."""
    fill(out, 0.0)
    count, width = power_by_cell(electrons, cells), tables.node_step / CELLS_PER_NODE
    for first in range(CELLS_PER_NODE):
        column = electrons.carry[first * count : (first + 1) * count]
        log_highest = (first + 0.5 + CELLS_PER_NODE * (count - 1)) * width
        sample_kernel(tables.emission, tables, b_field, log_highest, kernel[: count + out.size])
        correlate(column, kernel, count - 1, whole(-1), out)
