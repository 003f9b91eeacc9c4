"""The unit box in which the posterior is sampled. The mixture then straightens the degeneracies within it."""

from typing import Any

import numpy as np

from tevglow.fitting.priors.distributions import Array, LogUniform, Sometimes, Uniform, Values
from tevglow.fitting.priors.joint import JointPrior, densest


class Coordinates:
    """Each axis spans one prior's range. Fluxes are near power laws, so most axes are logarithmic.

    With injection, the axis of e_iso holds e_iso + e_inj. Late data fix that sum, and say little about its
    first part unless they show the plateau's start.
    """

    def __init__(self, prior: JointPrior) -> None:
        self.prior, self.names = prior, prior.names
        free = list(prior.free.values())
        # The viewing angle acts through its ratio to the jet's angle. An offset lets a logarithm reach zero.
        self._logarithmic = np.array(
            [
                prior.describe(name).logarithmic or name == "theta_obs" or isinstance(one, Sometimes)
                for name, one in prior.free.items()
            ]
        )
        self._offsets = np.array([0 if one.low > 0 else 0.02 * float(one.quantile(0.5)) for one in free])
        self._total_energy = {"e_iso", "e_inj_ratio"} <= set(self.names)
        self._starts, ends = self._flatten({name: [one.low, one.high] for name, one in prior.free.items()})
        self._lengths = ends - self._starts
        # Along the other axes the prior's density is 1.
        self._uneven = [
            axis
            for axis, (one, logarithmic) in enumerate(zip(free, self._logarithmic, strict=True))
            if not isinstance(one, LogUniform if logarithmic else Uniform)
            or (self._total_energy and self.names[axis] == "e_iso")
        ]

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
        values = dict(zip(self.names, flat, strict=True))
        if self._total_energy:
            values["e_iso"] /= 1 + values["e_inj_ratio"]
        return values

    def log_prior(self, points: Array) -> Array:
        """The prior's density in the box, and -inf outside it."""
        return self.prior_and_values(points)[0]

    def prior_and_values(self, points: Array) -> tuple[Array, dict[str, Array]]:
        """`log_prior` and `values` together."""
        inside = _in_box(points)
        values = self.values(np.where(inside[:, None], points, 0.5))
        log_prior = np.where(inside & self.prior.allows(values), 0.0, -np.inf)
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
        if self.prior.cuts or self._total_energy:
            return np.isfinite(self.log_prior(points))
        return _in_box(points)

    def sample_prior(self, rng: np.random.Generator, size: int) -> Array:
        """`size` points in the box, drawn from the prior."""
        return self.points(self.prior.sample(rng, size))

    def _flatten(self, values: Values) -> Array:
        rows = np.array([values[name] for name in self.names], float).T
        if self._total_energy:
            rows[..., self.names.index("e_iso")] *= np.add(1, values["e_inj_ratio"])
        return np.log(rows + self._offsets, out=rows, where=self._logarithmic)

    def _n0_share(self, k: Any) -> Array:
        """How much of the range of log n0 is open at this k. The axis spans only that."""
        axis = self.names.index("n0")
        return np.minimum((np.log(densest(k)) - self._starts[axis]) / self._lengths[axis], 1)


def _in_box(points: Array) -> Any:
    return ((points > 0) & (points < 1)).all(axis=1)
