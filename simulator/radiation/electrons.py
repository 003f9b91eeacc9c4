"""The electron continuity equation (the paper's section 2.2), quasi-steady or time-dependent.

The unknown is C(gamma), the share of all swept-up electrons that lie above gamma.
With v = -dln(gamma)/dlog_age both treatments read  -v dC/dln(gamma) + loss C = source,  solved cell by cell
from the top. What leaves one cell enters the next, so particles are conserved exactly; those that cool
to gamma = 1 stop radiating.
"""

import math
from typing import NamedTuple

import numpy as np

from tevglow.simulator.numerics.compiled import Floats, at, jit, jit_borrowing, jit_inline
from tevglow.simulator.numerics.vector import cubic_weights, exp, fill, log
from tevglow.simulator.radiation.tables import CELLS_PER_NODE, ELECTRON_TILT, Tables


class Electrons(NamedTuple):
    gamma: Floats  # at cell centres; the first cell begins at gamma = 1
    injected: Floats  # gamma^(1 - p) at cell edges
    above: Floats  # C at cell edges
    share: Floats  # of all swept-up electrons, in each cell
    history: Floats  # what earlier steps add to the source, at cell edges
    source: Floats
    speed: Floats  # scratch: v over the cell width
    carry: Floats  # scratch


class Cooling(NamedTuple):
    """Rates per unit of log_age."""

    injection: float
    loss: float
    adiabatic: float
    synchrotron: float  # at gamma = 1


@jit
def new_electrons(tables: Tables, p: float) -> Electrons:
    n, width = CELLS_PER_NODE * (tables.top_node + 1), tables.node_step / CELLS_PER_NODE
    gamma, injected = np.empty(n), np.empty(n)
    for i in range(n):
        gamma[i], injected[i] = exp((i + 0.5) * width), exp((1 - p) * i * width)
    return Electrons(
        gamma, injected, np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    )


@jit_borrowing
def highest_lorentz_factor(log_y: Floats, top_node: int, step: float, log_top: float) -> float:
    """ln(gamma_M) from gamma_M^2 (1 + Y(gamma_M)) = gamma_top^2 (eq. 23); `log_y` is ln(1 + Y)."""
    node, excess = top_node, log_y[top_node]
    while node > 0 and excess > 0:
        below = log_y[node - 1] + 2 * step * (node - 1 - top_node)
        if below <= 0:
            return math.log(2 + math.exp(log_top + step * (node - top_node - excess / (excess - below))))
        node, excess = node - 1, below
    return log_top


@jit_borrowing
def node_place(tables: Tables, log_top: float, cell: int) -> tuple[int, float]:
    """The electron node at or below a cell's centre, and how far towards the next node the centre lies."""
    place = tables.top_node + (cell + 0.5) / CELLS_PER_NODE - log_top / tables.node_step
    return int(place), place - int(place)


