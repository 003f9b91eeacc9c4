"""Learns a rough model's error across one posterior, from samples that a better one has recomputed."""

from typing import NamedTuple

import numpy as np

from tevglow.fitting.priors.distributions import Array

PILOT_SAMPLES = 96  # enough for a first correction
_MOST_SAMPLES = 700
_MOST_PATTERNS = 10
_LENGTHS = (0.7, 1.4)  # of the kernel, as multiples of the samples' radius
_NOISES = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 1e2)


class Correction(NamedTuple):
    """ln(better / rough) for every row: a few patterns, whose strengths come from kernel regression."""

    centre: Array
    scaling: Array
    anchors: Array
    coefficients: Array  # (anchors, patterns)
    bounds: Array  # of each pattern's strength: nothing is extrapolated
    patterns: Array  # (patterns, rows)
    offset: Array
    floor: Array  # fluxes far below the errors do not matter

    def apply(self, points: Array, predicted: Array, instead_of: "Correction | None" = None) -> Array:
        """`instead_of` is a correction that the predictions already hold."""
        log_ratio = self._log_ratio(points) - (0 if instead_of is None else instead_of._log_ratio(points))
        return np.maximum((predicted + self.floor) * np.exp(log_ratio) - self.floor, 0)

    def _log_ratio(self, points: Array) -> Array:
        strengths = _kernel((points - self.centre) @ self.scaling, self.anchors) @ self.coefficients
        return self.offset + np.clip(strengths, *self.bounds) @ self.patterns


def learn_correction(points: Array, better: Array, rough: Array, errors: Array) -> Correction:
    """`better` and `rough` are the predictions at `points`. Leave-one-out errors choose the smoothing."""
    distinct = np.sort(np.unique(points[:, 0], return_index=True)[1])
    chosen = distinct[np.linspace(0, distinct.size - 1, min(distinct.size, _MOST_SAMPLES)).astype(int)]
    points, floor = points[chosen], 0.1 * errors
    log_ratio = np.log((better[chosen] + floor) / (rough[chosen] + floor))
    offset = log_ratio.mean(axis=0)
    importance = np.clip(better[chosen].mean(axis=0) / errors, 0.1, 300)
    strengths, sizes, patterns = np.linalg.svd((log_ratio - offset) * importance, full_matrices=False)
    strengths, patterns = (strengths * sizes)[:, :_MOST_PATTERNS], patterns[:_MOST_PATTERNS] / importance

    # The error varies on the scale of the physics, so the thin directions of a posterior hardly count.
    centre = points.mean(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    whiten = axes / np.sqrt(np.abs(variances) + 0.3 * variances.mean() + 1e-20)
    whiten = whiten / np.sqrt(np.square((points - centre) @ whiten).sum(axis=1).mean() + 1e-20)

    best: tuple[float, Array, Array] = (np.inf, whiten, np.zeros_like(strengths))
    for length in _LENGTHS:
        anchors = (points - centre) @ whiten / length
        spectrum, basis = np.linalg.eigh(_kernel(anchors, anchors))
        projected, squares = basis.T @ strengths, basis * basis
        for noise in _NOISES:
            inverse = 1 / (np.maximum(spectrum, 0) + noise)
            coefficients = basis @ (inverse[:, None] * projected)
            left_out = float(np.square(coefficients / (squares @ inverse)[:, None]).sum())
            if left_out < best[0]:
                best = (left_out, whiten / length, coefficients)
    _, scaling, coefficients = best
    bounds = 1.5 * np.array([strengths.min(axis=0), strengths.max(axis=0)])
    return Correction(
        centre, scaling, (points - centre) @ scaling, coefficients, bounds, patterns, offset, floor
    )


def _kernel(points: Array, anchors: Array) -> Array:
    """A linear term and a rational quadratic one."""
    products = points @ anchors.T
    halves = (points * points).sum(axis=1)[:, None] / 2 + (1 + (anchors * anchors).sum(axis=1) / 2)
    return products + 1 / (halves - products)
