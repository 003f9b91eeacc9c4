"""What a network sees: the shell's local state and its recent history, not the burst's parameters.

Many bursts pass through the same state, so these few numbers cover the domain far better than the raw ones.
For the plain shell, k and the swept-up mass stand for the history. Otherwise it is read off the trajectory.
"""

import math

import numpy as np

from tevglow.simulator.constants import C_LIGHT, NU_ELECTRON, SIGMA_T
from tevglow.simulator.dynamics.adiabatic import columns_at
from tevglow.simulator.dynamics.shells import Record, Records
from tevglow.simulator.dynamics.trajectory import (
    LOG_AGE,
    LOG_DENSITY,
    LOG_HEAT,
    LOG_PACE,
    LOG_PROTONS,
    LOG_RADIUS,
    LOG_U,
    LOG_WIDENING,
    SWEEPING,
    Trajectories,
    cubic_stencils,
    interpolate,
)
from tevglow.simulator.numerics.compiled import Floats, Integers, Singles, at, jit, jit_borrowing, jit_inline
from tevglow.simulator.numerics.vector import copy, exp, log
from tevglow.simulator.radiation.state import ShellState, shell_state, top_lorentz_factor
from tevglow.simulator.radiation.synchrotron import NU_CRITICAL

# A slope against ln(swept mass) is averaged over the last 0.2, 0.5, 1.25 and 4 e-folds of that mass.
_MEMORIES = (0.2, 0.5, 1.25, 4.0)
_TRACED = ("Gamma beta", "the external density", "the sweeping time", "the escape over the sweeping time")
_SLOPES = [f"the slope of {name} over {memory} e-folds of mass" for name in _TRACED for memory in _MEMORIES]
# The places in _SLOPES of those that follow the local inputs, which hold three more.
_FURTHER = (1, 2, 4, 5, 7, 8, 9, 10, 11, 13)
_LOCAL = (
    *("ln gamma_m", "ln gamma_m, held at 0", "ln B", "ln gamma_c", "ln(eps_e / eps_b)", "ln(p - 2)", "p"),
    *("the medium's k", "1 / Gamma", "ln beta", "the recent deceleration", "the past deceleration"),
    *("ln gamma_c, held at gamma_M", "the radiative efficiency", "ln Y", "ln gamma_c with Compton losses"),
    *("ln nu_m", "ln nu_c", "absorption", "ln nu_a", "the Klein-Nishina depth of gamma_m"),
    *("the Klein-Nishina depth of gamma_c", "the range of the electrons' energies", "the lowest ln gamma"),
)
# The reverse shock's network follows the electrons that were shocked at these shares of the present mass.
TRACERS = (0.4, 0.75, 0.93, 0.99)
_OF_EJECTA = (
    *_LOCAL[:7],
    *("the rate of injection", "the relativistic share", "the first tracer's cooling"),
    *("the recent expansion", "ln(rate of injection)"),
    *_LOCAL[12:],
    *(f"the {which} tracer's cooling" for which in ("third", "last")),
    *(f"the {which} tracer's expansion" for which in ("first", "third", "last")),
    *(f"the {which} tracer's gamma_m" for which in ("first", "second", "third")),
    *("the cooling time", "ln(Thomson depth)", "the escape time", "ln gamma_m at the shock"),
)
INPUT_NAMES = {
    "plain": _LOCAL,
    "general": (*_LOCAL, *(_SLOPES[i] for i in _FURTHER), "the escape time", "the expansion rate"),
    "reverse": _OF_EJECTA,
}
_N_LOCAL, _N_GENERAL, _N_SLOPES = len(_LOCAL), len(INPUT_NAMES["general"]), len(_SLOPES)
_SCRATCH = 8  # the first row of `work` after the traced quantities and their slopes


@jit_inline
def _soft(x: float) -> float:
    """A rounded max(x, 0)."""
    return 0.5 * (x + math.sqrt(x * x + 1))