@jit_borrowing
def solve(
    electrons: Electrons,
    tables: Tables,
    cooling: Cooling,
    p: float,
    gamma_m: float,
    log_top: float,
    log_max: float,
    compton_y: Floats,
    cells: int,
) -> None:
    """Fill `above` and `share` for a Compton parameter given at the nodes."""
    gamma, source, speed, carry = electrons.gamma, electrons.source, electrons.speed, electrons.carry
    above, share, width = electrons.above, electrons.share, tables.node_step / CELLS_PER_NODE
    for first in range(CELLS_PER_NODE):
        node, fraction = node_place(tables, log_top, first)
        a, b, c, d = cubic_weights(fraction)
        for i in range(cells // CELLS_PER_NODE):
            j = node + i
            y = a * compton_y[at(j - 1)] + b * compton_y[at(j)] + c * compton_y[at(j + 1)]
            speed[at(first + CELLS_PER_NODE * i)] = y + d * compton_y[at(j + 2)]
    # Below gamma_m = 1 fewer electrons are accelerated. Above gamma_M / 2 acceleration itself sets gamma_m.
    rate = cooling.injection * min(gamma_m, 1.0)
    lowest = gamma_m / math.sqrt(math.sqrt(1 + (2 * gamma_m * math.exp(-log_max)) ** 4.0))
    floor, ceiling = math.exp((1 - p) * log_max), max(lowest, 1.0) ** (1 - p)
    for i in range(cells + 1):
        spectrum = (electrons.injected[i] - floor) * (1 / (ceiling - floor))
        source[i] = rate * min(max(spectrum, 0.0), 1.0) + electrons.history[i]
    for i in range(cells):
        v = (cooling.adiabatic + cooling.synchrotron * gamma[i] * (1 + max(speed[i], 0.0))) * (1 / width)
        # The weight of a cell's lower edge: centred, unless that would make the solution ring.
        lower = max(0.5, 1 - v / cooling.loss)
        speed[i] = 1 / (v + cooling.loss * lower)
        share[i] = (lower * source[i] + (1 - lower) * source[i + 1]) * speed[i]
    # Injection ends inside the last cell: shrink its triangle, or the flux jitters as gamma_M moves.
    last = min(int(log_max / width), cells - 1)
    unused = (source[last] - electrons.history[last]) * (last + 1 - log_max / width)
    share[last] -= 0.5 * unused * speed[last]
    for i in range(cells):
        carry[i] = 1 - cooling.loss * speed[i]
    _sum_downwards(carry, share, above, cells)
    for i in range(cells):
        share[i] = above[i] - above[i + 1]


@jit_inline
def _sum_downwards(carry: Floats, share: Floats, above: Floats, cells: int) -> None:
    """above[i] = above[i + 1] carry[i] + share[i]. Only one product a node waits for the node above."""
    total = above[cells] = 0.0
    for top in range(cells - 1, -1, -CELLS_PER_NODE):
        start, factor, added = total, 1.0, 0.0
        for below in range(CELLS_PER_NODE):
            i = at(top - below)
            factor, added = factor * carry[i], added * carry[i] + share[i]
            total = above[i] = start * factor + added


@jit_borrowing
def power_by_cell(electrons: Electrons, cells: int) -> int:
    """Fills `carry` with share * gamma^2, by a cell's place in its node. Returns the number of nodes."""
    count, share, gamma, out = cells // CELLS_PER_NODE, electrons.share, electrons.gamma, electrons.carry
    for i in range(count):
        for first in range(CELLS_PER_NODE):
            cell = at(first + CELLS_PER_NODE * i)
            out[at(first * count + i)] = share[cell] * gamma[cell] * gamma[cell]
    return count


@jit_borrowing
def gather(electrons: Electrons, tables: Tables, log_top: float, cells: int, out: Floats) -> None:
    """Gather share * gamma^2, which is proportional to the radiated power, on the nodes."""
    fill(out, 0.0)
    tilt, column = (2 - ELECTRON_TILT) * tables.node_step, electrons.carry
    count = power_by_cell(electrons, cells)
    for first in range(CELLS_PER_NODE):
        node, fraction = node_place(tables, log_top, first)
        weights = cubic_weights(fraction)
        for tap in range(4):
            weight = weights[tap] * exp(tilt * (tap - 1 - fraction))
            for i in range(count):
                out[at(node + tap - 1 + i)] += weight * column[at(first * count + i)]


@jit_borrowing
def mix(log_y: Floats, compton_y: Floats, memory: Floats, first_pass: bool) -> float:
    """One Anderson step towards the Y that the photons imply; returns the mismatch in ln(1 + Y).

    A plain iteration oscillates for ever in fast cooling, where Y comes back as 1 / Y.
    """
    residual, last_residual, last_guess = memory[0], memory[1], memory[2]
    for i in range(log_y.size):
        residual[i] = log(1 + max(compton_y[i], 0.0)) - log_y[i]
    worst, overlap, norm = 0.0, 0.0, 1e-30
    for i in range(log_y.size):
        change = residual[i] - last_residual[i]
        overlap, norm = overlap + change * residual[i], norm + change * change
    for i in range(log_y.size):
        worst = max(worst, abs(residual[i]))
    reuse = 0.0 if first_pass else min(max(overlap / norm, -1.0), 0.8)
    for i in range(log_y.size):
        guess = log_y[i] + 0.75 * residual[i]
        log_y[i] = max(guess + reuse * (last_guess[i] - guess), 0.0)
        last_residual[i], last_guess[i] = residual[i], guess
    return worst
