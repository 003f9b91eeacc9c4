"""Draws of one burst for the hierarchical likelihood: from the density of its fit, or simulated like it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from tevglow.fitting.population.density import fit_density, refit
from tevglow.fitting.population.distributions import Marginal
from tevglow.fitting.population.fits import Burst
from tevglow.fitting.population.hierarchy import Member
from tevglow.fitting.priors.distributions import Array, Prior, Values
from tevglow.fitting.priors.joint import JointPrior, densest

_EDGE = 1e-9  # of a prior, at each end, where normal scores stop
_WIDER = 1.25  # a reference than the populations that it covers


def reference_priors(marginals: Sequence[Marginal], centres: Array, widths: Array) -> dict[str, Prior]:
    """For each parameter, one distribution that covers all these populations."""
    found: dict[str, Prior] = {}
    for marginal, centre, width in zip(marginals, centres.T, widths.T, strict=True):
        mean, spread = marginal.moments(marginal.density(centre, width).mean(axis=0))
        found[marginal.name] = marginal.prior(float(mean), _WIDER * max(float(spread), marginal.widths[0]))
    return found


def as_member(
    prior: JointPrior, values: Mapping[str, Array], weights: Array, marginals: Sequence[Marginal]
) -> Member:
    """From weighted linear `values` that had this `prior`."""
    on_axes = np.full((weights.size, len(marginals)), np.nan)
    known: Values = {**prior.fixed, **values}
    log_prior, tops = np.zeros(weights.size) + prior.log_coupling(known), None
    for place, marginal in enumerate(marginals):
        if marginal.name in prior.free:
            linear = known[marginal.name]
            on_axes[:, place] = marginal.to_axis(linear)
            log_prior += prior.log_density(known, [marginal.name])
            log_prior += np.log(linear * math.log(10)) if marginal.logarithmic else 0
            if marginal.tops:
                tops = np.broadcast_to(np.log10(densest(known["k"])), weights.shape)
    # Rounding can put a draw a hair outside its prior.
    inside = np.isfinite(log_prior)
    return Member(on_axes, np.where(inside, weights, 0), np.where(inside, log_prior, 0), tops)


class BurstDensity:
    """The posterior of one burst's inferred parameters, as a density."""

    def __init__(self, burst: Burst, marginals: Sequence[Marginal], rng: np.random.Generator) -> None:
        names = [marginal.name for marginal in marginals if marginal.name in burst.prior.free]
        linked = "n0" in names and burst.prior.n0_follows_k
        free = {name: burst.prior.free[name] for name in (*names, *["k"] * linked)}
        self._prior, self._marginals = replace(burst.prior, free=free, n0_follows_k=linked), marginals
        scores = ndtri(np.clip(self._prior.to_unit_cube(burst.values), _EDGE, 1 - _EDGE))
        self._density = fit_density(scores, burst.weights, rng)
        # A Bayesian bootstrap shows how much the density owes to these very samples.
        shaken = burst.weights * rng.exponential(size=burst.weights.size)
        self._rival = refit(self._density, scores, shaken / shaken.sum())[0]

    def member(self, reference: Mapping[str, Prior], size: int, rng: np.random.Generator) -> Member:
        """`size` weighted draws, most of them where the `reference` is not small."""
        from scipy.stats import qmc

        slope, curvature = np.zeros((2, len(self._prior.free)))
        for place, (name, own) in enumerate(self._prior.free.items()):
            if name in reference:
                fractions = own.cdf(reference[name].quantile((np.arange(32) + 0.5) / 32))
                scores = ndtri(np.clip(fractions, 1e-3, 1 - 1e-3))
                precision = np.clip(1 / (scores.var() + 1e-12), 1, 1e6) if np.ptp(scores) else 1
                slope[place], curvature[place] = precision * scores.mean(), precision - 1
        cube = qmc.Sobol(slope.size + 1, seed=rng).random(size)
        scores, weights = self._density.draw_towards(slope, curvature, np.clip(cube, _EDGE, 1 - _EDGE))
        values = self._prior.from_unit_cube(np.clip(ndtr(scores), _EDGE, 1 - _EDGE))
        change = self._rival.log_density(scores) - self._density.log_density(scores)
        member = as_member(self._prior, values, weights, self._marginals)
        return replace(member, rival=np.exp(np.clip(change, -50, 50)))
