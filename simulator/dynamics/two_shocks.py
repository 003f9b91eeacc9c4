"""Integrates the equations of `ejecta` into the trajectories of both shocks, several shells at a time."""

import math
from itertools import accumulate

import numpy as np

from tevglow.simulator.constants import PROTON_ENERGY
from tevglow.simulator.dynamics.blast_wave import (
    AGE,
    FRONT,
    LOSS,
    SHARED_ROWS,
    STAGES,
    Losses,
    blank_trajectories,
    blast_in,
    blast_of,
    front_column,
    front_in,
    set_age,
)
from tevglow.simulator.dynamics.ejecta import (
    DENSITY,
    RADIUS,
    SLOWING,
    STATE_SIZE,
    WIDENING,
    Ejecta,
    ejecta_column,
    ejecta_of,
    is_too_slow,
    steady_shock,
    two_shock_flow,
)
from tevglow.simulator.dynamics.lanes import LANES, get, nine, put
from tevglow.simulator.dynamics.shells import Record, Records
from tevglow.simulator.dynamics.trajectory import (
    LAG,
    LOG_AGE,
    LOG_PROTONS,
    LOG_U,
    RELIC_ROWS,
    ROWS,
    SWEEPING,
    Span,
    Trajectories,
    sample,
)
from tevglow.simulator.numerics.compiled import Floats, Integers, jit, jit_borrowing, jit_inline
from tevglow.simulator.numerics.vector import copy, exp, log

_LAST_SWEEPING = 1e-13  # per log_age; above what the ejecta's soft tail leaves, so that injection ends
_ONSET_SHARE = 0.02  # of the ejecta: how these were shocked does not matter later
_RUN_UP = 1.5  # in log_age: the error of the first state fades over it
_MOST_STEPS = 4100  # rows of a power of two would share their place in the cache
# After the rows that any block has: the `Ejecta`, a `State`, its rates, and a column of each trajectory.
_EJECTA, _STATE, _RATES, _FORWARD, _REVERSE, _STEP = accumulate(
    [SHARED_ROWS, len(Ejecta._fields), STATE_SIZE, STATE_SIZE, ROWS, RELIC_ROWS]
)
# After the step's length come its first age and state, and its mean rates.
_OLD_AGE, _OLD_STATE, _MEAN_RATES, _BLOCK_ROWS = accumulate([_STEP + 1, 1, STATE_SIZE, STATE_SIZE])


@jit_borrowing
def _begin(block: Floats) -> None:
    """The first state, by bisection. In a wind, a thick shell is slower than Gamma0 from the start."""
    reach = 45.0
    for i in range(LANES):
        put(block, _STATE + SLOWING, i, (-15.0,))
    for _ in range(43):
        reach /= 2
        for i in range(LANES):
            slowing, ejecta = get(block, _STATE + SLOWING, i), Ejecta(*nine(block, _EJECTA, i))
            too_slow = is_too_slow(blast_in(block, i), ejecta, get(block, AGE, i), slowing)
            put(block, _STATE + SLOWING, i, (slowing - reach if too_slow else slowing + reach,))
    for i in range(LANES):
        slowing, ejecta = get(block, _STATE + SLOWING, i), Ejecta(*nine(block, _EJECTA, i))
        radius, shock = steady_shock(ejecta, slowing, exp(get(block, AGE, i)))
        volume = 4 * math.pi * radius * radius * ejecta.gamma0 * shock.width
        density = 4 * (1 + shock.heat) * ejecta.rest_energy / (PROTON_ENERGY * volume)
        put(block, _STATE, i, (log(radius), slowing, 0.0, log(shock.crossing), 0.0, log(shock.heat)))
        put(block, _STATE + DENSITY, i, (log(density), get(block, AGE, i), 0.0))


@jit_borrowing
def _flow_in(block: Floats) -> None:
    for i in range(LANES):
        ejecta, state = Ejecta(*nine(block, _EJECTA, i)), nine(block, _STATE, i)
        rates, front = two_shock_flow(
            blast_in(block, i), ejecta, get(block, AGE, i), get(block, LOSS, i), state
        )
        put(block, _RATES, i, rates)
        put(block, FRONT, i, front)


@jit_borrowing
def _describe(block: Floats, resolution: float) -> None:
    """The column of both trajectories at each lane's place, and the length of the step from there."""
    _flow_in(block)
    for i in range(LANES):
        state, front = nine(block, _STATE, i), front_in(block, i)
        forward = front_column(front, get(block, AGE, i), state[RADIUS], state[WIDENING])
        ejecta, rates = Ejecta(*nine(block, _EJECTA, i)), nine(block, _RATES, i)
        reverse, ageing = ejecta_column(ejecta, forward[LOG_U], state, rates)
        step = 1 / (resolution * (1 + blast_in(block, i).abruptness + 0.6 * front.sweeping + 1.5 * ageing))
        put(block, _FORWARD, i, forward)
        put(block, _REVERSE, i, reverse)
        put(block, _STEP, i, (step, get(block, AGE, i)))


@jit_borrowing
def _take_step(block: Floats, count: int, efficiencies: Floats, bounds: Integers) -> None:
    """By Runge-Kutta. The efficiencies of the first `count` lanes lie between the `bounds`."""
    for j in range(STATE_SIZE):
        for i in range(LANES):
            put(block, _OLD_STATE + j, i, (get(block, _STATE + j, i),))
            put(block, _MEAN_RATES + j, i, (get(block, _RATES + j, i) / 6,))
    for stage in range(len(STAGES)):
        share, weight = STAGES[stage]
        _move(block, share, _RATES)
        for i in range(count if stage != 1 else 0):
            age = get(block, _OLD_AGE, i) + share * get(block, _STEP, i)
            set_age(block, i, age, efficiencies[bounds[i] : bounds[i + 1]])
        _flow_in(block)
        for j in range(STATE_SIZE * LANES):
            block[_MEAN_RATES * LANES + j] += weight * block[_RATES * LANES + j]
    _move(block, 1.0, _MEAN_RATES)


