"""The integral over equal-arrival-time surfaces (eq. 36), shared by the solver and the surrogate."""

import math

import numpy as np

from tevglow.simulator.dynamics.shells import Records
from tevglow.simulator.numerics.compiled import (
    Floats,
    Integers,
    Singles,
    at,
    jit,
    jit_borrowing,
    jit_inline,
    whole,
)
from tevglow.simulator.numerics.simd import SIMD_WIDTH
from tevglow.simulator.numerics.vector import cubic_weights, exp, log
from tevglow.simulator.observer.lookup import (
    BLEND,
    FREQUENCIES,
    HEADROOM,
    IC_SHIFT,
    NODE_ROWS,
    PLACE,
    PROBE_ROWS,
    SYN_SHIFT,
    new_channels,
    sum_nodes,
)
from tevglow.simulator.observer.surface import (
    COS_AZIMUTH,
    KIND,
    MOST_PIECES,
    PARTIAL,
    RING,
    SIDE,
    WEIGHT,
    Y_NEAR,
    Rules,
    Y,
    cut_into_pieces,
    filled_arc,
    place_nodes,
    ring_offset,
)
from tevglow.simulator.observer.tracks import (
    LIGHT,
    LOG_AGE,
    LOG_POWER,
    LOG_TOP,
    LOG_U,
    WIDENING,
    Circle,
    Tracks,
    beam_versine,
    circles_of,
    locate,
    locate_spreading,
    nearest_versine,
    read,
    versine_on,
)
from tevglow.simulator.radiation.layout import Layout

SYNCHROTRON, INVERSE_COMPTON = 1, 2
# The nodes of this many times are prepared together, which makes the loops long enough to vectorise.
_TIMES_AT_ONCE = 32
# Further rows of `surface`, which has one column a node.
_LOG_AGE, _LOG_U, _LOG_POWER, _LOG_TOP = range(3, 7)


