"""Weighs samples by the solver, which recomputes only as many as a bound on the posterior's error demands.

A correction learned from the recomputed samples predicts the weights of the others, and the next block tests
it. If the predicted weights are off by a fraction s (r.m.s.), no quantity's mean is off by more than s of its
standard deviation, by the Cauchy-Schwarz inequality.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.sampling.correction import Correction, learn_correction
from tevglow.fitting.sampling.posterior import Posterior

# In standard deviations. Only a quantity that follows the weights' errors exactly would reach it.
LARGEST_ERROR = 0.1
_STOPS = (100, 200, 350, 600)  # recomputed samples, after which the bound is tried
_AT_ONCE = 128
_GOLDEN = (math.sqrt(5) - 1) / 2


class Comparison(NamedTuple):
    """Samples, as both models see them."""

    points: Array
    exact: Array  # predictions
    surrogate: Array  # predictions, before any correction
    log_likelihood: Array  # by the solver
    log_ratio: Array  # of that to the likelihood that was sampled

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All the samples of `parts`."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Weighed(NamedTuple):
    """Samples with the solver's likelihood, computed or predicted."""

    points: Array
    log_likelihood: Array
    log_ratio: Array  # of that to the likelihood that was sampled
    comparison: Comparison  # those that the solver recomputed
    error_bound: float  # on the shift of any mean by the predicted weights, in standard deviations


class Referee(NamedTuple):
    """The two models, and the one that was sampled: either of them, or `rough` with the `correction`."""

    rough: Posterior
    exact: Posterior
    sampled: Posterior
    correction: Correction | None
    errors: Array  # of the rows

    def compare(self, points: Array, report: Callable[[int], None] | None = None) -> Comparison:
        """Both models at `points`. `report` hears how many are done."""
        parts = []
        for start in range(0, len(points), _AT_ONCE):
            if report:
                report(start)
            part = points[start : start + _AT_ONCE]
            values = self.exact.coordinates.values(part)
            exact = self.exact.predict(values)
            surrogate = exact if self.rough is self.exact else self.rough.predict(values)
            used = surrogate if self.correction is None else self.correction.apply(part, surrogate)
            true = self._log_likelihood(part, exact)
            assumed = true if self.sampled is self.exact else self._log_likelihood(part, used)
            parts.append(Comparison(part, exact, surrogate, true, _difference(true, assumed)))
        return Comparison.joined(parts)

    def weigh(self, points: Array, log_density: Array, pilot: Comparison | None, every: bool) -> Weighed:
        """Recomputes `every` sample, or else block after block until the error is within `LARGEST_ERROR`.

        log_density: of the samples, by the model that was sampled.
        pilot: earlier samples nearby, from which the first weights are predicted.
        """
        size = len(points)
        assumed = log_density - self.exact.coordinates.log_prior(points)
        # Each block is spread evenly over the walkers and their steps.
        order = np.arange(size) if every else np.argsort(np.arange(size) * _GOLDEN % 1)
        stops = [0, *(stop for stop in _STOPS if stop < size and not every), size]
        log_ratio, blocks, bound = np.zeros(size), list[Comparison](), 0.0
        predicts = len(stops) > 2 and self.sampled is not self.exact
        surrogate = self._surrogate(points) if predicts else np.empty(0)
        for start, stop in pairwise(stops):
            known, rest, block = [pilot, *blocks] if pilot else blocks, order[start:], order[start:stop]
            if predicts and known and stop < size:
                guess = self._predicted(Comparison.joined(known), points[rest], surrogate[rest])
                log_ratio[rest] = _difference(guess, assumed[rest])
            blocks.append(self.compare(points[block], self._reporter(start, size)))
            bound = _error_bound(log_ratio[block], blocks[-1].log_ratio, 1 - stop / size)
            log_ratio[block] = blocks[-1].log_ratio
            if bound <= LARGEST_ERROR:
                break
        comparison, log_likelihood = Comparison.joined(blocks), assumed + log_ratio
        log_likelihood[order[: len(comparison.points)]] = comparison.log_likelihood
        return Weighed(points, log_likelihood, log_ratio, comparison, bound)

    def _reporter(self, before: int, size: int) -> Callable[[int], None]:
        return lambda done: self.exact.work.report("validating", (before + done) / size)

    def _surrogate(self, points: Array) -> Array:
        parts = np.array_split(points, -(-len(points) // _AT_ONCE))
        return np.concatenate([self.rough.predict(self.rough.coordinates.values(part)) for part in parts])

    def _predicted(self, known: Comparison, points: Array, surrogate: Array) -> Array:
        correction = learn_correction(known.points, known.exact, known.surrogate, self.errors)
        return self._log_likelihood(points, correction.apply(points, surrogate))

    def _log_likelihood(self, points: Array, predicted: Array) -> Array:
        return self.exact.likelihood.log_likelihood(predicted, self.exact.coordinates.values(points))


def _difference(true: Array, assumed: Array) -> Array:
    return np.nan_to_num(true - assumed, nan=-np.inf, neginf=-np.inf)


def _error_bound(predicted: Array, true: Array, unchecked_share: float) -> float:
    """The r.m.s. fractional error of weights, given as logarithms, plus two of its own standard errors."""
    if unchecked_share == 0:
        return 0.0
    if not (np.isfinite(predicted).all() and np.isfinite(true).all()):
        return math.inf
    factors = np.exp(true - predicted - np.max(true - predicted))
    squares = np.square(factors / factors.mean() - 1)
    return math.sqrt(unchecked_share * (squares.mean() + 2 * squares.std() / math.sqrt(squares.size)))