@jit_inline
def _move(block: Floats, share: float, rates: int) -> None:
    for j in range(STATE_SIZE):
        for i in range(LANES):
            change = share * get(block, _STEP, i) * get(block, rates + j, i)
            put(block, _STATE + j, i, (get(block, _OLD_STATE + j, i) + change,))


@jit
def _integrate(
    shells: Records, first: int, losses: Losses, resolution: float, paths: Trajectories, steps: Floats
) -> Integers:
    """Follow a block of shells from `first` on over the ages of their `paths`, and count their steps.

    `steps` is (lanes, rows, steps), and gets the forward shock's rows and then the ejecta's.
    """
    ages, offsets, count = paths.table[LOG_AGE], paths.offsets[first:], min(LANES, shells.size - first)
    block, taken, unfinished = np.ones(_BLOCK_ROWS * LANES), np.zeros(count, np.int64), count
    for i in range(count):
        blast, own = blast_of(shells[first + i], losses, first + i)
        put(block, 0, i, blast)
        put(block, _EJECTA, i, ejecta_of(shells[first + i], own.size > 0))
        set_age(block, i, ages[offsets[i]] - _RUN_UP, own)
    _begin(block)
    for step in range(steps.shape[2]):
        _describe(block, resolution)
        for i in range(count):
            if taken[i]:
                put(block, _STEP, i, (0.0,))
                continue
            for row in range(ROWS + RELIC_ROWS):
                steps[i, row, step] = get(block, _FORWARD + row, i)
            passed = step > 2 and not steps[i, LOG_AGE, step - 1] < ages[offsets[i + 1] - 1]
            if passed or step == steps.shape[2] - 1:
                taken[i], unfinished = step + 1, unfinished - 1
        if not unfinished:
            break
        _take_step(block, count, losses.log_efficiency, losses.grid.rows[first:])
    return taken


@jit
def _ejecta_ages(steps: Floats, count: int, first_lag: float, last_lag: float, step: float) -> Floats:
    """Evenly spaced ages between the steps that hold these ln(t - r/c)."""
    low, high = 0, count - 1
    while low < count - 4 and steps[LAG, low + 1] < first_lag:
        low += 1
    while high > low + 3 and steps[LAG, high - 1] > last_lag:
        high -= 1
    first, span = steps[LOG_AGE, low] / step, (steps[LOG_AGE, high] - steps[LOG_AGE, low]) / step
    ages = np.empty(max(int(span), 4) if span < 100 * _MOST_STEPS else 4)
    for i in range(ages.size):
        ages[i] = (np.ceil(first) + i) * step
    return ages


@jit
def _ejecta_onset(steps: Floats, count: int, shell: Record) -> float:
    i, least = 0, log(_ONSET_SHARE * shell.e_iso / ((shell.gamma0 - 1) * PROTON_ENERGY))
    while i < count - 2 and steps[LOG_PROTONS, i + 1] < least:
        i += 1
    return steps[LOG_AGE, i]


@jit
def follow_two_shocks(
    shells: Records, span: Span, losses: Losses, step: float
) -> tuple[Trajectories, Trajectories]:
    """The trajectories of the forward shock and of the shocked ejecta. See `follow_blast_wave`."""
    paths, room = blank_trajectories(shells, span, step), int(_MOST_STEPS * span.resolution)
    lanes, counts = np.empty((min(LANES, shells.size), ROWS + RELIC_ROWS, room)), np.empty(0, np.int64)
    parts, offsets, onset = [], np.zeros(shells.size + 1, np.int64), np.empty(shells.size)
    for i in range(shells.size):
        if i % LANES == 0:
            counts = _integrate(shells, i, losses, span.resolution, paths, lanes)
        forward, reverse, count = lanes[i % LANES, :ROWS], lanes[i % LANES, ROWS:], counts[i % LANES]
        start, stop = paths.offsets[i], paths.offsets[i + 1]
        ages = paths.table[LOG_AGE, start:stop]
        steps = np.array([0, count])
        columns = sample(forward, steps, ages, np.array([0, ages.size]))
        for j in range(ages.size):
            columns[LAG, j] = exp(ages[j])
        for row in range(LOG_AGE + 1, ROWS):
            copy(columns[row], paths.table[row, start:stop])

        ages = _ejecta_ages(reverse, count, ages[0], ages[-1], 2 * step)
        columns = sample(reverse, steps, ages, np.array([0, ages.size]))
        for j in range(ages.size):
            columns[LAG, j] = exp(columns[LAG, j])
            columns[SWEEPING, j] = max(exp(columns[SWEEPING, j]) - _LAST_SWEEPING, 0.0)
        parts.append(columns)
        offsets[i + 1], onset[i] = offsets[i] + ages.size, _ejecta_onset(reverse, count, shells[i])
    table = np.empty((RELIC_ROWS, offsets[-1]))
    for i in range(shells.size):
        for row in range(RELIC_ROWS):
            copy(parts[i][row], table[row, offsets[i] : offsets[i + 1]])
    return paths, Trajectories(table, offsets, onset, paths.reach)
