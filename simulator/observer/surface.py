"""Quadrature over the part of an equal-arrival-time surface that a zone covers.

A node is y = 1 - cos(angle to the line of sight), and its weight is dy times the share of that circle which
the zone fills. Nodes crowd towards the zone's nearest point, on the scale `beam` over which emission fades.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tevglow.simulator.numerics.compiled import Floats, jit_borrowing, jit_inline, whole
from tevglow.simulator.observer.tracks import Circle, versine_on

# Columns of a zone's pieces, and their kinds. SIDE is 0 in the jet and 1 in the counter-jet.
KIND, Y_NEAR, Y_FAR, SIDE = range(4)
FULL, PARTIAL, RING = 0.0, 1.0, 2.0
MOST_PIECES = 6
_RING_NODES = 9
# The first rows of a table of nodes.
Y, WEIGHT, COS_AZIMUTH = range(3)


class Rules(NamedTuple):
    """Nodes (first row) and weights (second row)."""

    full: Floats  # Gauss-Legendre on (0, 1)
    partial: Floats  # tan^2(psi / 2) for Gauss-Legendre on (0, pi)
    ring: Floats  # tan^2(psi / 2) for the midpoint rules on (0, pi): ring[n - 1] is that of n nodes


@cache
def quadrature_rules(resolution: float) -> Rules:
    # Fewer than ten nodes on a full cap would save little, and cost several per cent.
    nodes, weights = np.polynomial.legendre.leggauss(round(10 * max(resolution, 1)))
    full = np.array([(nodes + 1) / 2, weights / 2])
    nodes, weights = np.polynomial.legendre.leggauss(round(14 * resolution))
    partial = np.array([np.tan((nodes + 1) * np.pi / 4) ** 2, weights / 2])
    most = round(_RING_NODES * resolution)
    ring = np.zeros((most, 2, most))
    for count, rule in enumerate(ring, start=1):
        rule[0, :count], rule[1] = np.tan((np.arange(count) + 0.5) * np.pi / (2 * count)) ** 2, 1 / count
    return Rules(full, partial, ring)


@jit_inline
def _add_piece(pieces: Floats, count: int, kind: float, near: float, far: float, side: int) -> int:
    pieces[count, KIND], pieces[count, Y_NEAR], pieces[count, Y_FAR], pieces[count, SIDE] = (
        kind,
        near,
        far,
        side,
    )
    return count + 1


@jit_borrowing
def cut_into_pieces(circles: tuple[Circle, Circle], ring: bool, widening: Floats, pieces: Floats) -> int:
    """Split a zone and its counter-jet into ranges of y over which the filled share is smooth.

    `widening[side]` holds that of the circle's nearest and farthest point, each at its own radius.
    """
    count = whole(0)
    if circles[0].size >= 2:
        return _add_piece(pieces, count, FULL, 0.0, 2.0, whole(0))
    for side in range(2):
        circle, at_near, at_far = circles[side], widening[side, 0], widening[side, 0 if ring else 1]
        near, far = versine_on(circle, at_near, 1.0), versine_on(circle, at_far, -1.0)
        if ring:
            count = _add_piece(pieces, count, RING, near, far, side)
            continue
        if circle.size * at_near > circle.y_axis:
            count = _add_piece(pieces, count, FULL, 0.0, near, side)
        if far > near and circle.sin_axis > 1e-12:
            count = _add_piece(pieces, count, PARTIAL, near, far, side)
        if circle.size * at_far > 2 - circle.y_axis:
            count = _add_piece(pieces, count, FULL, far, 2.0, side)
    return count


@jit_inline
def place_nodes(
    pieces: Floats, piece: int, rules: Rules, beam: float, y_cut: float, nodes: Floats, count: int
) -> int:
    """Append one piece's nodes up to `y_cut` to the rows of `nodes`; return the new count.

    The weights still lack the share of each circle that a cap fills, and a ring's own weight.
    """
    kind, near, far = pieces[piece, KIND], pieces[piece, Y_NEAR], pieces[piece, Y_FAR]
    span = (far if kind == RING else min(far, y_cut)) - near
    if kind == FULL:
        # Even steps in r / r_near, were the shell coasting.
        extent = span / (beam + span)
        for i in range(rules.full.shape[1]):
            stretch = 1 / (1 - extent * rules.full[0, i])
            nodes[Y, count] = near + beam * (stretch - 1)
            nodes[WEIGHT, count] = rules.full[1, i] * extent * beam * stretch * stretch
            count += 1
        return count
    # y = near + span sin^2(phi / 2) removes the square roots at both ends; tan(phi / 2) = c tan(psi / 2).
    c2 = beam / (beam + span)
    # The more alike a ring's near and far side look, the faster its rule converges.
    most, root = len(rules.ring), math.sqrt(c2)
    size = (
        min(int(most * (0.12 + 1.25 * math.sqrt(1 - root))) + 1, most)
        if kind == RING
        else rules.partial.shape[1]
    )
    rule = rules.ring[size - 1] if kind == RING else rules.partial
    for i in range(size):
        cos2 = 1 / (1 + c2 * rule[0, i])
        nodes[Y, count], nodes[COS_AZIMUTH, count] = near + span * (1 - cos2), 2 * cos2 - 1
        if nodes[Y, count] > y_cut:
            break
        nodes[WEIGHT, count] = rule[1, i] * root * (1 + rule[0, i]) * cos2
        if kind == PARTIAL:
            nodes[WEIGHT, count] *= span * math.sqrt(cos2 * (1 - cos2))
        count += 1
    return count


@jit_inline
def filled_arc(circle: Circle, widening: float, y: float) -> float:
    """Half the angle, about the line of sight, over which the circle at versine y lies inside a cap."""
    across = circle.sin_axis * math.sqrt(max(y * (2 - y), 1e-300))
    cosine = (circle.y_axis + y - circle.y_axis * y - circle.size * widening) / across
    return math.acos(min(max(cosine, -1.0), 1.0))


@jit_inline
def ring_offset(circle: Circle, widening: float, cos_azimuth: float) -> float:
    """Where a point of a ring lies on the sky, along its own projected axis and in units of the radius."""
    size = circle.size * widening
    return (1 - size) * circle.sin_axis - math.sqrt(size * (2 - size)) * (1 - circle.y_axis) * cos_azimuth
