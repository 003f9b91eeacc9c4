"""Neighbouring rings of a jet have nearly the same SEDs, so only some compute theirs: the anchors.

The others interpolate, by cubics, between four anchors and along each anchor's ages. Rings are compared where
their swept mass stands in the ratio of their energies to the power 2/3. There slowing rings have nearly one
Lorentz factor, and so their spectral breaks lie close together. Every ring keeps its own trajectory.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tevglow.simulator.dynamics.shells import Records, Zoned, has_reverse_shock
from tevglow.simulator.dynamics.trajectory import LOG_AGE, LOG_PROTONS, AgeGrid, Span, Trajectories
from tevglow.simulator.numerics.compiled import Floats, Integers, Singles, at, jit, jit_inline
from tevglow.simulator.numerics.vector import cubic_weights

_SPACING = 0.5  # at most, between anchors, in about ln(Gamma0 beta0)
_FADING = 0.5  # it widens by this share for each e-fold by which a ring is slower than the line of sight
_CROWDING = 0.3  # and at the line of sight it narrows by this share
_MASS_POWER = 2 / 3
_OUTLAST = math.exp(2.0)  # an anchor is followed to this multiple of the latest time
# A ring computes its own SEDs if the cubic misses the log of its speed, its energy or its cone by more.
_LARGEST_MISS = (0.003, 0.003, 0.02)
_LARGEST_GAIN = 2.0  # or if the cubic amplifies the anchors' errors by more

Completion = Callable[[Singles], Singles]


class Stencils(NamedTuple):
    """Four anchors for each zone, and their weights. A zone that computes its own SEDs names only itself."""

    anchors: Integers
    weights: Floats


class Sharing(NamedTuple):
    """Which SEDs to compute, and how the wanted ones follow from them."""

    computed: AgeGrid  # without rows for the rings that interpolate
    wanted: AgeGrid
    stencils: Stencils
    places: Floats  # (wanted rows, 4): the matching age of each anchor, in steps


class Anchors:
    """Which of some zones compute their SEDs.

    Caps all do, and so do rings with a reverse shock, whose crossing ends at another place in each.
    """

    def __init__(self, zoned: Zoned, resolution: float) -> None:
        shares = zoned.geometry["weight"].any() and not has_reverse_shock(zoned.shells)
        self._shells, self._stencils = zoned.shells, _choose(zoned, resolution) if shares else None

    def extend(self, span: Span) -> Span:
        """What the trajectories must cover, for the anchors to serve their neighbours at all their ages."""
        if self._stencils is None:
            return span
        anchors, latest = self._stencils.anchors, span.latest.copy()
        latest[anchors[anchors[:, 0] != anchors[:, 1]]] *= _OUTLAST
        return span._replace(latest=latest)

    def plan(self, trajectories: Trajectories, wanted: AgeGrid) -> tuple[AgeGrid, Completion]:
        """The SEDs to compute, and the function that turns them into the `wanted` ones."""
        if self._stencils is None:
            return wanted, np.asarray
        sharing = _plan_sharing(self._stencils, trajectories, self._shells, wanted)
        return sharing.computed, partial(_share, sharing)


def _choose(zoned: Zoned, resolution: float) -> Stencils:
    shells, geometry = zoned.shells, zoned.geometry
    traits = np.log([shells["gamma0"] - 1, shells["e_iso"], shells["cone"]])
    speed = 0.65 * traits[0] + 0.35 * np.log1p(shells["gamma0"])
    bounds = np.append(np.flatnonzero(np.diff(zoned.owner, prepend=-1)), zoned.owner.size)
    # At first all light comes from the few rings at the line of sight. Slower ones hardly ever matter.
    nearest = np.maximum(np.add.reduceat(geometry["theta"] < geometry["theta_obs"], bounds[:-1]) - 1, 0)
    depth = np.repeat(traits[0, bounds[:-1] + nearest], np.diff(bounds)) - traits[0]
    slack = (1 + _FADING * np.maximum(depth, 0)) * (1 - _CROWDING * np.exp(-(depth**2)))
    return Stencils(*_stencils(traits, speed, slack, bounds, _SPACING / resolution))


@jit
def _stencils(
    traits: Floats, speed: Floats, slack: Floats, bounds: Integers, spacing: float
) -> tuple[Integers, Floats]:
    """`bounds` delimits the bursts, and `slack` multiplies the `spacing` at each ring."""
    count = speed.size
    anchors, weights, chosen = np.empty((count, 4), np.int64), np.zeros((count, 4)), np.empty(count, np.int64)
    place, effort = np.zeros(count), np.zeros(count)
    for i in range(count):
        anchors[i, 0] = anchors[i, 1] = anchors[i, 2] = anchors[i, 3] = i
    for burst in range(bounds.size - 1):
        low, high = bounds[burst], bounds[burst + 1]
        for i in range(low + 1, high):
            mass = traits[1, i] - traits[1, i - 1] - (traits[0, i] - traits[0, i - 1])
            change = abs(speed[i] - speed[i - 1]) + 0.3 * abs(mass)
            place[i] = place[i - 1] + change
            effort[i] = effort[i - 1] + (change + 0.3 * abs(traits[2, i] - traits[2, i - 1])) / slack[i]
        widest, chosen[0], found = min(spacing, effort[high - 1] / 4), low, 1
        for i in range(low + 1, high):
            if i == high - 1 or effort[i + 1] - effort[chosen[found - 1]] > widest:
                chosen[found], found = i, found + 1
        for gap in range(found - 1 if found >= 4 else 0):
            first = min(max(gap - 1, 0), found - 4)
            for i in range(chosen[gap] + 1, chosen[gap + 1]):
                if _weigh(traits, place, chosen[first : first + 4], i, max(slack[i], 1.0), weights[i]):
                    for j in range(4):
                        anchors[i, j] = chosen[first + j]
    return anchors, weights


@jit_inline
def _weigh(
    traits: Floats, place: Floats, anchors: Integers, ring: int, slack: float, weights: Floats
) -> bool:
    """Fill in Lagrange's weights, and tell whether they describe the ring. A kink in the profile fails."""
    gain = 0.0
    for j in range(4):
        weights[j] = 1.0
        for k in range(4):
            if k != j:
                weights[j] *= (place[ring] - place[anchors[k]]) / (place[anchors[j]] - place[anchors[k]])
        gain += abs(weights[j])
    holds = gain < slack * _LARGEST_GAIN
    for trait in range(len(_LARGEST_MISS)):
        miss = traits[trait, ring]
        for j in range(4):
            miss -= weights[j] * traits[trait, anchors[j]]
        holds &= abs(miss) < slack**4 * _LARGEST_MISS[trait]
    return holds


