"""A blast wave with energy injection, radiative losses, lateral spreading and a density floor.

    (Gamma - 1) M0 + (Gamma^2 - 1) m = (E_in - E_rad) / c^2,    M0 = E_in / [(Gamma0 - 1) c^2]

gives Gamma, and Runge-Kutta steps follow the radius, the share of the energy left, and the solid angle.
The log_age is ln(t - r/c), in which the injection is explicit. docs/physics.md has the equations.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tevglow.simulator.constants import C_LIGHT, PROTON_ENERGY, R_DENSITY
from tevglow.simulator.dynamics.adiabatic import compiled_deceleration_radius
from tevglow.simulator.dynamics.lanes import LANES, get, nine, put, three
from tevglow.simulator.dynamics.shells import Record, Records
from tevglow.simulator.dynamics.trajectory import (
    LOG_AGE,
    ONSET,
    ROWS,
    AgeGrid,
    Span,
    Trajectories,
    coasting_radius,
    delay_rate,
    reach_in,
)
from tevglow.simulator.numerics.compiled import Floats, Integers, at, jit, jit_borrowing, jit_inline
from tevglow.simulator.numerics.vector import arcsine, cubic_weights, exp, log

AGE_STEP = 1 / 15  # between the columns of a trajectory
_LOG_R_DENSITY = math.log(R_DENSITY)

# ln(r), ln(1 - E_rad / E_in) and ln(solid angle / initial one); or their rates per log_age.
State = tuple[float, float, float]


class Losses(NamedTuple):
    """ln(escaping light / power given to electrons) on a grid of ages. It is held beyond the grid's ends."""

    grid: AgeGrid
    log_efficiency: Floats


class Blast(NamedTuple):
    """What stays the same along one path."""

    e_iso: float
    e_inj: float
    log_t_inj: float  # in the frame of the source
    rise: float  # 1 - q
    sharpness: float
    abruptness: float  # how much the injection shortens the steps
    kinetic0: float
    n0: float
    k: float
    n_floor: float
    half_sine: float  # sin(theta / 2) at the start; 0 without spreading
    eps_e: float  # of all the dissipated energy; 0 without losses
    first_age: float  # of the efficiencies
    per_age: float


class Medium(NamedTuple):
    """The external gas at the shock."""

    density: float
    protons: float  # swept up so far
    growth: float  # dln(a sphere's swept mass) / dln(r), which is 3 - k
    thinning: float  # -dln(density) / dln(r)


class Front(NamedTuple):
    """The forward shock at one place. Rates are per log_age."""

    kinetic: float  # Gamma - 1
    protons: float
    density: float  # external
    sweeping: float
    expansion: float


# The rows of a block of lanes: a `Blast`, the age, the loss and a `Front`; then a `State` and its rates.
AGE, LOSS, FRONT, SHARED_ROWS = accumulate([len(Blast._fields), 1, 1, len(Front._fields)])
_STATE, _RATES, _COLUMN = accumulate([SHARED_ROWS, 3, 3])
# After a column of the trajectory come the step's length, its first age, state and rates, and its mean rates.
_STEP, _OLD_AGE, _OLD_STATE, _OLD_RATES, _MEAN_RATES, _BLOCK_ROWS = accumulate(
    [_COLUMN + ROWS, 1, 1, 3, 3, 3]
)
# Runge-Kutta: how far into the step the last three stages lie, and their weights. The first has 1/6.
STAGES = ((0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))


@jit_inline
def injected_share(log_x: float, rise: float, sharpness: float) -> tuple[float, float]:
    """The share of E_inj that has arrived at x = t / t_inj, and its logarithmic slope."""
    early = exp(-sharpness * log_x)
    return exp(-rise / sharpness * log(1 + early)), rise * early / (1 + early)


@jit_inline
def injected(blast: Blast, age: float) -> tuple[float, float]:
    """The energy injected so far, and its rate per log_age."""
    if not blast.e_inj > 0:
        return 0.0, 0.0
    share, slope = injected_share(age - blast.log_t_inj, blast.rise, blast.sharpness)
    return blast.e_inj * share, blast.e_inj * share * slope