@jit_borrowing
def fill_local(x: Singles, state: ShellState, shell: Record, absorption: bool, log_c: float) -> None:
    """All of _LOCAL but the three inputs that tell of the history. `log_c` is ln(gamma_c) for Y = 0."""
    p, log_ratio, on = shell.p, log(shell.eps_e / shell.eps_b), 1.0 if absorption else 0.0
    log_b, log_m = log(state.b_field), log(state.gamma_m)
    log_top, held_m = log(top_lorentz_factor(state.b_field, 0.0)), max(log_m, 0.0)
    # Rough guides to where the spectrum breaks; the network learns the corrections.
    held_c = log_top - _soft(log_top - log_c)
    efficiency = -(p - 2) * _soft(held_c - held_m) - (log_c - held_c)
    log_y = 0.5 * _soft(log_ratio + efficiency)
    cooled = _soft(held_c - log_y)
    lowest = held_m - _soft(held_m - cooled)
    column = state.electrons * SIGMA_T * C_LIGHT * state.t_escape / state.volume
    log_depth = log(column * 1e16 / state.b_field) + (log_m - held_m) - 5 * lowest
    log_nu_b = log_b + math.log(NU_CRITICAL)
    log_nu_a = log_nu_b + 2 * lowest + 0.6 * log_depth - (0.6 - 2 / (p + 4)) * _soft(log_depth)
    x[0], x[1], x[2], x[3], x[4], x[5] = log_m, held_m, log_b, log_c, log_ratio, log(p - 2)
    x[6], x[8], x[9] = p, 1 / state.gamma, log(state.u / state.gamma)
    x[12], x[13], x[14], x[15] = held_c, efficiency, log_y, cooled
    x[16], x[17] = log_nu_b + 2 * held_m, log_nu_b + 2 * cooled
    x[18], x[19] = on, on * _soft(log_nu_a - 5)
    x[20] = _soft(log_nu_b + 3 * held_m - math.log(NU_ELECTRON))
    x[21] = _soft(log_nu_b + 3 * cooled - math.log(NU_ELECTRON))
    x[22], x[23] = (p - 2) * (log_top - held_m), lowest


@jit
def plain_inputs(shells: Records, ages: Floats, rows: Integers, absorption: bool) -> Singles:
    """One row for each age of a closed-form shell; rows[i]:rows[i + 1] belong to shell i."""
    out = np.empty((ages.size, _N_LOCAL), dtype=np.float32)
    columns, s = columns_at(shells, ages, rows)
    for i in range(shells.size):
        for row in range(rows[i], rows[i + 1]):
            x, state = out[row], shell_state(columns, row, shells[i])
            fill_local(x, state, shells[i], absorption, log(state.t_magnetic / state.t_adiabatic))
            x[7], x[10], x[11] = (
                shells[i].k,
                1 / (1 + exp(-s[row] - 1)),
                s[row] / math.sqrt(25 + s[row] * s[row]),
            )
    return out


@jit_borrowing
def _local_slopes(table: Floats, low: int, high: int, work: Floats) -> None:
    """For one shell: rows 0 to 3 of `work` get the traced quantities, and the next four their slopes."""
    count, mass, density = high - low, table[LOG_PROTONS, low:high], table[LOG_DENSITY, low:high]
    radius, widening = table[LOG_RADIUS, low:high], table[LOG_WIDENING, low:high]
    heat, sweeping, pace = table[LOG_HEAT, low:high], table[SWEEPING, low:high], table[LOG_PACE, low:high]
    external, sweep, escape, per_mass = work[1], work[2], work[3], work[_SCRATCH]
    # Short loops vectorise.
    copy(table[LOG_U, low:high], work[0, :count])
    for i in range(count):
        external[i] = density[i] - log(1 + exp(heat[i]))
    for i in range(count):
        sweep[i] = pace[i] - log(sweeping[i])
    for i in range(count):
        escape[i] = mass[i] - density[i] - 2 * radius[i] - widening[i] - sweep[i]
    for i in range(count - 2):
        per_mass[i] = 1 / (mass[at(i + 2)] - mass[i])
    for name in range(4):
        value, slope = work[name], work[4 + name]
        for i in range(count - 2):
            slope[at(i + 1)] = (value[at(i + 2)] - value[i]) * per_mass[i]
        slope[0] = (value[1] - value[0]) / (mass[1] - mass[0])
        slope[count - 1] = (value[count - 1] - value[count - 2]) / (mass[count - 1] - mass[count - 2])


