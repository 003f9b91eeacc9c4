"""The unit box in which the posterior is sampled. The mixture then straightens the degeneracies within it."""

from typing import Any

import numpy as np

from tevglow.fitting.priors.distributions import (
    Array,
    LogNormal,
    LogUniform,
    Normal,
    Prior,
    Sometimes,
    Uniform,
    Values,
)
from tevglow.fitting.priors.joint import JointPrior, densest


class Coordinates:
    """Each axis spans one prior's range. Fluxes are near power laws, so most axes are logarithmic.

    With injection, the axis of e_iso holds e_iso + e_inj. Late data fix that sum, and say little about its
    first part unless they show the plateau's start. A `Sometimes` has two peaks, so its axis holds quantiles.
    """

    def __init__(self, prior: JointPrior) -> None:
        self.prior, self.names = prior, prior.names
        free = list(prior.free.values())
        self._by_quantile = [axis for axis, one in enumerate(free) if isinstance(one, Sometimes)]
        # The viewing angle acts through its ratio to the jet's angle. An offset lets a logarithm reach zero.
        self._logarithmic = np.array(
            [prior.describe(name).logarithmic or name == "theta_obs" for name in self.names]
        )
        self._logarithmic[self._by_quantile] = False
        self._offsets = np.array([0 if one.low > 0 else 0.02 * float(one.quantile(0.5)) for one in free])
        self._total_energy = {"e_iso", "e_inj_ratio"} <= set(self.names)
        self._starts, ends = self._flatten({name: [one.low, one.high] for name, one in prior.free.items()})
        self._lengths = ends - self._starts
        self._sort_axes()

    def _sort_axes(self) -> None:
        """Along a flat axis the prior's density is 1. The logs of normal ones add up to one quadratic form.

        The others, the uneven ones, ask their prior at every call.
        """
        self._bells, self._uneven = np.zeros((3, len(self.names))), []
        for axis, (name, one) in enumerate(self.prior.free.items()):
            logarithmic, length = self._logarithmic[axis], self._lengths[axis]
            flat = isinstance(one, LogUniform if logarithmic else Uniform | Sometimes)
            bell = None if logarithmic and self._offsets[axis] else _bell_along(one, logarithmic)
            if name == "n0" and self.prior.n0_follows_k:
                bell = None
            if (name == "e_iso" and self._total_energy) or not (flat or bell):
                self._uneven.append(axis)
            elif bell:
                inside = np.clip(bell.mean, bell.low, bell.high)
                peak = float(bell.log_density(inside)) + 0.5 * ((inside - bell.mean) / bell.sigma) ** 2
                centre = (bell.mean - self._starts[axis]) / length
                self._bells[:, axis] = centre, -0.5 * (length / bell.sigma) ** 2, np.log(length) + peak

    def points(self, values: Values) -> Array:
        """(draws, axes): where values of the free parameters lie in the box."""
        points = np.atleast_2d((self._flatten(values) - self._starts) / self._lengths)
        if self.prior.n0_follows_k:
            points[:, self.names.index("n0")] /= self._n0_share(values["k"])
        return np.clip(points, 1e-11, 1 - 1e-11, order="C")

    def values(self, points: Array) -> dict[str, Array]:
        """The inverse of `points`."""
        flat = (points * self._lengths).T
        if self.prior.n0_follows_k:
            n0, k = self.names.index("n0"), self.names.index("k")
            flat[n0] *= self._n0_share(self._starts[k] + flat[k])
        flat = np.add(flat, self._starts[:, None], order="C")
        flat[self._logarithmic] = np.exp(flat[self._logarithmic]) - self._offsets[self._logarithmic, None]
        for axis in self._by_quantile:
            flat[axis] = self.prior.free[self.names[axis]].quantile(flat[axis])
        values = dict(zip(self.names, flat, strict=True))
        if self._total_energy:
            values["e_iso"] /= 1 + values["e_inj_ratio"]
        return values

    def log_prior(self, points: Array) -> Array:
        """The prior's density in the box, and -inf outside it."""
        return self.prior_and_values(points)[0]

    def prior_and_values(self, points: Array) -> tuple[Array, dict[str, Array]]:
        """`log_prior` and `values` together."""
        inside, (centres, curvatures, peaks) = in_box(points), self._bells
        values = self.values(np.where(inside[:, None], points, 0.5))
        log_prior = np.where(inside & self.prior.allows(values), peaks.sum(), -np.inf)
        if curvatures.any():
            log_prior += np.square(points - centres) @ curvatures
        log_prior += self.prior.log_coupling(values)
        for axis in self._uneven:
            name = self.names[axis]
            stretch = values[name] + self._offsets[axis] if self._logarithmic[axis] else 1.0
            if name == "n0" and self.prior.n0_follows_k:
                stretch = stretch * self._n0_share(values["k"])
            log_prior += self.prior.log_density(values, [name])
            log_prior += np.log(stretch * self._lengths[axis])
        return log_prior, values

    def allows(self, points: Array) -> Any:
        """Where the prior is not zero."""
        allowed = in_box(points)
        if self.prior.cuts or self._total_energy:
            values = self.values(np.where(allowed[:, None], points, 0.5))
            allowed &= self.prior.allows(values)
            if self._total_energy:
                energy = self.prior.free["e_iso"]
                allowed &= (values["e_iso"] >= energy.low) & (values["e_iso"] <= energy.high)
        return allowed

    def sample_prior(self, rng: np.random.Generator, size: int) -> Array:
        """`size` points in the box, drawn from the prior."""
        return self.points(self.prior.sample(rng, size))

    def _flatten(self, values: Values) -> Array:
        rows = np.array([values[name] for name in self.names], float).T
        if self._total_energy:
            rows[..., self.names.index("e_iso")] *= np.add(1, values["e_inj_ratio"])
        for axis in self._by_quantile:
            rows[..., axis] = self.prior.free[self.names[axis]].cdf(rows[..., axis])
        return np.log(rows + self._offsets, out=rows, where=self._logarithmic)

    def _n0_share(self, k: Any) -> Array:
        """How much of the range of log n0 is open at this k. The axis spans only that."""
        axis = self.names.index("n0")
        return np.minimum((np.log(densest(k)) - self._starts[axis]) / self._lengths[axis], 1)


def in_box(points: Array) -> Any:
    """Which rows lie strictly inside the unit box."""
    return np.abs(points - 0.5).max(axis=1) < 0.5


def _bell_along(prior: Prior, logarithmic: bool) -> Normal | None:
    """The prior as a normal distribution along its axis, if it is one."""
    if logarithmic:
        return _of_natural_log(prior) if isinstance(prior, LogNormal) else None
    return prior if isinstance(prior, Normal) else None


def _of_natural_log(prior: LogNormal) -> Normal:
    return Normal(np.log(prior.median), prior.dex * np.log(10), np.log(prior.low), np.log(prior.high))
