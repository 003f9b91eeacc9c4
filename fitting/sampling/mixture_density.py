"""The density of a `Mixture`'s components, which every step of the sampler needs."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from tevglow.simulator.numerics.compiled import Floats, intrinsic, jit
from tevglow.simulator.numerics.simd import DOUBLE, INT64, SINGLE, Accumulator, Simd, arrays_of
from tevglow.simulator.numerics.vector import fill, log

DEGREES_OF_FREEDOM = 6.0  # of the Student's t on each axis
EDGE = 1e-12  # the nearest that a point comes to a wall of the box
BLOCK = 64  # points that the compiled loops take side by side


@jit
def log_components(mixture: Any, x: Floats) -> Floats:
    """(points, components): the log of each weighted density. Each point takes one lane of the vectors."""
    weight, order, uses_logit, centre, spread, coefficients, scale, products = mixture
    (total, dim), nu = x.shape, DEGREES_OF_FREEDOM
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
    log_norm, frames = np.empty(weight.size), np.empty((weight.size, dim, 5))
    for part in range(weight.size):
        widths = 1.0
        for step in range(dim):
            widths *= scale[part, step] * spread[part, step, int(uses_logit[part, step])]
            for link in range(2):
                frames[part, step, link] = centre[part, step, link]
                frames[part, step, 2 + link] = 1 / spread[part, step, link]
            frames[part, step, 4] = 1 / (nu * scale[part, step] ** 2)
        log_norm[part] = log(weight[part]) - log(widths) + dim * constant
    found, axes = np.empty((total, weight.size)), np.full((dim, 4, BLOCK), 1.0)
    rows, firsts = np.ones((coefficients.shape[2], BLOCK), np.float32), np.empty(dim, np.int64)
    running = np.empty((2, BLOCK))
    for start in range(0, total, BLOCK):
        size = min(BLOCK, total - start)
        for axis in range(dim):
            for point in range(size):
                axes[axis, 0, point] = min(max(x[start + point, axis], EDGE), 1 - EDGE)
            for point in range(BLOCK):
                place = axes[axis, 0, point]
                axes[axis, 1, point], axes[axis, 3, point] = log(place / (1 - place)), place * (1 - place)
        for part in range(weight.size):
            fill(running.reshape(-1), 1.0)
            count = 1
            for step in range(dim):
                which = (part * dim + step, order[part, step], np.int64(uses_logit[part, step]), count)
                _score_step(coefficients, frames, axes, rows, running, which)
                firsts[step], count = count, count + 2
                for other in range(step + 1 - products[part, step], step + 1):
                    _multiply_rows(rows, (firsts[other], firsts[step], count))
                    count += 1
            for point in range(BLOCK):
                running[0, point] = log(running[0, point]) * (nu + 1) / 2 + log(running[1, point])
            for point in range(size):
                found[start + point, part] = log_norm[part] - running[0, point]
    return found


def _row(builder: Any, table: Any, row: Any) -> Simd:
    return Simd.load(builder, table.data, builder.mul(row, INT64(BLOCK)), BLOCK)


@intrinsic
def _score_step(
    context: Any, coefficients: Any, frames: Any, axes: Any, rows: Any, running: Any, which: Any
) -> Any:
    """Adds a step's two standardised `rows`, and its factors to the `running` t kernels and Jacobians.

    `axes` holds each coordinate, its logit, and the inverse slope of either. `frames` holds each step's two
    centres, their inverse spreads, and the inverse of nu scale^2. `which` holds the step among those of all
    components, its axis, whether it draws the logit, and the number of earlier features.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        coefficients, frames, axes, rows, running = arrays_of(context, builder, signature, args, 5)
        step, axis, link, count = cgutils.unpack_tuple(builder, args[5])
        factors = builder.gep(
            coefficients.data, [builder.mul(step, builder.extract_value(coefficients.shape, 2))]
        )
        own, first = builder.gep(frames.data, [builder.mul(step, INT64(5))]), builder.mul(axis, INT64(4))
        frame = [Simd.repeat(builder, own, INT64(i), BLOCK) for i in range(5)]
        for i in range(2):
            standard = (_row(builder, axes, builder.add(first, INT64(i))) - frame[i]) * frame[2 + i]
            standard.convert("fptrunc", SINGLE).store(
                rows.data, builder.mul(builder.add(count, INT64(i)), INT64(BLOCK))
            )
        miss = Accumulator(_row(builder, rows, builder.add(count, link)) * -1)
        with cgutils.for_range(builder, count) as loop:
            factor = (
                Simd.load(builder, factors, loop.index, 1).convert("fptrunc", SINGLE).shuffle([0] * BLOCK)
            )
            miss.add(_row(builder, rows, loop.index) * factor)
        left = miss.total.convert("fpext", DOUBLE)
        kernels = _row(builder, running, INT64(0)) * (left * left * frame[4] + 1)
        kernels.at_most(1e200).store(running.data, INT64(0))
        slope = _row(builder, axes, builder.add(builder.add(first, INT64(2)), link))
        (_row(builder, running, INT64(1)) * slope).store(running.data, INT64(BLOCK))
        return context.get_dummy_value()

    return types.void(coefficients, frames, axes, rows, running, types.UniTuple(types.int64, 4)), generate


@intrinsic
def _multiply_rows(context: Any, rows: Any, which: Any) -> Any:
    """`which` holds the rows of two factors, and that of their product."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (rows,) = arrays_of(context, builder, signature, args, 1)
        one, other, product = cgutils.unpack_tuple(builder, args[1])
        (_row(builder, rows, one) * _row(builder, rows, other)).store(
            rows.data, builder.mul(product, INT64(BLOCK))
        )
        return context.get_dummy_value()

    return types.void(rows, types.UniTuple(types.int64, 3)), generate
