"""Finds the best fit, starting from the samples of the posterior."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from tevglow.fitting.priors.distributions import Array, LogNormal, Normal
from tevglow.fitting.sampling.optimise import find_peaks
from tevglow.fitting.sampling.posterior import Posterior, Scoring
from tevglow.fitting.validation.refinement import Outcome

_STARTS, _FIRST_STEPS, _STEPS = 4, 10, 25


def find_best(outcome: Outcome, exact: Posterior, close: Scoring | None, rng: np.random.Generator) -> Array:
    """The point of highest likelihood, by the solver. Of the priors only the bell-shaped ones pull on it.

    close: stands in for a likelihood with a fitted smooth misfit, whose own peak may lie far from the data.
    """
    coordinates, prior, sampled = exact.coordinates, exact.coordinates.prior, outcome.sampled
    bell = np.array([isinstance(free, Normal | LogNormal) for free in prior.free.values()])

    def penalty(points: Array) -> Array:
        quantiles = prior.to_unit_cube(coordinates.values(points))[:, bell]
        return np.square(ndtri(np.clip(quantiles, 1e-15, 1 - 1e-15))).sum(axis=1) / 2

    points, count = outcome.samples.points, 1 if sampled is exact else _STARTS
    starts = points[np.argsort(penalty(points) - outcome.samples.log_likelihood)[:count]]
    if close is not None:
        sampled, exact = (replace(one, likelihood=close) for one in (sampled, exact))
        # A close fit may be too narrow a peak to hold any sample.
        starts = np.concatenate([starts, points[:: -(-len(points) // count)]])
        closer = find_peaks(sampled, starts, rng, _FIRST_STEPS).points
        starts = closer[np.argsort(-sampled.log_density(closer))[:2]]
    peaks = find_peaks(sampled, starts, rng, _STEPS, prior_pull=np.where(bell, 1.0, 0.1))
    candidates = np.concatenate([starts[:1], peaks.points])
    values = coordinates.values(candidates)
    scores = exact.likelihood.log_likelihood(exact.predict(values), values) - penalty(candidates)
    best = candidates[np.argmax(scores), None]
    if close is not None:
        axis = coordinates.names.index("misfit")
        best[0, axis] = np.median(points[:, axis])
    return best
