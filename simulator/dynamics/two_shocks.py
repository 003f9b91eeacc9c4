"""A blast wave with a reverse shock, from thin to thick shells. docs/reverse-shock.md has the equations.

Both shocks lie at one radius, and share the energy of the ejecta that have been shocked (Nava et al. 2013):

    f M0 [Gamma0 - Gamma_3 (1 + h)] + (Gamma0 - Gamma) M_inj = (Gamma^2 - 1) m + E_rad / c^2

f is the shocked share of the ejecta and h their heat. While the shock crosses them, Gamma_3 = Gamma and the
jump conditions hold. Afterwards they expand, cool and fall behind (Kobayashi & Sari 2000).
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tevglow.simulator.constants import C_LIGHT, PROTON_ENERGY
from tevglow.simulator.dynamics.blast_wave import (
    AGE,
    FRONT,
    LOSS,
    SHARED_ROWS,
    STAGES,
    Blast,
    Front,
    Losses,
    blank_trajectories,
    blast_in,
    blast_of,
    front_column,
    front_in,
    injected,
    medium_at,
    set_age,
    widening_slope,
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
    delay_rate,
    sample,
)
from tevglow.simulator.numerics.compiled import Floats, Integers, jit, jit_borrowing, jit_inline
from tevglow.simulator.numerics.vector import copy, exp, log
from tevglow.simulator.radiation.state import (
    magnetic_field,
    magnetic_time,
    minimum_lorentz_factor,
    rough_efficiency,
)

# The state: ln(r), ln[(Gamma0 - Gamma) / (Gamma - 1)] and ln(solid angle / initial one). Then, of the ejecta,
# the logarithms of the depth crossed over their width, of u_3 / u, of h, of the density, of t - r/c, and of
# the share of their heat that they have not radiated.
_RADIUS, _SLOWING, _WIDENING, _DEPTH, _FALL, _HEAT, _DENSITY, _LAG, _KEPT, _STATE_SIZE = range(10)
# The ejecta's tail is soft: f^3 = 1 - exp(-depth^3). Past this depth^3, nothing of them is left to shock.
_DEEPEST = 40.0
_LAST_SWEEPING = 1e-13  # per log_age; above what that depth leaves, so that the injection ends outright
# The ejecta's log_age is ln(t - r/c), plus these times ln(f) and times a step at the end of the crossing.
# That crowds their SEDs where they change fast.
_AGE_PER_MASS, _AGE_OF_CROSSING = 0.5, 2.4
_SOUND_SPEED = 3**-0.5
_ONSET_SHARE = 0.02  # of the ejecta: how these were shocked does not matter later
_RUN_UP = 1.5  # in log_age: the error of the first state fades over it
_MOST_STEPS = 4100  # rows of a power of two would share their place in the cache
# Electrons are only ever cooled here, so ejecta that a strengthening shock compresses still expand a little.
_LEAST_THINNING = 0.1


class _Ejecta(NamedTuple):
    """What stays the same along one path."""

    rest_energy: float
    gamma0: float
    u0: float
    width: float  # at launch, in cm
    g: float
    eps_e: float
    eps_b: float
    p: float
    radiating: float  # eps_e of all the dissipated energy; 0 without losses


class _Shock(NamedTuple):
    """The blast wave's speed, and the reverse shock that goes with it."""

    kinetic: float
    deficit: float  # Gamma0 - Gamma
    u: float
    heat: float  # Gamma_34 - 1
    width: float  # of the unshocked ejecta, which spread at the speed of sound
    crossing: float  # d(depth) / dlog_age


State = tuple[float, ...]
# After the rows that any block has: the `_Ejecta`, a `State`, its rates, and a column of each trajectory.
_EJECTA, _STATE, _RATES, _FORWARD, _REVERSE, _STEP = accumulate(
    [SHARED_ROWS, len(_Ejecta._fields), _STATE_SIZE, _STATE_SIZE, ROWS, RELIC_ROWS]
)
# After the step's length come its first age and state, and its mean rates.
_OLD_AGE, _OLD_STATE, _MEAN_RATES, _BLOCK_ROWS = accumulate([_STEP + 1, 1, _STATE_SIZE, _STATE_SIZE])