@jit_inline
def medium_at(blast: Blast, log_r: float, radius: float, stretch: float) -> Medium:
    """`stretch` is the square root of the solid angle over the initial one."""
    profile = blast.n0 * exp(blast.k * (_LOG_R_DENSITY - log_r))
    density, mean = profile + blast.n_floor, profile / (3 - blast.k) + blast.n_floor / 3
    protons = 4 * math.pi * radius * radius * radius * mean * stretch * stretch
    return Medium(density, protons, density / mean, blast.k * profile / density)


@jit_inline
def widening_slope(blast: Blast, stretch: float, gamma: float, shocked_share: float) -> float:
    """dln(solid angle) / dln(r)."""
    sine = blast.half_sine * stretch
    if not 0 < sine * sine < 0.5:
        return 0.0
    opening = shocked_share * (1 - 2 * sine * sine) / (8 * gamma * gamma * arcsine(sine))
    return opening * math.sqrt(1 - sine * sine) / sine


@jit_inline
def radiated_share(blast: Blast, log_efficiency: Floats, age: float) -> float:
    """Of the energy that the forward shock dissipates."""
    if not blast.eps_e > 0:
        return 0.0
    place = min(max((age - blast.first_age) * blast.per_age, 0.0), log_efficiency.size - 1.0)
    node = min(max(int(place), 1), log_efficiency.size - 3)
    a, b, c, d = cubic_weights(place - node)
    early = a * log_efficiency[node - 1] + b * log_efficiency[node]
    return blast.eps_e * exp(early + c * log_efficiency[node + 1] + d * log_efficiency[node + 2])


@jit_inline
def _flow(blast: Blast, age: float, loss: float, state: State) -> tuple[State, Front]:
    log_r, log_left, log_widening = state
    added, power = injected(blast, age)
    supplied = blast.e_iso + added
    radius, stretch, depletion = exp(log_r), exp(log_widening / 2), exp(-log_left)
    medium, supply_rate = medium_at(blast, log_r, radius, stretch), power / supplied
    # Rest energies of the ejecta and of the shocked gas, over the energy that is left.
    ejecta, swept = depletion / blast.kinetic0, medium.protons * PROTON_ENERGY * depletion / supplied
    both = ejecta + 2 * swept
    kinetic = 2 / (both + math.sqrt(both * both + 4 * swept))
    gamma, u2 = 1 + kinetic, kinetic * (kinetic + 2)
    u, shocked_share = math.sqrt(u2), swept * u2
    advance = exp(age) * C_LIGHT / radius * u * (u + gamma)
    widening = advance * widening_slope(blast, stretch, gamma, shocked_share)
    sweeping = advance * medium.growth + widening
    recovery = (depletion - 1) * supply_rate - loss * gamma * kinetic * swept * sweeping
    speeding = (recovery - shocked_share * (sweeping - supply_rate)) / (ejecta + 2 * swept * gamma)
    expansion = sweeping - speeding / gamma + advance * medium.thinning
    return (advance, recovery, widening), Front(kinetic, medium.protons, medium.density, sweeping, expansion)


@jit_inline
def _moved(state: State, step: float, rates: State) -> State:
    return state[0] + step * rates[0], state[1] + step * rates[1], state[2] + step * rates[2]


@jit_inline
def blast_in(block: Floats, lane: int) -> Blast:
    rows = nine(block, 0, lane) + three(block, 9, lane)
    return Blast(*(rows + (get(block, 12, lane), get(block, 13, lane))))


@jit_inline
def front_in(block: Floats, lane: int) -> Front:
    return Front(*(three(block, FRONT, lane) + (get(block, FRONT + 3, lane), get(block, FRONT + 4, lane))))


@jit_inline
def set_age(block: Floats, lane: int, age: float, log_efficiency: Floats) -> None:
    put(block, AGE, lane, (age, radiated_share(blast_in(block, lane), log_efficiency, age)))


@jit_borrowing
def _flow_in(block: Floats) -> None:
    for i in range(LANES):
        rates, front = _flow(
            blast_in(block, i), get(block, AGE, i), get(block, LOSS, i), three(block, _STATE, i)
        )
        put(block, _RATES, i, rates)
        put(block, FRONT, i, front)


@jit_borrowing
def _record(block: Floats, table: Floats, start: int, count: int) -> None:
    """Fill `count` columns of the table from the places in a block."""
    _flow_in(block)
    for i in range(LANES):
        log_r, _, log_widening = three(block, _STATE, i)
        put(block, _COLUMN, i, front_column(front_in(block, i), get(block, AGE, i), log_r, log_widening))
    for row in range(ROWS):
        for i in range(count):
            table[row, at(start + i)] = get(block, _COLUMN + row, i)


