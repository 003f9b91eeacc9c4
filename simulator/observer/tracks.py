"""Each shell's path through the observer's time: where it is when the light that we see leaves it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tevglow.simulator.constants import C_LIGHT, PROTON_ENERGY
from tevglow.simulator.dynamics import trajectory
from tevglow.simulator.dynamics.shells import Record, Records
from tevglow.simulator.dynamics.trajectory import AgeGrid, Span, Trajectories, delay_rate, turnover_row
from tevglow.simulator.numerics.compiled import Floats, Integers, at, jit, jit_borrowing, jit_inline
from tevglow.simulator.numerics.vector import copy, exp, log
from tevglow.simulator.radiation.layout import Layout
from tevglow.simulator.radiation.state import magnetic_field, top_lorentz_factor

# Rows of a track. LAG is t - r/c and LIGHT is r/c, so light from 1 - cos(angle) = y arrives at LAG + y LIGHT.
# LOG_POWER is the SEDs' unit for a whole sphere, and WIDENING the solid angle over the initial one.
# SINE is that of the polar angle of the zone's circle, as it widens.
LAG, LIGHT, LOG_U, LOG_AGE, LOG_POWER, LOG_TOP, WIDENING, SINE, _ROWS = range(9)
# Where a ring spreads almost as fast as the light that we see sweeps over it, this bounds its brightening.
_MOST_CROWDING = 4.0
_STRIDE = 4  # cells, in the search for where the counter-jet comes into view


class Tracks(NamedTuple):
    table: Floats  # the tracks of all shells, end to end
    offsets: Integers  # where each begins, and where the last ends
    reach: Floats  # as in `Trajectories`
    grid: AgeGrid  # the ages of each shell's SEDs
    faint_start: NDArray[
        np.bool_
    ]  # whether its first SEDs are seen only at the rim, where the light has faded


class Circle(NamedTuple):
    """A circle about the jet or the counter-jet: a ring, or the edge of a cap."""

    size: float  # 1 - cos of its initial polar angle
    y_axis: float  # 1 - cos of the angle between its axis and the line of sight
    sin_axis: float


def span_of(geometry: Records, times: Floats, margin: float, resolution: float) -> Span:
    """What the trajectories must cover for these zones to be seen at the sorted observer `times`."""
    gap = geometry["theta_obs"] - geometry["theta"]
    nearest = 2 * np.sin(np.where(geometry["weight"] > 0, gap, np.maximum(gap, 0)) / 2) ** 2
    earliest, latest = (time / geometry["one_plus_z"] for time in (times[0], times[-1]))
    return Span(earliest, latest, nearest, margin, float(resolution))


@jit_inline
def versine(angle: float) -> float:
    half = math.sin(angle / 2)
    return 2 * half * half


@jit
def circles_of(zone: Record) -> tuple[Circle, Circle]:
    """About the jet, and about the counter-jet."""
    size, y_axis, sin_axis = versine(zone.theta), versine(zone.theta_obs), math.sin(zone.theta_obs)
    return Circle(size, y_axis, sin_axis), Circle(size, 2 - y_axis, sin_axis)


@jit_inline
def versine_on(circle: Circle, widening: float, cos_azimuth: float) -> float:
    """1 - cos of the angle to the line of sight, for a point on the circle. Azimuth 0 is the nearest."""
    size = circle.size * widening
    return _versine(circle, size, _sine(size), cos_azimuth)


@jit_inline
def _sine(versine: float) -> float:
    return math.sqrt(max(versine * (2 - versine), 0.0))


@jit_inline
def _versine(circle: Circle, size: float, sine: float, cos_azimuth: float) -> float:
    return max(size + circle.y_axis - size * circle.y_axis - circle.sin_axis * sine * cos_azimuth, 0.0)


@jit_inline
def nearest_versine(circle: Circle, widening: float, ring: bool) -> float:
    return versine_on(circle, widening, 1.0) if ring or circle.size * widening < circle.y_axis else 0.0


@jit_inline
def _log_fraction(before: float, time: float, after: float) -> float:
    # ln(a / b) is 2 (a - b) / (a + b) to third order.
    return (time - before) * (after + before) / ((time + before) * (after - before))


@jit_inline
def _arrival(table: Floats, cell: int, y: float) -> float:
    return table[LAG, at(cell)] + y * table[LIGHT, at(cell)]


@jit_inline
def locate(table: Floats, cell: int, low: int, high: int, time: float, y: float) -> tuple[int, float]:
    """The cell of a track, and the place in it, whose light from versine y arrives at `time`."""
    while cell < high - 2 and _arrival(table, cell + 1, y) <= time:
        cell += 1
    while cell > low and _arrival(table, cell, y) > time:
        cell -= 1
    return cell, _log_fraction(_arrival(table, cell, y), time, _arrival(table, cell + 1, y))


@jit_inline
def read(table: Floats, row: int, cell: int, fraction: float) -> float:
    return table[row, at(cell)] + fraction * (table[row, at(cell + 1)] - table[row, at(cell)])


@jit_inline
def _arrival_on(table: Floats, cell: int, circle: Circle, cos_azimuth: float) -> float:
    size = circle.size * table[WIDENING, at(cell)]
    return _arrival(table, cell, _versine(circle, size, table[SINE, at(cell)], cos_azimuth))


@jit_inline
def locate_spreading(
    table: Floats, cell: int, low: int, time: float, circle: Circle, cos_azimuth: float
) -> tuple[int, float, float]:
    """As `locate`, for a point of a circle that widens: the outermost place from `cell` inwards.

    The last number is how much wider a thin ring is on the arrival-time surface than at one radius.
    """
    while cell > low and _arrival_on(table, cell, circle, cos_azimuth) > time:
        cell -= 1
    before, after = (
        _arrival_on(table, cell, circle, cos_azimuth),
        _arrival_on(table, cell + 1, circle, cos_azimuth),
    )
    fraction = _log_fraction(before, time, after)
    y = versine_on(circle, read(table, WIDENING, cell, 0.5), cos_azimuth)
    crowding = (_arrival(table, cell + 1, y) - _arrival(table, cell, y)) / (after - before)
    return cell, fraction, min(crowding, _MOST_CROWDING)


@jit_inline
def beam_versine(table: Floats, cell: int, fraction: float, y: float) -> float:
    """-dy / dln(r) on the arrival-time surface: the angular scale over which the emission changes."""
    return y + delay_rate(exp(read(table, LOG_U, cell, fraction)))


@jit_borrowing
def _describe(source: Floats, shell: Record, gamma_max: float, table: Floats, start: int, stop: int) -> None:
    """Short loops vectorise."""
    for row, taken in ((LAG, trajectory.LAG), (LOG_U, trajectory.LOG_U), (LOG_AGE, trajectory.LOG_AGE)):
        copy(source[taken, start:stop], table[row, start:stop])
    radius, widening = source[trajectory.LOG_RADIUS, start:stop], source[trajectory.LOG_WIDENING, start:stop]
    density, heat = source[trajectory.LOG_DENSITY, start:stop], source[trajectory.LOG_HEAT, start:stop]
    protons, pace = source[trajectory.LOG_PROTONS, start:stop], source[trajectory.LOG_PACE, start:stop]
    sweeping, eps_e, eps_b = source[turnover_row(source), start:stop], shell.eps_e, shell.eps_b
    light, wider = table[LIGHT, start:stop], table[WIDENING, start:stop]
    power, top = table[LOG_POWER, start:stop], table[LOG_TOP, start:stop]
    for i in range(stop - start):
        light[i], wider[i] = exp(radius[i]) * (1 / C_LIGHT), exp(widening[i])
    for i in range(stop - start):
        power[i] = log(eps_e * PROTON_ENERGY * sweeping[i]) + heat[i] + protons[i] - pace[i] - widening[i]
    for i in range(stop - start):
        top[i] = top_lorentz_factor(magnetic_field(eps_b, density[i], heat[i]), gamma_max)
    for i in range(stop - start):
        top[i] = log(top[i])


@jit_borrowing
def _nearest_point(table: Floats, low: int, high: int, time: float, zone: Record) -> tuple[int, float, float]:
    """The cell, the place in it and the versine of a zone's nearest point that is seen at `time`."""
    circle = circles_of(zone)[0]
    cell, widening = high - 2, 1.0
    if table[WIDENING, high - 1] > 1:
        edge, fraction, _ = locate_spreading(table, cell, low, time, circle, 1.0)
        widening = read(table, WIDENING, edge, fraction)
    y = nearest_versine(circle, widening, zone.weight > 0)
    cell, fraction = locate(table, cell, low, high, time, y)
    return cell, fraction, y