@jit_inline
def _shock(ejecta: _Ejecta, slowing: float, radius: float, lag: float) -> _Shock:
    gamma0, u0, ratio = ejecta.gamma0, ejecta.u0, exp(slowing)
    kinetic = (gamma0 - 1) / (1 + ratio)
    deficit, gamma, u = kinetic * ratio, 1 + kinetic, math.sqrt(kinetic * (kinetic + 2))
    width = ejecta.width + _SOUND_SPEED * radius / (gamma0 * gamma0)
    # (beta0 - beta) / (1 - beta) and Gamma_34 - 1, in forms that never cancel.
    closing = (gamma + u) * deficit * (gamma0 + gamma) / (gamma0 * (u0 * gamma + u * gamma0))
    heat = deficit * deficit / (gamma0 * kinetic + gamma0 - 1 + u0 * u)
    return _Shock(kinetic, deficit, u, heat, width, C_LIGHT * lag * closing / width)


@jit_inline
def _crossed(log_depth: float) -> tuple[float, float, float]:
    """ln(f), dln(f) / dln(depth), which falls from 1 to 0 as the crossing ends, and depth^3."""
    cube = exp(min(3 * log_depth, 200.0))
    held = min(cube, _DEEPEST)
    series = held * (1 + held / 2 * (1 + held / 3 * (1 + held / 4 * (1 + held / 5))))
    excess = series if held < 0.05 else exp(held) - 1
    return log(excess / (1 + excess)) / 3, held / excess, cube


@jit_inline
def _steady_shock(ejecta: _Ejecta, slowing: float, lag: float) -> tuple[float, _Shock]:
    """The radius and the shock, had the speed never changed."""
    kinetic = (ejecta.gamma0 - 1) / (1 + exp(slowing))
    radius = C_LIGHT * lag / delay_rate(math.sqrt(kinetic * (kinetic + 2)))
    return radius, _shock(ejecta, slowing, radius, lag)


@jit_inline
def _is_too_slow(blast: Blast, ejecta: _Ejecta, age: float, slowing: float) -> bool:
    """Whether the ejecta would have given more energy than the swept gas holds."""
    radius, shock = _steady_shock(ejecta, slowing, exp(age))
    share = exp(_crossed(log(shock.crossing))[0])
    given = share * ejecta.rest_energy * (shock.deficit - (1 + shock.kinetic) * shock.heat)
    given += shock.deficit * injected(blast, age)[0] / blast.kinetic0
    return given > medium_at(blast, log(radius), radius, 1.0).protons * PROTON_ENERGY * shock.u * shock.u


@jit_borrowing
def _begin(block: Floats) -> None:
    """The first state, by bisection. In a wind, a thick shell is slower than Gamma0 from the start."""
    reach = 45.0
    for i in range(LANES):
        put(block, _STATE + _SLOWING, i, (-15.0,))
    for _ in range(43):
        reach /= 2
        for i in range(LANES):
            slowing, ejecta = get(block, _STATE + _SLOWING, i), _Ejecta(*nine(block, _EJECTA, i))
            too_slow = _is_too_slow(blast_in(block, i), ejecta, get(block, AGE, i), slowing)
            put(block, _STATE + _SLOWING, i, (slowing - reach if too_slow else slowing + reach,))
    for i in range(LANES):
        slowing, ejecta = get(block, _STATE + _SLOWING, i), _Ejecta(*nine(block, _EJECTA, i))
        radius, shock = _steady_shock(ejecta, slowing, exp(get(block, AGE, i)))
        volume = 4 * math.pi * radius * radius * ejecta.gamma0 * shock.width
        density = 4 * (1 + shock.heat) * ejecta.rest_energy / (PROTON_ENERGY * volume)
        put(block, _STATE, i, (log(radius), slowing, 0.0, log(shock.crossing), 0.0, log(shock.heat)))
        put(block, _STATE + _DENSITY, i, (log(density), get(block, AGE, i), 0.0))


@jit_inline
def _reverse_loss(ejecta: _Ejecta, state: State, heat: float, t_expand: float) -> float:
    """The share of the energy dissipated by the reverse shock that it radiates."""
    if not ejecta.radiating > 0:
        return 0.0
    gamma_m = minimum_lorentz_factor(ejecta.eps_e, ejecta.p, heat)
    gamma_c = magnetic_time(magnetic_field(ejecta.eps_b, state[_DENSITY], state[_HEAT])) / t_expand
    return ejecta.radiating * rough_efficiency(gamma_m, gamma_c, ejecta.eps_e / ejecta.eps_b, ejecta.p)


