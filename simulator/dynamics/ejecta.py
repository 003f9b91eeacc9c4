"""A blast wave with a reverse shock, from thin to thick shells. docs/reverse-shock.md has the equations.

Both shocks lie at one radius, and share the energy of the ejecta that have been shocked (Nava et al. 2013):

    f M0 [Gamma0 - Gamma_3 (1 + h)] + (Gamma0 - Gamma) M_inj = (Gamma^2 - 1) m + E_rad / c^2

f is the shocked share of the ejecta and h their heat. While the shock crosses them, Gamma_3 = Gamma and the
jump conditions hold. Afterwards they expand, cool and fall behind (Kobayashi & Sari 2000).
"""

import math
from typing import NamedTuple

from tevglow.simulator.constants import C_LIGHT, PROTON_ENERGY
from tevglow.simulator.dynamics.blast_wave import (
    Blast,
    Front,
    injected,
    medium_at,
    widening_slope,
)
from tevglow.simulator.dynamics.shells import Record
from tevglow.simulator.dynamics.trajectory import (
    delay_rate,
)
from tevglow.simulator.numerics.compiled import jit, jit_inline
from tevglow.simulator.numerics.vector import exp, log
from tevglow.simulator.radiation.state import (
    magnetic_field,
    magnetic_time,
    minimum_lorentz_factor,
    rough_efficiency,
)

# The state: ln(r), ln[(Gamma0 - Gamma) / (Gamma - 1)] and ln(solid angle / initial one). Then, of the ejecta,
# the logarithms of the depth crossed over their width, of u_3 / u, of h, of the density, of t - r/c, and of
# the share of their heat that they have not radiated.
RADIUS, SLOWING, WIDENING, _DEPTH, _FALL, _HEAT, DENSITY, _LAG, _KEPT, STATE_SIZE = range(10)
# The ejecta's tail is soft: f^3 = 1 - exp(-depth^3). Past this depth^3, nothing of them is left to shock.
_DEEPEST = 40.0
# The ejecta's log_age is ln(t - r/c), plus these times ln(f) and times a step at the end of the crossing.
# That crowds their SEDs where they change fast.
_AGE_PER_MASS, _AGE_OF_CROSSING = 0.5, 2.4
_SOUND_SPEED = 3**-0.5
# Electrons are only ever cooled here, so ejecta that a strengthening shock compresses still expand a little.
_LEAST_THINNING = 0.1


class Ejecta(NamedTuple):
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


@jit_inline
def _shock(ejecta: Ejecta, slowing: float, radius: float, lag: float) -> _Shock:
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
def steady_shock(ejecta: Ejecta, slowing: float, lag: float) -> tuple[float, _Shock]:
    """The radius and the shock, had the speed never changed."""
    kinetic = (ejecta.gamma0 - 1) / (1 + exp(slowing))
    radius = C_LIGHT * lag / delay_rate(math.sqrt(kinetic * (kinetic + 2)))
    return radius, _shock(ejecta, slowing, radius, lag)


@jit_inline
def is_too_slow(blast: Blast, ejecta: Ejecta, age: float, slowing: float) -> bool:
    """Whether the ejecta would have given more energy than the swept gas holds."""
    radius, shock = steady_shock(ejecta, slowing, exp(age))
    share = exp(_crossed(log(shock.crossing))[0])
    given = share * ejecta.rest_energy * (shock.deficit - (1 + shock.kinetic) * shock.heat)
    given += shock.deficit * injected(blast, age)[0] / blast.kinetic0
    return given > medium_at(blast, log(radius), radius, 1.0).protons * PROTON_ENERGY * shock.u * shock.u


@jit_inline
def _reverse_loss(ejecta: Ejecta, state: State, heat: float, t_expand: float) -> float:
    """The share of the energy dissipated by the reverse shock that it radiates."""
    if not ejecta.radiating > 0:
        return 0.0
    gamma_m = minimum_lorentz_factor(ejecta.eps_e, ejecta.p, heat)
    gamma_c = magnetic_time(magnetic_field(ejecta.eps_b, state[DENSITY], state[_HEAT])) / t_expand
    return ejecta.radiating * rough_efficiency(gamma_m, gamma_c, ejecta.eps_e / ejecta.eps_b, ejecta.p)


@jit_inline
def two_shock_flow(
    blast: Blast, ejecta: Ejecta, age: float, loss: float, state: State
) -> tuple[State, Front]:
    """The rates are per log_age of the forward shock."""
    lag, radius, stretch = exp(age), exp(state[RADIUS]), exp(state[WIDENING] / 2)
    shock, medium = (
        _shock(ejecta, state[SLOWING], radius, lag),
        medium_at(blast, state[RADIUS], radius, stretch),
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


@jit_inline
def ejecta_column(
    ejecta: Ejecta, log_u: float, state: State, rates: State
) -> tuple[tuple[float, ...], float]:
    """In the order of a trajectory's rows, with logarithms for LAG and SWEEPING; and how fast they age."""
    log_share, driven, cube = _crossed(state[_DEPTH])
    sweeping, ended = driven * rates[_DEPTH], cube / (2 + cube)
    ageing = (
        rates[_LAG] + _AGE_PER_MASS * sweeping + _AGE_OF_CROSSING * 3 * ended * (1 - ended) * rates[_DEPTH]
    )
    age = state[_LAG] + _AGE_PER_MASS * log_share + _AGE_OF_CROSSING * ended
    log_u3, turnover = log_u + state[_FALL], rates[RADIUS] / ageing
    thinning = max(-rates[DENSITY], _LEAST_THINNING * rates[RADIUS])
    place = age, state[_LAG], state[RADIUS], log_u3, state[WIDENING]
    gas = log_share + log(ejecta.rest_energy / PROTON_ENERGY), state[DENSITY], state[_HEAT]
    log_pace = state[RADIUS] - log_u3 + log(turnover / C_LIGHT)
    change = log_pace, log(sweeping / ageing), (sweeping + thinning) / ageing, turnover
    # The electrons are relativistic, and cool as the cube root of the density.
    return place + gas + change + (thinning / (3 * (thinning + sweeping)),), ageing


@jit
def ejecta_of(shell: Record, radiative: bool) -> Ejecta:
    u0 = math.sqrt((shell.gamma0 - 1) * (shell.gamma0 + 1))
    return Ejecta(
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
