"""An emulator of one fit's predictions, learned on the way from the evaluations that the fit has paid for.

It is some thirty times cheaper than the surrogate. It leads the search and suggests moves, but the model
accepts or refuses every one of them, so a bad emulator costs time and not accuracy.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.priors.joint import Values
from tevglow.fitting.sampling import perceptron
from tevglow.fitting.sampling.posterior import Posterior
from tevglow.simulator.numerics.compiled import Singles, jit
from tevglow.simulator.numerics.vector import exp

EMULATOR_COST = 0.04  # what one evaluation counts as, towards `max_evaluations`
_MOST_PATTERNS = 20
_MOST_EXAMPLES, _FEWEST_EXAMPLES, _MOST_NUMBERS = 10_000, 1500, 20_000_000
_BEST_PRECISION = 0.03  # no row counts as more precise than this, lest it take all the attention
_HIGHEST_LEVEL = 40.0
_HIGHEST_RATIO = math.sinh(_HIGHEST_LEVEL)
_FIRST_RATE, _RATE = 0.03, 0.012


class Network(NamedTuple):
    """From points in the unit box to levels, asinh(prediction / error): a sum of a few patterns."""

    centre: Array
    scaling: Array
    offset: Singles
    patterns: Singles  # (patterns, rows)
    layers: list[Singles]

    def levels(self, points: Array) -> Singles:
        """(points, rows), for `points` in the unit box."""
        inputs = ((points - self.centre) * self.scaling).astype(np.float32)
        return perceptron.forward(self.layers, inputs) @ self.patterns + self.offset


@dataclass(frozen=True, kw_only=True)
class _Emulated(Posterior):
    """Its network reads points of the box, which spares the way to the values and back."""

    at_points: Callable[[Array], Array]

    def _predict_at(self, points: Array, values: Values) -> Array:
        return self.at_points(points)


class Emulator:
    """Keeps the examples, and the latest emulator of them."""

    def __init__(self, errors: Array, points: Array, levels: Singles) -> None:
        self.errors, self.network = errors, cast(Network | None, None)
        self.keep(points, levels)

    @classmethod
    def blank(cls, errors: Array, dim: int) -> "Emulator":
        """Untrained, for `dim` parameters and rows with these 1 sigma `errors`, in the predictions' units."""
        return cls(errors, np.empty((0, dim)), np.empty((0, errors.size), np.float32))

    def keep(self, points: Array, levels: Singles) -> None:
        """Makes these the examples."""
        self._batches = deque([(points, levels)])
        self._count = len(points)

    def examples(self) -> tuple[Array, Singles]:
        """The points and levels of the latest examples, the oldest first."""
        if len(self._batches) > 1:
            parts = zip(*self._batches, strict=True)
            self.keep(*(np.concatenate(part)[-self._capacity :] for part in parts))
        return self._batches[0]

    def recording(self, posterior: Posterior) -> Posterior:
        """The same posterior, whose every evaluation becomes an example."""

        def predict(values: Values) -> Array:
            predicted = posterior.predict(values)
            self._batches.append((posterior.coordinates.points(values), self._levels_of(predicted)))
            self._count += len(predicted)
            while self._count - len(self._batches[0][0]) >= self._capacity:
                self._count -= len(self._batches.popleft()[0])
            return predicted

        return replace(posterior, predict=predict)

    def approximate(self, posterior: Posterior) -> Posterior:
        """The posterior according to the emulator as it is now."""
        network = self.network
        assert network is not None

        def at_points(points: Array) -> Array:
            posterior.work.spend("sketch", len(points), EMULATOR_COST)
            return _predictions_of(network.levels(points), self.errors)

        def predict(values: Values) -> Array:
            return at_points(posterior.coordinates.points(values))

        return _Emulated(**vars(replace(posterior, predict=predict)), at_points=at_points)

    def revise(self, correct: Callable[[Array, Array], Array]) -> None:
        """Applies a correction, a function of points and predictions, to the examples."""
        points, levels = self.examples()
        self.keep(points, self._levels_of(correct(points, _predictions_of(levels, self.errors))))

    def copy_from(self, other: "Emulator") -> None:
        """Take over the examples and the network of an emulator of the same predictions."""
        self.keep(*other.examples())
        self.network = other.network

    def forget(self) -> None:
        """Drop the examples. The network stays, as a start for the next."""
        points, levels = self.examples()
        self.keep(points[:0], levels[:0])

    def learn(self, posterior: Posterior, rng: np.random.Generator, steps: int, latest: int) -> None:
        """Carries on training, with most attention on what resembles the `latest` examples."""
        points, levels = self.examples()
        offset = np.median(levels[-latest:], axis=0)
        importance = 1 / np.hypot(1 / np.cosh(offset), _BEST_PRECISION)
        changes = (levels - offset) * importance
        distances = np.linalg.norm(changes, axis=1)
        reach = max(float(np.quantile(distances[-latest:], 0.8)), 1.0)
        weights = 1 / (1 + (distances / (2 * reach)) ** 2)

        some = rng.choice(len(weights), 400, p=weights / weights.sum())
        basis = _principal_axes(changes[some] * np.sqrt(weights[some, None]))
        centre = weights @ points / weights.sum()
        spread = np.sqrt(weights @ np.square(points - centre) / weights.sum()) + 1e-9
        ignored = posterior.likelihood.parameters
        scaling = np.array([name not in ignored for name in posterior.coordinates.names]) / spread
        new = Network(centre, scaling, offset, basis * reach / importance, [])
        inputs, targets = ((points - centre) * scaling).astype(np.float32), changes @ basis.T / reach
        if self.network is None:
            layers, rate = perceptron.new_layers(centre.size, len(basis), rng), _FIRST_RATE
        else:
            layers, rate = _carried_over(self.network, new, (basis * importance).T / reach), _RATE
            # Walkers stick where the emulator is worst, so those examples come up more often.
            misses = np.linalg.norm(perceptron.forward(layers, inputs) - targets, axis=1)
            weights = weights * np.clip(misses / (np.median(misses[-latest:]) + 1e-9), 0.7, 3)
        self.network = new._replace(
            layers=perceptron.train(layers, inputs, targets, weights, rng, steps, rate)
        )

    @property
    def _capacity(self) -> int:
        return int(np.clip(_MOST_NUMBERS // self.errors.size, _FEWEST_EXAMPLES, _MOST_EXAMPLES))

    def _levels_of(self, predicted: Array) -> Singles:
        ratios = np.clip(predicted / self.errors, -_HIGHEST_RATIO, _HIGHEST_RATIO).astype(np.float32)
        return np.arcsinh(np.nan_to_num(ratios, copy=False))


@jit
def _predictions_of(levels: Singles, errors: Array) -> Array:
    predicted = np.empty(levels.shape)
    for point in range(len(levels)):
        for row in range(errors.size):
            level = levels[point, row]
            growth = exp(_HIGHEST_LEVEL if abs(level) > _HIGHEST_LEVEL else abs(level))
            predicted[point, row] = math.copysign(growth - 1 / growth, level) * errors[row] / 2
    return predicted


def _principal_axes(rows: Singles) -> Singles:
    """Orthonormal rows, the most important first."""
    rows64 = rows.astype(float)
    if rows.shape[1] <= len(rows):
        axes = np.linalg.eigh(rows64.T @ rows64)[1][:, ::-1][:, :_MOST_PATTERNS]
    else:
        axes = np.linalg.qr(rows64.T @ np.linalg.eigh(rows64 @ rows64.T)[1][:, ::-1][:, :_MOST_PATTERNS])[0]
    return np.ascontiguousarray(axes.T, dtype=np.float32)


def _carried_over(old: Network, new: Network, projection: np.ndarray) -> list[Singles]:
    """The old function, in the new emulator's units. `projection` turns levels into its outputs."""
    first, *middle, last = (layer.astype(float) for layer in old.layers)
    first[-1] += ((new.centre - old.centre) * old.scaling) @ first[:-1]
    first[:-1] *= (old.scaling / np.where(new.scaling > 0, new.scaling, 1))[:, None]
    last = last @ (old.patterns @ projection)
    last[-1] += (old.offset - new.offset) @ projection
    return [layer.astype(np.float32) for layer in (first, *middle, last)]


def spread(errors: Array) -> float:
    """The standard deviation of errors in log density, with the wildest held in check."""
    errors = np.clip(np.nan_to_num(errors), -1e9, 1e9)
    return float(np.clip(errors - np.median(errors), -4, 4).std())
