"""The photon continuity equation in the limit of short steps: dU/dt' = L - (1 + tau) U / t_esc.

U is the energy per ln(nu') in the whole shell, so dilution needs no term. tau is the rate of absorption times
t_esc. In the variable `depth`, the integral of (1 + tau) dt' / t_esc, U relaxes towards L t_esc / (1 + tau).
The step is exact while the log of that target is linear in depth, and is corrected for its curvature.
"""

import math

import numpy as np

from tevglow.simulator.numerics.compiled import Floats, at, jit, jit_borrowing
from tevglow.simulator.numerics.vector import copy, exp, log, resample

# Rows of a store: ln U, ln(target), ln(depth per log_age), and the last step's ln(depth) and rise of target.
ENERGY, TARGET, RATE, DEPTH, RISE = range(5)
_FREE_FALL = 2.5  # in the log, from one node to the next


@jit
def new_store(size: int) -> Floats:
    return np.zeros((5, size))


@jit_borrowing
def take_log(values: Floats, scale: float, step: float, out: Floats) -> None:
    """ln(scale * values), with each fall held near twice the one before.

    Past a cut-off the sums are zero or noise. An exponential cut-off passes unchanged, and a sharp one gets a
    tail that cubics can follow.
    """
    shift, growth = math.log(scale), 1.15 * math.exp(step)
    for i in range(out.size):
        out[i] = log(values[i]) + shift
    # Up to the first steep fall nothing is held, and no value waits for the one before it.
    steep = 1
    while steep < out.size and out[at(steep - 1)] - out[at(steep)] <= _FREE_FALL:
        steep += 1
    drop = out[steep - 2] - out[steep - 1] if steep > 1 else 0.0
    for i in range(steep, out.size):
        drop = min(out[i - 1] - out[i], min(growth * max(drop, 0.0) + _FREE_FALL, 25.0))
        out[i] = out[i - 1] - drop


@jit_borrowing
def advance(
    old: Floats,
    new: Floats,
    log_source: Floats,
    log_loss: Floats,
    escape: float,
    step: float,
    steps_done: int,
) -> None:
    """`log_source` is ln(L t_esc), `log_loss` is ln(1 + tau), and `escape` is dt' / dlog_age / t_esc."""
    n, log_escape = log_source.size, math.log(escape)
    energy, target, rate, depth, rise = new[ENERGY], new[TARGET], new[RATE], new[DEPTH], new[RISE]
    for i in range(n):
        target[i], rate[i] = log_source[i] - log_loss[i], log_escape + log_loss[i]
    if steps_done == 0:
        for i in range(n):
            energy[i] = target[i] - log(1 + exp(-rate[i]))
        return
    old_energy, old_target, old_rate = old[ENERGY], old[TARGET], old[RATE]
    old_depth, old_rise, log_step, curved = (
        old[DEPTH],
        old[RISE],
        math.log(step),
        1.0 if steps_done > 1 else 0.0,
    )
    for i in range(n):
        change = (rate[i] - old_rate[i]) * (rate[i] - old_rate[i])
        depth[i] = log_step + 0.5 * (rate[i] + old_rate[i]) + change / (24 + change)
    for i in range(n):
        rise[i] = target[i] - old_target[i]
    for i in range(n):
        span, ratio = exp(depth[i]), exp(depth[i] - old_depth[i])
        a = max(span + rise[i], -300.0)
        a = a if abs(a) > 1e-3 else 1e-3
        curvature = curved * (rise[i] - old_rise[i] * ratio) * ratio / (1 + ratio)
        # The mean of t (1 - t) over the step under the weight exp(-a t), as a rational approximation.
        bulge = curvature * (10 + abs(a)) / (60 + abs(a) * (6 + abs(a)))
        fresh = span * (1 - exp(-a)) / a * (1 - min(max(bulge, -0.1), 0.1))
        energy[i] = fresh + exp(old_energy[i] - span - target[i])
    for i in range(n):
        energy[i] = target[i] + log(energy[i])


@jit_borrowing
def slide(store: Floats, nodes: float, out: Floats) -> None:
    """Move a store onto a grid that has risen by `nodes`."""
    for row in range(store.shape[0]):
        falling = row in (ENERGY, TARGET)
        resample(store[row], nodes, out[row], 1.0 if falling else 0.0, -25.0 if falling else 0.0)


@jit_borrowing
def keep(store: Floats, out: Floats) -> None:
    for row in range(store.shape[0]):
        copy(store[row], out[row])


@jit_borrowing
def undo_dilution(store: Floats, log_growth: float) -> None:
    """For the paper's cases B and C, where the density of stored photons ignores the shell's growth."""
    for i in range(store.shape[1]):
        store[ENERGY, i] += log_growth
        store[TARGET, i] += log_growth
