"""The density that the search and the sampler explore, and the account of what that costs."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from tevglow.fitting.priors.coordinates import Coordinates
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.priors.joint import Values

# The share of a typical fit that is done when each stage begins.
_STAGES = {"searching": (0.0, 0.35), "sampling": (0.35, 0.8), "validating": (0.8, 0.97), "done": (1.0, 1.0)}


class Progress(NamedTuple):
    """What the `progress` callback of a fit is told."""

    stage: str  # "searching", "sampling", "validating" or "done"; a failed validation goes back to sampling
    fraction: float  # of the whole fit, roughly; it never falls
    evaluations: int


@dataclass
class Work:
    """Counts evaluations against a limit, which unlike a time limit ends a fit at the same point anywhere."""

    limit: float
    callback: Callable[[Progress], object] | None = None
    spent: float = 0
    counts: dict[str, int] = field(
        default_factory=lambda: dict.fromkeys(("sketch", "surrogate", "solver"), 0)
    )
    stage: str = "searching"
    fraction: float = 0.0

    @property
    def exhausted(self) -> bool:
        """Whether the limit has been reached."""
        return self.spent >= self.limit

    def spend(self, kind: str, count: int, cost: float = 1) -> None:
        """Count evaluations of one `kind` of model, each of which costs `cost` of the surrogate's."""
        self.spent += count * cost
        self.counts[kind] += count
        self.report(self.stage)

    def report(self, stage: str, done: float = 0.0) -> None:
        """Tell the callback that the share `done` of a `stage` is finished."""
        start, end = _STAGES[stage]
        self.stage, self.fraction = stage, max(self.fraction, start + (end - start) * min(done, 1.0))
        if self.callback is not None:
            self.callback(Progress(stage, self.fraction, self.counts["surrogate"] + self.counts["solver"]))


class Scoring(Protocol):
    """What the sampler needs of a likelihood. Each takes the predictions of many draws."""

    @property
    def parameters(self) -> Collection[str]:
        """The names that the likelihood alone reads, such as a scatter. No prediction depends on them."""

    def log_likelihood(self, predicted: Array, values: Values) -> Array:
        """ln L of each draw, from predictions (draws, rows) and the draws' parameters."""

    def guide(self, predicted: Array) -> Array:
        """A broad, forgiving log-likelihood, which leads the search towards the data."""

    def deviations(self, predicted: Array, values: Values) -> Array:
        """Rows whose sum of squares is -2 ln L, up to a constant."""


@dataclass(frozen=True)
class Posterior:
    """Prior times likelihood, on the unit box. `predict` gives (draws, rows) in the data's units."""

    coordinates: Coordinates
    likelihood: Scoring
    predict: Callable[[Values], Array]
    work: Work
    batch: int = 256  # points at a time
    draft: Callable[[Values], Array] | None = None  # a cheaper and rougher `predict`, for searches

    def log_density(self, points: Array) -> Array:
        """ln(prior x likelihood) at `points`, which is (points, dim); -inf outside the prior."""
        return self.path_densities(points, guided=False)[:, -1]

    def path_densities(self, points: Array, guided: bool = True) -> Array:
        """Log densities, in columns: the prior, the prior times the guide if asked for, and the posterior."""
        log_prior, every_value = self.coordinates.prior_and_values(points)
        densities = np.repeat(log_prior[:, None], 2 + guided, axis=1)
        inside = np.flatnonzero(np.isfinite(log_prior))
        for start in range(0, inside.size, self.batch):
            rows = inside[start : start + self.batch]
            values = {name: column[rows] for name, column in every_value.items()}
            predicted = self._predict_at(points[rows], values)
            densities[rows, -1] += self.likelihood.log_likelihood(predicted, values)
            if guided:
                densities[rows, 1] += self.likelihood.guide(predicted)
        return np.where(np.isnan(densities), -np.inf, densities)

    def _predict_at(self, points: Array, values: Values) -> Array:
        return self.predict(values)
