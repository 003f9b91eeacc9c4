"""What radiation needs of one column of a trajectory: fields, time scales and the injected electrons."""

import math
from typing import NamedTuple

import numpy as np

from tevglow.simulator.constants import C_LIGHT, E_CHARGE, M_ELECTRON, M_PROTON, PROTON_ENERGY, SIGMA_T
from tevglow.simulator.dynamics.shells import Record, Records
from tevglow.simulator.dynamics.trajectory import (
    COOLING_INDEX,
    EXPANSION,
    LOG_DENSITY,
    LOG_HEAT,
    LOG_PACE,
    LOG_PROTONS,
    LOG_RADIUS,
    LOG_U,
    LOG_WIDENING,
    ROWS,
    SWEEPING,
    turnover_row,
)
from tevglow.simulator.numerics.compiled import Floats, Integers, jit, jit_borrowing, jit_inline
from tevglow.simulator.numerics.vector import exp, log

# Electrons are only ever cooled here, so a shell that a sudden injection compresses still expands a little.
_LEAST_EXPANSION = 0.1


class ShellState(NamedTuple):
    """The shell at one radius. Times, fields and volumes are comoving."""

    radius: float
    gamma: float
    u: float  # Gamma beta
    widening: float  # the solid angle over the initial one; volume, electrons and power include it
    b_field: float
    gamma_m: float  # before it is held at 1
    volume: float
    electrons: float  # how many have been swept up
    power: float  # the SEDs' unit: for a forward shock, what is injected into electrons
    t_escape: float
    t_adiabatic: float
    t_magnetic: float  # the synchrotron cooling time at gamma = 1
    pace: float  # dt' / dlog_age
    sweeping: float  # dln(electrons) / dlog_age
    cooling_index: float  # -dln(an electron's energy) / dln(volume)


@jit_inline
def top_lorentz_factor(b_field: float, fixed: float) -> float:
    """gamma_M without Compton losses (eq. 23), or the fixed one. The 10 keeps it relativistic."""
    return fixed if fixed > 0 else 10 + math.sqrt(6 * math.pi * E_CHARGE / (SIGMA_T * b_field))


@jit_inline
def minimum_lorentz_factor(eps_e: float, p: float, heat: float) -> float:
    """gamma_m, before it is held at 1."""
    return (p - 2) / (p - 1) * (M_PROTON / M_ELECTRON) * eps_e * heat


@jit_inline
def magnetic_time(b_field: float) -> float:
    """The synchrotron cooling time at gamma = 1."""
    return 6 * math.pi * M_ELECTRON * C_LIGHT / (SIGMA_T * b_field * b_field)


@jit_inline
def magnetic_field(eps_b: float, log_density: float, log_heat: float) -> float:
    return math.sqrt(8 * math.pi * PROTON_ENERGY * eps_b * exp(log_density + log_heat))


@jit_borrowing
def shell_state(columns: Floats, i: int, shell: Record) -> ShellState:
    """Of `shell` it reads only eps_e, eps_b and p."""
    radius, u, widening = exp(columns[LOG_RADIUS, i]), exp(columns[LOG_U, i]), exp(columns[LOG_WIDENING, i])
    electrons, heat, pace = exp(columns[LOG_PROTONS, i]), exp(columns[LOG_HEAT, i]), exp(columns[LOG_PACE, i])
    volume, sweeping = electrons * exp(-columns[LOG_DENSITY, i]), max(columns[SWEEPING, i], 0.0)
    b_field = magnetic_field(shell.eps_b, columns[LOG_DENSITY, i], columns[LOG_HEAT, i])
    gamma = math.sqrt(1 + u * u)
    return ShellState(
        radius,
        gamma,
        u,
        widening,
        b_field,
        minimum_lorentz_factor(shell.eps_e, shell.p, heat),
        volume,
        electrons,
        shell.eps_e * heat * PROTON_ENERGY * electrons * columns[turnover_row(columns), i] / pace,
        2 * volume / (4 * math.pi * radius * radius * widening * C_LIGHT),
        pace / max(columns[EXPANSION, i], _LEAST_EXPANSION * sweeping),
        magnetic_time(b_field),
        pace,
        sweeping,
        columns[COOLING_INDEX, i] if columns.shape[0] > ROWS else (gamma + 1) / (3 * gamma),
    )


@jit_inline
def rough_efficiency(gamma_m: float, gamma_c: float, eps_ratio: float, p: float) -> float:
    """Radiated over injected power after Sari & Esin (2001), good to a factor of two or so.

    `gamma_c` is without Compton losses, and `eps_ratio` is eps_e / eps_b.
    """
    slowness, efficiency = gamma_c / max(gamma_m, 1.0), 1.0
    for _ in range(2):
        # Klein-Nishina losses leave about a third of the Thomson limit.
        compton_y = math.sqrt(0.25 + efficiency * eps_ratio) / 3
        efficiency = exp((2 - p) * log(1 + slowness / (1 + compton_y)))
    return efficiency * min(gamma_m, 1.0) ** 2


@jit
def estimate_efficiency(columns: Floats, shells: Records, rows: Integers) -> Floats:
    """ln(radiated / injected power): a first guess, which the iteration forgets."""
    out = np.empty(columns.shape[1])
    for index in range(shells.size):
        shell = shells[index]
        for i in range(rows[index], rows[index + 1]):
            state = shell_state(columns, i, shell)
            gamma_c = state.t_magnetic / state.t_adiabatic
            out[i] = log(rough_efficiency(state.gamma_m, gamma_c, shell.eps_e / shell.eps_b, shell.p))
    return out