@jit_borrowing
def _edge_age(
    table: Floats, cell: int, low: int, high: int, time: float, zone: Record, reach: float
) -> float:
    """The lowest age seen from `time` on, by the zone's far edge or by the counter-jet once that counts.

    The zone's nearest point is then in `cell`. No point is wider than at the radius of that one.
    """
    (jet, counter), ring = circles_of(zone), zone.weight > 0
    widening, unwidened = table[WIDENING, cell + 1], nearest_versine(jet, 1.0, ring)
    y = 2.0 if jet.size * widening > 2 - jet.y_axis else versine_on(jet, widening, -1.0)
    edge, fraction = locate(table, cell, low, high, time, y)
    age = read(table, LOG_AGE, edge, fraction)
    for i in range(cell, high - 1, _STRIDE):
        j = min(i + _STRIDE, high - 2)
        widening, y = table[WIDENING, j + 1], nearest_versine(jet, table[WIDENING, j + 1], ring)
        outer = max(y, unwidened)
        if outer + beam_versine(table, j, 1.0, outer) * (reach - 1) > nearest_versine(
            counter, widening, ring
        ):
            entry = max(time, _arrival(table, i, unwidened if widening <= 1 else 0.0))
            edge, fraction = locate(table, i, low, high, entry, 2.0)
            return min(age, read(table, LOG_AGE, edge, fraction))
    return age