@jit
def integrate(
    geometry: Records,
    owner: Integers,
    tracks: Tracks,
    seds: Singles,
    layout: Layout,
    rules: Rules,
    components: int,
    moment: bool,
    abrupt: bool,
    times: Floats,
    starts: Integers,
    log_nu: Floats,
    order: Integers,
    out: Floats,
) -> None:
    """Add each zone's integral of delta^4 nu' L'_nu' dy to the row of `out` that owns it.

    With `moment`, each point counts times its offset along the projected jet axis, in light seconds.
    `abrupt` light may end between two of its SEDs, as that of a reverse shock does.
    """
    room = _TIMES_AT_ONCE * MOST_PIECES * max(rules.partial.shape[1], rules.ring.shape[2])
    pieces, surface = np.empty((MOST_PIECES, 4)), np.empty((7, room))
    nodes, rows = np.empty((NODE_ROWS, room), np.float32), np.empty(room, np.int64)
    channels, sums, ends = new_channels(layout), np.empty(SIMD_WIDTH), np.zeros(_TIMES_AT_ONCE + 1, np.int64)
    probes = np.empty((room, PROBE_ROWS, SIMD_WIDTH), np.float32)
    # Each node's cell at the time before: from there the way is short, and its length easy to predict.
    hints = np.empty(room // _TIMES_AT_ONCE, np.int64)
    unwidened, edges, edge_cells = (
        np.ones((2, 2)),
        np.empty((times.size, 2, 2)),
        np.empty((times.size, 2), np.int64),
    )
    table, weight = tracks.table, surface[WEIGHT]
    synchrotron, compton = min(components & SYNCHROTRON, 1), min(components & INVERSE_COMPTON, 1)
    for zone in range(geometry.size):
        low, high, one_plus_z = tracks.offsets[zone], tracks.offsets[zone + 1], geometry[zone].one_plus_z
        circles, ring_weight = circles_of(geometry[zone]), geometry[zone].weight
        n_pieces = cut_into_pieces(circles, ring_weight > 0, unwidened, pieces)
        y_near, near_cell = nearest_versine(circles[0], 1.0, ring_weight > 0), low
        hints[:] = low
        spreads = table[WIDENING, high - 1] > 1
        if spreads:
            _follow_edges(table, low, high, times, one_plus_z, circles, edges, edge_cells)
        for first in range(0, times.size, _TIMES_AT_ONCE):
            groups, count = min(_TIMES_AT_ONCE, times.size - first), whole(0)
            for group in range(groups):
                time = times[first + group] / one_plus_z
                if spreads:
                    n_pieces = cut_into_pieces(circles, ring_weight > 0, edges[first + group], pieces)
                    y_near = nearest_versine(circles[0], edges[first + group, 0, 0], ring_weight > 0)
                near_cell, fraction = locate(table, near_cell, low, high, time, y_near)
                beam, cell = beam_versine(table, near_cell, fraction, y_near), near_cell
                y_cut = y_near + beam * (tracks.reach[zone] - 1)
                for piece in range(n_pieces):
                    if pieces[piece, Y_NEAR] >= y_cut:
                        continue
                    kind, side, start = pieces[piece, KIND], int(pieces[piece, SIDE]), count
                    scale = beam + max(pieces[piece, Y_NEAR] - y_near, 0.0)
                    count = place_nodes(pieces, piece, rules, scale, y_cut, surface, count)
                    if spreads and kind == RING:
                        cell = edge_cells[first + group, side]
                    for node in range(start, count):
                        if spreads and kind == RING:
                            cell, fraction = _locate_on_ring(
                                table, cell, low, time, circles[side], surface, node
                            )
                        else:
                            slot, y = at(node - ends[group]), surface[Y, at(node)]
                            cell, fraction = locate(table, hints[slot], low, high, time, y)
                            hints[slot] = cell
                        _read_track(table, cell, fraction, surface, node)
                        if moment:
                            sign = 1 - 2 * side
                            lever = _lever(table, cell, fraction, kind, circles[side], surface, node)
                            weight[at(node)] *= sign * lever * (ring_weight if kind == RING else 1.0)
                        elif kind == RING:
                            weight[at(node)] *= ring_weight
                        elif kind == PARTIAL:
                            widening = read(table, WIDENING, cell, fraction)
                            weight[at(node)] *= filled_arc(circles[side], widening, surface[Y, at(node)])
                ends[group + 1] = count
            _boost(surface, count, layout, math.log(one_plus_z), nodes)
            _blend_rows(surface[_LOG_AGE], count, tracks, zone, nodes, rows)
            for group in range(groups):
                stop = starts[first + group + 1]
                for block in range(starts[first + group], stop, FREQUENCIES):
                    for j in range(FREQUENCIES):
                        place = (log_nu[at(min(block + j, stop - 1))] - layout.syn_start) / layout.nu_step
                        channels[PLACE, j] = channels[PLACE, FREQUENCIES + j] = place
                    span = ends[group], ends[group + 1]
                    sum_nodes(seds, abrupt, channels, nodes, rows, weight, span, probes, sums)
                    for j in range(min(FREQUENCIES, stop - block)):
                        total = synchrotron * sums[j] + compton * sums[FREQUENCIES + j]
                        out[at(owner[zone]), at(order[at(block + j)])] += total


@jit_borrowing
def _follow_edges(
    table: Floats,
    low: int,
    high: int,
    times: Floats,
    one_plus_z: float,
    circles: tuple[Circle, Circle],
    edges: Floats,
    cells: Integers,
) -> None:
    """By time and side: the widening at the circle's nearest and farthest point, and the former's cell."""
    for side in range(2):
        for end in range(2):
            cell = high - 2
            for i in range(times.size - 1, -1, -1):
                time = times[i] / one_plus_z
                cell, fraction, _ = locate_spreading(table, cell, low, time, circles[side], 1.0 - 2 * end)
                edges[i, side, end] = read(table, WIDENING, cell, max(fraction, 0.0))
                if end == 0:
                    cells[i, side] = cell


@jit_inline
def _locate_on_ring(
    table: Floats, cell: int, low: int, time: float, circle: Circle, surface: Floats, node: int
) -> tuple[int, float]:
    """A node of a spreading ring keeps its azimuth, and takes its angle and its width from its own radius."""
    cell, fraction, crowding = locate_spreading(table, cell, low, time, circle, surface[COS_AZIMUTH, node])
    widening = read(table, WIDENING, cell, fraction)
    surface[Y, node] = versine_on(circle, widening, surface[COS_AZIMUTH, node])
    surface[WEIGHT, node] *= widening * crowding
    return cell, fraction


@jit_inline
def _read_track(table: Floats, cell: int, fraction: float, surface: Floats, node: int) -> None:
    """The shell's state where the light of a node left it."""
    i = at(node)
    surface[_LOG_AGE, i], surface[_LOG_U, i] = (
        read(table, LOG_AGE, cell, fraction),
        read(table, LOG_U, cell, fraction),
    )
    surface[_LOG_POWER, i] = read(table, LOG_POWER, cell, fraction)
    surface[_LOG_TOP, i] = read(table, LOG_TOP, cell, fraction)


@jit_borrowing
def _lever(
    table: Floats, cell: int, fraction: float, kind: float, circle: Circle, surface: Floats, node: int
) -> float:
    """A node's offset on the sky along its circle's axis in light seconds, times the arc that a cap fills."""
    light, widening, y = (
        read(table, LIGHT, cell, fraction),
        read(table, WIDENING, cell, fraction),
        surface[Y, node],
    )
    if kind == RING:
        return light * ring_offset(circle, widening, surface[COS_AZIMUTH, node])
    if kind == PARTIAL:
        return light * math.sqrt(max(y * (2 - y), 0.0)) * math.sin(filled_arc(circle, widening, y))
    return 0.0


@jit_borrowing
def _boost(surface: Floats, count: int, layout: Layout, log_redshift: float, nodes: Singles) -> None:
    """Fold delta^4 and the power into the weights, and find how far each node shifts the SED's columns."""
    y, weight, log_power, log_top = surface[Y], surface[WEIGHT], surface[_LOG_POWER], surface[_LOG_TOP]
    log_u, syn_shift, ic_shift = surface[_LOG_U], nodes[SYN_SHIFT], nodes[IC_SHIFT]
    for i in range(count):
        u = exp(log_u[i])
        y[i] = -log(1 / (u + math.sqrt(1 + u * u)) + u * y[i])
    log_delta = y
    for i in range(count):
        weight[i] *= exp(log_power[i] + 4 * log_delta[i] - HEADROOM)
    for i in range(count):
        shift = log_redshift - log_delta[i]
        syn_shift[i] = shift / layout.nu_step
        ic_shift[i] = (shift + layout.syn_start - layout.ic_start - log_top[i]) / layout.nu_step


@jit_borrowing
def _blend_rows(age: Floats, count: int, tracks: Tracks, zone: int, nodes: Singles, rows: Integers) -> None:
    """The first of the four SEDs around each node's age, and their weights."""
    step, first_row, first_node = tracks.grid.step, tracks.grid.rows[zone], tracks.grid.first[zone]
    last = float(tracks.grid.rows[zone + 1] - first_row - 4)
    a, b, c, d = nodes[BLEND], nodes[BLEND + 1], nodes[BLEND + 2], nodes[BLEND + 3]
    for i in range(count):
        place = age[i] / step - (first_node + 1)
        row = np.floor(place if place > 0 else 0.0)
        row = row if row < last else last
        rows[i], age[i] = first_row + np.int32(row), place - row
    for i in range(count):
        a[i], b[i], c[i], d[i] = cubic_weights(age[i])