@jit_inline
def _flow(blast: Blast, ejecta: _Ejecta, age: float, loss: float, state: State) -> tuple[State, Front]:
    """The rates are per log_age of the forward shock."""
    lag, radius, stretch = exp(age), exp(state[_RADIUS]), exp(state[_WIDENING] / 2)
    shock, medium = (
        _shock(ejecta, state[_SLOWING], radius, lag),
        medium_at(blast, state[_RADIUS], radius, stretch),
    )
    kinetic, u, gamma = shock.kinetic, shock.u, 1 + shock.kinetic
    log_share, driven, _ = _crossed(state[_DEPTH])
    heat, u3, (added, power) = exp(state[_HEAT]), u * exp(state[_FALL]), injected(blast, age)
    gamma3, shocked = math.sqrt(1 + u3 * u3), exp(log_share) * ejecta.rest_energy
    swept, late_mass = medium.protons * PROTON_ENERGY, added / blast.kinetic0
    given_up = shock.deficit + (u - u3) * (u + u3) / (gamma + gamma3) - gamma3 * heat  # by each shocked gram
    left = blast.e_iso - shocked * given_up + kinetic * late_mass + u * u * swept
    advance = lag * C_LIGHT / radius * u * (u + gamma)
    widening = advance * widening_slope(blast, stretch, gamma, u * u * swept / left)
    sweeping, deepening = advance * medium.growth + widening, shock.crossing * exp(-state[_DEPTH])

    # Free ejecta are as wide as sound has travelled, and their sound slows as they cool.
    free, swelling = 1 - driven, (6 + 8 * heat) / (7 + 8 * heat)
    thinning = free * swelling * (3 * advance + widening)
    reverse_loss = _reverse_loss(ejecta, state, heat, radius / (3 * u3 * C_LIGHT))
    keeping = driven * deepening * (exp(-state[_KEPT]) - 1 - reverse_loss)
    warming = keeping - thinning / 3  # dln(h) at a fixed Gamma
    gain = shocked * (
        driven * deepening * (given_up - reverse_loss * gamma3 * heat) - gamma3 * heat * warming
    )
    gain += shock.deficit * power / blast.kinetic0
    gain -= swept * sweeping * (u * u + loss * gamma * kinetic)
    # dln(u_3) / dln(u), which makes u_3 ~ r^-g once u ~ r^-(3-k)/2. The ejecta never overtake the blast wave.
    steeper = (
        max(2 * ejecta.g / medium.growth - 1, 0.0) if ejecta.g > 0 else 1 / medium.growth + heat / (1 + heat)
    )
    steeper *= free if gain < 0 else 0.0
    # These are derivatives by Gamma: of Gamma_3, and of the logarithms of Gamma_34, of the density and of h.
    of_gamma3 = (1 + steeper) * u3 * u3 * gamma / (gamma3 * u * u)
    of_shock = -math.sqrt(shock.heat * (shock.heat + 2)) / u
    of_free_density = free * swelling * of_gamma3 / gamma3 if gain < 0 else 0.0
    of_heat = driven * of_shock / shock.heat + of_free_density / 3
    inertia = 2 * gamma * swept + late_mass + shocked * ((1 + heat) * of_gamma3 + gamma3 * heat * of_heat)
    speeding = gain / inertia

    slowing = -speeding * blast.kinetic0 / (kinetic * shock.deficit)
    falling, heating = steeper * speeding * gamma / (u * u), of_heat * speeding + warming
    unshocked_thinning = advance * (3 - ejecta.width / shock.width)
    packing = driven * (speeding * of_shock / (1 + shock.heat) - unshocked_thinning)
    packing += of_free_density * speeding - thinning
    lagging = advance * radius / C_LIGHT * delay_rate(u3) * exp(-state[_LAG])
    expansion = sweeping - speeding / gamma + advance * medium.thinning
    rates = advance, slowing, widening, deepening, falling, heating, packing, lagging, keeping
    return rates, Front(kinetic, medium.protons, medium.density, sweeping, expansion)


@jit_borrowing
def _flow_in(block: Floats) -> None:
    for i in range(LANES):
        ejecta, state = _Ejecta(*nine(block, _EJECTA, i)), nine(block, _STATE, i)
        rates, front = _flow(blast_in(block, i), ejecta, get(block, AGE, i), get(block, LOSS, i), state)
        put(block, _RATES, i, rates)
        put(block, FRONT, i, front)