@jit
def plan_tracks(
    trajectories: Trajectories, shells: Records, geometry: Records, span: Span, layout: Layout
) -> Tracks:
    """The tracks, with the ages at which each shell needs SEDs over the span's times."""
    count, offsets, step = shells.size, trajectories.offsets, layout.age_step
    table, first, rows = (
        np.empty((_ROWS, offsets[count])),
        np.empty(count, np.int64),
        np.zeros(count + 1, np.int64),
    )
    faint = np.empty(count, np.bool_)
    for i in range(count):
        low, high = offsets[i], offsets[i + 1]
        _describe(trajectories.table, shells[i], layout.gamma_max, table, low, high)
        size = versine(geometry[i].theta)
        for column in range(low, high):
            table[SINE, at(column)] = _sine(size * table[WIDENING, at(column)])
        cell, fraction, y = _nearest_point(table, low, high, span.latest[i], geometry[i])
        last = math.floor(read(table, LOG_AGE, cell, fraction) / step) + 2
        cell, fraction, y = _nearest_point(table, low, high, span.earliest[i], geometry[i])
        edge = _edge_age(table, cell, low, high, span.earliest[i], geometry[i], trajectories.reach[i])
        y += beam_versine(table, cell, fraction, y) * (trajectories.reach[i] - 1)
        cell, fraction = locate(table, cell, low, high, span.earliest[i], min(y, 2.0))
        rim_node, edge_node = math.floor(read(table, LOG_AGE, cell, fraction) / step), math.floor(edge / step)
        first[i], faint[i] = min(max(rim_node, edge_node) - 1, last - 3), edge_node <= rim_node
        rows[i + 1] = rows[i] + last - first[i] + 1
    return Tracks(table, offsets, trajectories.reach, AgeGrid(step, first, rows), faint)