@jit_borrowing
def _average_slopes(mass: Floats, work: Floats, averages: Floats) -> None:
    """`averages` gets _SLOPES for each of one shell's columns, from `_local_slopes`."""
    for memory in range(4):
        kept, lagging, rate = work[_SCRATCH + memory], work[_SCRATCH + 4 + memory], 1 / _MEMORIES[memory]
        # Exact while the slope changes linearly between two columns.
        for i in range(mass.size - 1):
            elapsed = (mass[at(i + 1)] - mass[i]) * rate + 1e-6
            kept[i] = exp(-elapsed)
            lagging[i] = (1 - kept[i]) / elapsed
    for name in range(4):
        # How far each average trails behind the slope.
        trail, slope = (0.0, 0.0, 0.0, 0.0), work[4 + name]
        for i in range(mass.size):
            for memory in range(4):
                averages[i, 4 * name + memory] = slope[i] + trail[memory]
            change = slope[at(i + 1)] - slope[i]
            trail = (
                trail[0] * work[_SCRATCH, i] - change * work[_SCRATCH + 4, i],
                trail[1] * work[_SCRATCH + 1, i] - change * work[_SCRATCH + 5, i],
                trail[2] * work[_SCRATCH + 2, i] - change * work[_SCRATCH + 6, i],
                trail[3] * work[_SCRATCH + 3, i] - change * work[_SCRATCH + 7, i],
            )


@jit
def general_inputs(
    trajectories: Trajectories, shells: Records, ages: Floats, rows: Integers, absorption: bool
) -> Singles:
    """As `plain_inputs`, for any trajectories. Of the shells it reads only eps_e, eps_b and p."""
    table, offsets, longest = trajectories.table, trajectories.offsets, 0
    for i in range(shells.size):
        longest = max(longest, offsets[i + 1] - offsets[i])
    work, averages = np.zeros((_SCRATCH + 8, longest + 1)), np.empty((longest, _N_SLOPES))
    cells, weights = cubic_stencils(table[LOG_AGE], offsets, ages, rows)
    columns, slopes = interpolate(table, cells, weights), np.empty(_N_SLOPES)
    out, x = np.empty((ages.size, _N_GENERAL), np.float32), np.empty(_N_GENERAL, np.float32)
    for i in range(shells.size):
        if rows[i] == rows[i + 1]:
            continue
        low, high = offsets[i], offsets[i + 1]
        _local_slopes(table, low, high, work)
        _average_slopes(table[LOG_PROTONS, low:high], work, averages)
        for row in range(rows[i], rows[i + 1]):
            for j in range(_N_SLOPES):
                slopes[j] = 0.0
                for tap in range(4):
                    slopes[j] += weights[row, tap] * averages[at(cells[row] - low + tap), j]
            _fill_general(x, shell_state(columns, row, shells[i]), shells[i], slopes, absorption)
            for j in range(_N_GENERAL):
                out[row, j] = x[j]
    return out


@jit_inline
def _fill_general(x: Singles, state: ShellState, shell: Record, slopes: Floats, absorption: bool) -> None:
    fill_local(x, state, shell, absorption, log(state.t_magnetic / state.t_adiabatic))
    # These three come close to the plain shell's, so that its network is a good start for training.
    thinning, t_sweep = max(-slopes[6], 0.0), state.pace / state.sweeping
    x[7], x[10], x[11] = 3 * thinning / (1 + thinning), -2 * slopes[0], -2 * slopes[3]
    for place in range(len(_FURTHER)):
        x[_N_LOCAL + place] = slopes[_FURTHER[place]]
    x[-2] = log(2 * state.t_escape * state.gamma / (t_sweep * state.u))
    x[-1] = log(t_sweep / state.t_adiabatic)