@jit_inline
def _ejecta_column(
    ejecta: _Ejecta, log_u: float, state: State, rates: State
) -> tuple[tuple[float, ...], float]:
    """In the order of a trajectory's rows, with logarithms for LAG and SWEEPING; and how fast they age."""
    log_share, driven, cube = _crossed(state[_DEPTH])
    sweeping, ended = driven * rates[_DEPTH], cube / (2 + cube)
    ageing = (
        rates[_LAG] + _AGE_PER_MASS * sweeping + _AGE_OF_CROSSING * 3 * ended * (1 - ended) * rates[_DEPTH]
    )
    age = state[_LAG] + _AGE_PER_MASS * log_share + _AGE_OF_CROSSING * ended
    log_u3, turnover = log_u + state[_FALL], rates[_RADIUS] / ageing
    thinning = max(-rates[_DENSITY], _LEAST_THINNING * rates[_RADIUS])
    place = age, state[_LAG], state[_RADIUS], log_u3, state[_WIDENING]
    gas = log_share + log(ejecta.rest_energy / PROTON_ENERGY), state[_DENSITY], state[_HEAT]
    log_pace = state[_RADIUS] - log_u3 + log(turnover / C_LIGHT)
    change = log_pace, log(sweeping / ageing), (sweeping + thinning) / ageing, turnover
    # The electrons are relativistic, and cool as the cube root of the density.
    return place + gas + change + (thinning / (3 * (thinning + sweeping)),), ageing


@jit_borrowing
def _describe(block: Floats, resolution: int) -> None:
    """The column of both trajectories at each lane's place, and the length of the step from there."""
    _flow_in(block)
    for i in range(LANES):
        state, front = nine(block, _STATE, i), front_in(block, i)
        forward = front_column(front, get(block, AGE, i), state[_RADIUS], state[_WIDENING])
        ejecta, rates = _Ejecta(*nine(block, _EJECTA, i)), nine(block, _RATES, i)
        reverse, ageing = _ejecta_column(ejecta, forward[LOG_U], state, rates)
        step = 1 / (resolution * (1 + blast_in(block, i).abruptness + 0.6 * front.sweeping + 1.5 * ageing))
        put(block, _FORWARD, i, forward)
        put(block, _REVERSE, i, reverse)
        put(block, _STEP, i, (step, get(block, AGE, i)))


@jit_borrowing
def _take_step(block: Floats, count: int, efficiencies: Floats, bounds: Integers) -> None:
    """By Runge-Kutta. The efficiencies of the first `count` lanes lie between the `bounds`."""
    for j in range(_STATE_SIZE):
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
        for j in range(_STATE_SIZE * LANES):
            block[_MEAN_RATES * LANES + j] += weight * block[_RATES * LANES + j]
    _move(block, 1.0, _MEAN_RATES)


@jit_inline
def _move(block: Floats, share: float, rates: int) -> None:
    for j in range(_STATE_SIZE):
        for i in range(LANES):
            change = share * get(block, _STEP, i) * get(block, rates + j, i)
            put(block, _STATE + j, i, (get(block, _OLD_STATE + j, i) + change,))


@jit
def _ejecta_of(shell: Record, radiative: bool) -> _Ejecta:
    u0 = math.sqrt((shell.gamma0 - 1) * (shell.gamma0 + 1))
    return _Ejecta(
        shell.e_iso / (shell.gamma0 - 1),
        shell.gamma0,
        u0,
        u0 / shell.gamma0 * C_LIGHT * shell.duration_reverse / (1 + shell.z),
        shell.g_reverse,
        shell.eps_e_reverse,
        shell.eps_b_reverse,
        shell.p_reverse,
        shell.eps_e_reverse * shell.xi_e if radiative else 0.0,
    )


@jit
def _integrate(
    shells: Records, first: int, losses: Losses, resolution: int, paths: Trajectories, steps: Floats
) -> Integers:
    """Follow a block of shells from `first` on over the ages of their `paths`, and count their steps.

    `steps` is (lanes, rows, steps), and gets the forward shock's rows and then the ejecta's.
    """
    ages, offsets, count = paths.table[LOG_AGE], paths.offsets[first:], min(LANES, shells.size - first)
    block, taken, unfinished = np.ones(_BLOCK_ROWS * LANES), np.zeros(count, np.int64), count
    for i in range(count):
        blast, own = blast_of(shells[first + i], losses, first + i)
        put(block, 0, i, blast)
        put(block, _EJECTA, i, _ejecta_of(shells[first + i], own.size > 0))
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
    paths, room = blank_trajectories(shells, span, step), _MOST_STEPS * span.resolution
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