@jit_inline
def _follow(table: Floats, given: int, sought: int, value: float, cell: int, last: int) -> tuple[float, int]:
    """One rising row of a trajectory at a value of another, searching onwards from `cell` to `last`."""
    while cell < last and table[given, at(cell + 1)] < value:
        cell += 1
    fraction = (value - table[given, at(cell)]) / (table[given, at(cell + 1)] - table[given, at(cell)])
    return table[sought, at(cell)] + fraction * (table[sought, at(cell + 1)] - table[sought, at(cell)]), cell


@jit
def _plan_sharing(
    stencils: Stencils, trajectories: Trajectories, shells: Records, wanted: AgeGrid
) -> Sharing:
    """Each anchor gets the ages that it and its neighbours need, as far as its trajectory reaches."""
    count, table, offsets, step = shells.size, trajectories.table, trajectories.offsets, wanted.step
    first, last, rows = np.empty(count, np.int64), np.empty(count, np.int64), np.zeros(count + 1, np.int64)
    places, masses = np.empty((wanted.rows[count], 4)), np.empty(wanted.rows[count])
    for i in range(count):
        first[i], last[i] = wanted.first[i], wanted.first[i] + wanted.rows[i + 1] - wanted.rows[i] - 1
    for i in range(count):
        low, high, cell = wanted.rows[i], wanted.rows[i + 1], offsets[i]
        if stencils.anchors[i, 0] == i:
            continue
        for row in range(low, high):
            age = (wanted.first[i] + row - low) * step
            masses[row], cell = _follow(table, LOG_AGE, LOG_PROTONS, age, cell, offsets[i + 1] - 2)
        for j in range(4):
            anchor = stencils.anchors[i, j]
            cell, end = offsets[anchor], offsets[anchor + 1] - 2
            shift = _MASS_POWER * math.log(shells[anchor].e_iso / shells[i].e_iso)
            for row in range(low, high):
                age, cell = _follow(table, LOG_PROTONS, LOG_AGE, masses[row] + shift, cell, end)
                places[row, j] = age / step
            # A ring's outermost rows only centre its cubics, and may lie beyond the anchor's.
            first[anchor] = min(first[anchor], math.floor(places[low + 1, j]))
            latest = min(math.ceil(places[high - 1, j] - 0.5), math.floor(table[LOG_AGE, end + 1] / step))
            last[anchor] = max(last[anchor], latest)
    for i in range(count):
        rows[i + 1] = rows[i] + (last[i] - first[i] + 1 if stencils.anchors[i, 0] == i else 0)
    return Sharing(AgeGrid(step, first, rows), wanted, stencils, places)


@jit
def _share(sharing: Sharing, seds: Singles) -> Singles:
    """The wanted SEDs from the computed ones. Beyond an anchor's ages a straight line continues them."""
    computed, wanted, (anchors, weights), places = sharing
    out = np.zeros((wanted.rows[-1], seds.shape[1]), np.float32)
    for i in range(len(anchors)):
        for row in range(wanted.rows[i], wanted.rows[i + 1]):
            target = out[row]
            if anchors[i, 0] == i:
                own = seds[computed.rows[i] + wanted.first[i] - computed.first[i] + row - wanted.rows[i]]
                for column in range(target.size):
                    target[column] = own[column]
                continue
            for j in range(4):
                anchor = anchors[i, j]
                start, place = computed.rows[anchor], places[row, j] - computed.first[anchor]
                node = min(max(math.floor(place), 1), computed.rows[anchor + 1] - start - 3)
                f = place - node
                a, b, c, d = cubic_weights(f)
                if f < -1 or f > 2:
                    a, b, c, d = (-f, 1 + f, 0.0, 0.0) if f < 0 else (0.0, 0.0, 2 - f, f - 1)
                _add_rows(target, seds, start + node - 1, weights[i, j], (a, b, c, d))
    return out


@jit_inline
def _add_rows(out: Singles, seds: Singles, row: int, weight: float, parts: tuple[float, ...]) -> None:
    a, b = np.float32(weight * parts[0]), np.float32(weight * parts[1])
    c, d = np.float32(weight * parts[2]), np.float32(weight * parts[3])
    for i in range(out.size):
        early = a * seds[at(row), i] + b * seds[at(row + 1), i]
        out[i] += early + c * seds[at(row + 2), i] + d * seds[at(row + 3), i]