@jit_borrowing
def _take_step(block: Floats, count: int, efficiencies: Floats, bounds: Integers, resolution: float) -> None:
    """Move the first `count` places on. Their efficiencies lie between the `bounds`."""
    for i in range(count):
        # The step is a smooth function of the state, and so the flux is one of the parameters.
        step = 1 / (resolution * (2 + blast_in(block, i).abruptness + 0.6 * front_in(block, i).sweeping))
        rates = three(block, _RATES, i)
        put(block, _STEP, i, (step, get(block, AGE, i)) + three(block, _STATE, i) + rates)
        put(block, _MEAN_RATES, i, _moved((0.0, 0.0, 0.0), 1 / 6, rates))
    for stage in range(len(STAGES)):
        share, weight = STAGES[stage]
        for i in range(count):
            reach = share * get(block, _STEP, i)
            put(block, _STATE, i, _moved(three(block, _OLD_STATE, i), reach, three(block, _RATES, i)))
            if stage != 1:
                set_age(block, i, get(block, _OLD_AGE, i) + reach, efficiencies[bounds[i] : bounds[i + 1]])
        _flow_in(block)
        for i in range(count):
            put(block, _MEAN_RATES, i, _moved(three(block, _MEAN_RATES, i), weight, three(block, _RATES, i)))
    for i in range(count):
        state = _moved(three(block, _OLD_STATE, i), get(block, _STEP, i), three(block, _MEAN_RATES, i))
        put(block, _STATE, i, state)
    _flow_in(block)


@jit_inline
def _state_within_step(block: Floats, lane: int, age: float) -> State:
    """By Hermite's cubic."""
    step = get(block, _STEP, lane)
    f = (age - get(block, _OLD_AGE, lane)) / step
    state = _moved(
        three(block, _OLD_STATE, lane), step * f * f * (3 - 2 * f), three(block, _MEAN_RATES, lane)
    )
    state = _moved(state, step * f * (1 - f) ** 2, three(block, _OLD_RATES, lane))
    return _moved(state, step * f * f * (f - 1), three(block, _RATES, lane))


@jit
def _integrate(shells: Records, first: int, losses: Losses, resolution: float, paths: Trajectories) -> None:
    """Follow a block of shells from `first` on, each with its own steps, and fill their columns."""
    table, offsets, count = paths.table, paths.offsets[first:], min(LANES, shells.size - first)
    efficiencies, bounds = losses.log_efficiency, losses.grid.rows[first:]
    block, unfinished = np.ones(_BLOCK_ROWS * LANES), count
    # For each shell: a block of columns that wait to be recorded, and the next column.
    waiting, column = np.ones((count, block.size)), np.empty(count, np.int64)
    for i in range(count):
        blast, own = blast_of(shells[first + i], losses, first + i)
        age, column[i] = table[LOG_AGE, offsets[i]], offsets[i]
        put(block, 0, i, blast)
        set_age(block, i, age, own)
        put(block, _STATE, i, (age + _log_coasting(shells[first + i]), 0.0, 0.0))
        for j in range(LANES):
            put(waiting[i], 0, j, blast)
    _flow_in(block)
    while unfinished:
        _take_step(block, count, efficiencies, bounds, resolution)
        unfinished -= _catch_up(block, waiting, column, table, offsets, efficiencies, bounds)


@jit_borrowing
def _catch_up(
    block: Floats,
    waiting: Floats,
    column: Integers,
    table: Floats,
    offsets: Integers,
    efficiencies: Floats,
    bounds: Integers,
) -> int:
    """Queue the columns that the last step has passed. Returns how many shells that finishes."""
    finished = 0
    for i in range(column.size):
        own, queue = efficiencies[bounds[i] : bounds[i + 1]], waiting[i]
        while column[i] < offsets[i + 1] and not table[LOG_AGE, column[i]] > get(block, AGE, i):
            age, slot = table[LOG_AGE, column[i]], (column[i] - offsets[i]) % LANES
            set_age(queue, slot, age, own)
            put(queue, _STATE, slot, _state_within_step(block, i, age))
            column[i] += 1
            finished += column[i] == offsets[i + 1]
            if slot == LANES - 1 or column[i] == offsets[i + 1]:
                _record(queue, table, column[i] - slot - 1, slot + 1)
    return finished


