"""Metropolis-Hastings proposals from a learned mixture."""

import math
from typing import Any, NamedTuple

import emcee
import numpy as np

from tevglow.fitting.priors.coordinates import Coordinates
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.sampling.mixture import Mixture
from tevglow.fitting.sampling.mixture_fit import near_miss_weights
from tevglow.fitting.sampling.posterior import Posterior

_SMALLEST_STEP, _LARGEST_STEP = 0.15, 0.8
_DRAWS = 2  # a walker, in a move without the emulator
_TRIES = 4  # a walker, in each jump on the emulator
_LOCAL_STEPS = 2  # between two jumps


def fresh_points(mixture: Mixture, coordinates: Coordinates, rng: np.random.Generator, size: int) -> Array:
    """Draws inside the prior. Leaving out the others only scales the density, which no ratio notices."""
    kept = np.empty((0, mixture.order.shape[1]))
    for _ in range(50):
        points = mixture.sample(rng, int(1.2 * (size - len(kept))) + 64)
        kept = np.concatenate([kept, points[coordinates.allows(points)]])
        if len(kept) >= size:
            return kept[:size]
    return np.concatenate([kept, mixture.sample(rng, size - len(kept))])


def nearby_points(
    mixture: Mixture, points: Array, rng: np.random.Generator, shares: Array | None = None
) -> tuple[Array, Array]:
    """Local proposals and their step sizes. They free a walker from a spot that the mixture underrates.

    A step is spent on some of the axes only: then those that the mixture follows well can go further.
    """
    size, share = rng.random((2, len(points), 1))
    steps = _SMALLEST_STEP * (_LARGEST_STEP / _SMALLEST_STEP) ** size
    share = np.maximum(points.shape[1] ** -np.sqrt(share), steps**2)
    by_axis = (rng.random(points.shape) < share) * steps / np.sqrt(share)
    shares = mixture.locate(points)[0] if shares is None else shares
    return mixture.nudge(rng, points, shares, np.minimum(by_axis, 1)), steps[:, 0]


def metropolis(log_ratio: Array, rng: np.random.Generator) -> np.ndarray:
    """Which proposals are accepted, given the logarithms of their acceptance ratios."""
    return log_ratio > -rng.standard_exponential(log_ratio.size)


class MixtureMove(emcee.moves.Move):
    """For every walker a local step, then a few independent draws, each accepted or refused in turn.

    The draws do not depend on the walkers, so one call of the model serves the whole move.
    """

    def __init__(self, posterior: Posterior, mixture: Mixture, rng: np.random.Generator) -> None:
        self.posterior, self.mixture, self.rng = posterior, mixture, rng
        self.near_misses: list[tuple[Array, Array]] = []

    def propose(self, model: Any, state: Any) -> tuple[Any, Any]:
        """For emcee: the walkers' next `state`, and which of them moved."""
        walkers, rng = len(state.coords), self.rng
        fresh = fresh_points(self.mixture, self.posterior.coordinates, rng, _DRAWS * walkers)
        proposed = np.concatenate([nearby_points(self.mixture, state.coords, rng)[0], fresh])
        points = np.concatenate([state.coords, proposed])
        log_density = np.concatenate([state.log_prob, self.posterior.log_density(proposed)])
        # Both kinds of proposal are reversible with respect to the mixture, so one ratio decides them.
        excess = log_density - self.mixture.log_density(points)
        current = np.arange(walkers)
        for offered in np.arange(walkers, len(points)).reshape(-1, walkers):
            log_ratio = excess[offered] - excess[current]
            accepted = metropolis(log_ratio, rng)
            self.near_misses.append((points[offered[~accepted]], near_miss_weights(log_ratio[~accepted])))
            current = np.where(accepted, offered, current)
        return emcee.State(points[current], log_prob=log_density[current]), current >= walkers


class _Walkers(NamedTuple):
    points: Array
    shares: Array  # of the mixture's components
    density: Array  # the emulator's log density
    excess: Array  # of that over the mixture's

    def take(self, rows: Any) -> "_Walkers":
        return _Walkers(*(column[rows] for column in self))

    def accept(self, offered: "_Walkers", accepted: np.ndarray) -> None:
        for own, other in zip(self, offered, strict=True):
            own[accepted] = other[accepted]


class DelayedAcceptanceMove(emcee.moves.Move):
    """Delayed acceptance: each walker runs a sub-chain on the emulator, and the model judges its end.

    A sub-chain alternates independent jumps with local steps. It is symmetric, hence reversible
    with respect to the emulator, and only the emulator's error enters the ratio.
    """

    def __init__(
        self,
        posterior: Posterior,
        emulated: Posterior,
        mixture: Mixture,
        substeps: int,
        rng: np.random.Generator,
    ) -> None:
        self.posterior, self.emulated, self.mixture = posterior, emulated, mixture
        self.substeps, self.rng = substeps, rng
        self.near_misses: list[tuple[Array, Array]] = []
        self.errors: list[Array] = []  # of the emulator, in log density

    def propose(self, model: Any, state: Any) -> tuple[Any, Any]:
        """For emcee: the walkers' next `state`, and which sub-chains were accepted."""
        rng, shape = self.rng, (self.substeps + 1, len(state.coords), _TRIES)
        stock = self._locate(fresh_points(self.mixture, self.emulated.coordinates, rng, math.prod(shape)))
        here = self._locate(state.coords.copy())
        error_before = state.log_prob - here.density
        for substep, rows in enumerate(np.arange(math.prod(shape)).reshape(shape)):
            for _ in range(_LOCAL_STEPS if substep else 0):
                self._step(here)
            self._jump(here, stock, rows)

        log_density = self.posterior.log_density(here.points)
        self.errors.append(log_density - here.density)
        accepted = metropolis(self.errors[-1] - error_before, rng)
        points = np.where(accepted[:, None], here.points, state.coords)
        return emcee.State(points, log_prob=np.where(accepted, log_density, state.log_prob)), accepted

    def _locate(self, points: Array) -> _Walkers:
        shares, log_mixture = self.mixture.locate(points)
        density = np.maximum(self.emulated.log_density(points), -1e300)
        return _Walkers(points, shares, density, density - log_mixture)

    def _step(self, here: _Walkers) -> None:
        offered = self._locate(nearby_points(self.mixture, here.points, self.rng, here.shares)[0])
        log_ratio = offered.excess - here.excess
        self.near_misses.append((offered.points, near_miss_weights(log_ratio)))
        here.accept(offered, metropolis(log_ratio, self.rng))

    def _jump(self, here: _Walkers, stock: _Walkers, rows: np.ndarray) -> None:
        """Multiple-try Metropolis. `rows` of the stock, (walkers, tries), are independent draws."""
        table = stock.excess[rows]
        chosen = np.arange(len(table)), (table + self.rng.gumbel(size=table.shape)).argmax(axis=1)
        forth = np.logaddexp.reduce(table, axis=1)
        table[chosen] = here.excess
        log_ratio = forth - np.logaddexp.reduce(table, axis=1)
        here.accept(stock.take(rows[chosen]), metropolis(log_ratio, self.rng))
