"""The trajectory: a table that is all that radiation and the arrival-time integral know of the dynamics.

A column is one place on a shell's path, and the shells' paths lie end to end. Places are named by `log_age`,
which rises with the logarithm of the arrival time; each dynamics chooses its exact form.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from tevglow.simulator.constants import C_LIGHT
from tevglow.simulator.numerics.compiled import Floats, Integers, at, jit, jit_inline

LOG_AGE = 0
LAG = 1  # t - r/c, in s
LOG_RADIUS = 2
LOG_U = 3  # Gamma beta
LOG_WIDENING = 4  # the solid angle over the initial one
LOG_PROTONS = 5  # the shocked mass over m_p, as an isotropic equivalent for the initial cone
LOG_DENSITY = 6  # of the shocked gas, comoving
LOG_HEAT = 7  # its internal energy over its rest energy
LOG_PACE = 8  # dt' / dlog_age
SWEEPING = 9  # dln(shocked mass) / dlog_age
EXPANSION = 10  # dln(comoving volume) / dlog_age
ROWS = 11
# Gas that outlives its shock, as the shocked ejecta do, has two more rows.
TURNOVER = 11  # takes the place of SWEEPING in the SEDs' unit, and does not vanish
COOLING_INDEX = 12  # -dln(an electron's energy) / dln(volume)
RELIC_ROWS = 13

# Radiation is followed from this ln(swept mass / deceleration mass) on: a wind keeps the photons made there.
ONSET = -6.0


class Trajectories(NamedTuple):
    table: Floats  # (ROWS, places)
    offsets: Integers  # where each shell begins, and where the last ends
    onset: Floats  # each shell's log_age before which its history does not matter
    reach: Floats  # light from radii that are smaller by this factor adds nothing to a flux

    def take(self, shell: int) -> "Trajectories":
        """That of one shell."""
        one = slice(shell, shell + 1)
        return Trajectories(self.table, self.offsets[shell : shell + 2], self.onset[one], self.reach[one])


class Span(NamedTuple):
    """What a trajectory must cover, for each shell."""

    earliest: Floats  # arrival times over 1 + z
    latest: Floats
    versine: Floats  # 1 - cos of the angle between the line of sight and the shell's nearest point
    margin: float  # in log_age, beyond the latest time
    resolution: float


class AgeGrid(NamedTuple):
    """Evenly spaced ages for each shell: shell i has rows[i]:rows[i + 1], from first[i] * step on."""

    step: float
    first: Integers
    rows: Integers

    @classmethod
    def between(cls, step: float, first: Integers, last: Integers) -> Self:
        """From node `first` to node `last`, and never fewer than a cubic needs."""
        return cls(step, first, np.append(0, np.cumsum(np.maximum(last - first + 1, 4))))

    def take(self, shell: int) -> "AgeGrid":
        """That of one shell."""
        return AgeGrid(
            self.step, self.first[shell : shell + 1], self.rows[shell : shell + 2] - self.rows[shell]
        )

    def ages(self) -> Floats:
        counts = self.rows[1:] - self.rows[:-1]
        return (np.arange(self.rows[-1]) + np.repeat(self.first - self.rows[:-1], counts)) * self.step


@jit_inline
def delay_rate(u: float) -> float:
    """1 / beta - 1."""
    return 1 / (u * (u + math.sqrt(1 + u * u)))


@jit_inline
def turnover_row(table: Floats) -> int:
    return TURNOVER if table.shape[0] > ROWS else SWEEPING


@jit_inline
def reach_in(k: float, resolution: float) -> float:
    """Winds stay bright further in."""
    return math.exp(2.0 + k + resolution)


@jit_inline
def coasting_radius(gamma0: float, versine: float, time: float) -> float:
    """How far a shell that never slowed would be when its light arrives at `time`."""
    return C_LIGHT * time / (delay_rate(math.sqrt((gamma0 - 1) * (gamma0 + 1))) + versine)


@jit
def cubic_stencils(age: Floats, offsets: Integers, ages: Floats, rows: Integers) -> tuple[Integers, Floats]:
    """For each of `ages`, the first of four columns and their weights, (ages, 4).

    rows[i]:rows[i + 1] belong to shell i and rise. Before a path begins, a straight line continues it.
    """
    cells, weights = np.empty(ages.size, np.int64), np.empty((ages.size, 4))
    for shell in range(rows.size - 1):
        cell, last = offsets[shell], offsets[shell + 1] - 4
        for i in range(rows[shell], rows[shell + 1]):
            while cell < last and age[at(cell + 2)] < ages[i]:
                cell += 1
            cells[i] = cell
            for j in range(4):
                weights[i, j] = ages[i] - age[at(cell + j)]
    for i in range(ages.size):
        a, b, c, d = weights[i, 0], weights[i, 1], weights[i, 2], weights[i, 3]
        w0, w1 = b * c * d / ((b - a) * (c - a) * (d - a)), a * c * d / ((a - b) * (c - b) * (d - b))
        w2, w3 = a * b * d / ((a - c) * (b - c) * (d - c)), a * b * c / ((a - d) * (b - d) * (c - d))
        if a < 0:
            w0, w1, w2, w3 = b / (b - a), a / (a - b), 0.0, 0.0
        weights[i, 0], weights[i, 1], weights[i, 2], weights[i, 3] = w0, w1, w2, w3
    return cells, weights


@jit
def interpolate(table: Floats, cells: Integers, weights: Floats) -> Floats:
    """The table's columns at the places that `cubic_stencils` describes."""
    out = np.empty((table.shape[0], cells.size))
    for row in range(table.shape[0]):
        for i in range(cells.size):
            out[row, i] = _blend(table, row, cells[i], weights, i)
    return out


@jit_inline
def _blend(table: Floats, row: int, cell: int, weights: Floats, i: int) -> float:
    early = weights[i, 0] * table[row, at(cell)] + weights[i, 1] * table[row, at(cell + 1)]
    return early + (weights[i, 2] * table[row, at(cell + 2)] + weights[i, 3] * table[row, at(cell + 3)])


@jit
def sample(table: Floats, offsets: Integers, ages: Floats, rows: Integers) -> Floats:
    """The columns at `ages`, by `cubic_stencils`."""
    cells, weights = cubic_stencils(table[LOG_AGE], offsets, ages, rows)
    return interpolate(table, cells, weights)