@jit_inline
def front_column(front: Front, age: float, log_r: float, log_widening: float) -> tuple[float, ...]:
    """In the order of a trajectory's rows."""
    gamma, u = 1 + front.kinetic, math.sqrt(front.kinetic * (front.kinetic + 2))
    gas = log(front.protons), log(4 * gamma * front.density), log(front.kinetic)
    return (
        (age, exp(age), log_r, log(u), log_widening)
        + gas
        + (age + log(u + gamma), front.sweeping, front.expansion)
    )


@jit
def _radius_holding(shell: Record, log_share: float) -> float:
    """About where the shell has swept up this share of its deceleration mass."""
    r_dec = compiled_deceleration_radius(shell.e_iso, shell.gamma0, shell.n0, shell.k)
    radius = r_dec * math.exp(log_share / (3 - shell.k))
    if shell.n_floor > 0:
        r_dec = compiled_deceleration_radius(shell.e_iso, shell.gamma0, shell.n_floor, 0.0)
        radius = min(radius, r_dec * math.exp(log_share / 3))
    return radius


@jit_inline
def _log_coasting(shell: Record) -> float:
    """ln(r / (t - r/c)) before the shell slows."""
    return math.log(C_LIGHT / delay_rate(math.sqrt((shell.gamma0 - 1) * (shell.gamma0 + 1))))


@jit
def blank_trajectories(shells: Records, span: Span, step: float) -> Trajectories:
    """Tables that cover the span and hold only their ages, `step` apart."""
    count, offsets = shells.size, np.zeros(shells.size + 1, np.int64)
    first, onset, reach = np.empty(count, np.int64), np.empty(count), np.empty(count)
    for i in range(count):
        shell, log_coasting = shells[i], _log_coasting(shells[i])
        # A jet that is narrower than 1 / Gamma0 spreads before it would slow.
        head_start = 2 * math.log(min(2 * shell.gamma0 * shell.cone, 1.0))
        onset[i] = math.log(_radius_holding(shell, ONSET + head_start)) - log_coasting
        reach[i] = reach_in(shell.k, span.resolution)
        seen = min(
            coasting_radius(shell.gamma0, span.versine[i], span.earliest[i]),
            _radius_holding(shell, head_start),
        )
        inner = min(seen / (4 * reach[i]), _radius_holding(shell, ONSET - 1 + head_start))
        first[i] = math.floor((math.log(inner) - log_coasting) / step)
        last = math.ceil((math.log(span.latest[i]) + span.margin) / step) + 1
        offsets[i + 1] = offsets[i] + last + 1 - first[i]
    table = np.empty((ROWS, offsets[count]))
    for i in range(count):
        for column in range(offsets[i], offsets[i + 1]):
            table[LOG_AGE, column] = (first[i] + column - offsets[i]) * step
    return Trajectories(table, offsets, onset, reach)


@jit
def blast_of(shell: Record, losses: Losses, i: int) -> tuple[Blast, Floats]:
    """The constants of the shell with index `i`, and its efficiencies."""
    own = losses.log_efficiency[losses.grid.rows[i] : losses.grid.rows[i + 1]]
    blast = Blast(
        shell.e_iso,
        shell.e_inj,
        math.log(shell.t_inj / (1 + shell.z)),
        1 - shell.q,
        shell.sharpness,
        0.5 * (shell.sharpness + 1 - shell.q) if shell.e_inj > 0 else 0.0,
        shell.gamma0 - 1,
        shell.n0,
        shell.k,
        shell.n_floor,
        math.sin(shell.cone / 2) if shell.cone < math.pi / 2 else 0.0,
        shell.eps_e * shell.xi_e if own.size else 0.0,
        losses.grid.first[i] * losses.grid.step,
        1 / losses.grid.step,
    )
    return blast, own


@jit
def follow_blast_wave(shells: Records, span: Span, losses: Losses, step: float) -> Trajectories:
    """The trajectories, with columns `step` apart in log_age. A shell without `losses` has none."""
    paths = blank_trajectories(shells, span, step)
    for first in range(0, shells.size, LANES):
        _integrate(shells, first, losses, span.resolution, paths)
    return paths


def no_losses(count: int) -> Losses:
    """For `count` shells that keep what they radiate."""
    return Losses(AgeGrid(1.0, np.zeros(count, np.int64), np.zeros(count + 1, np.int64)), np.empty(0))
