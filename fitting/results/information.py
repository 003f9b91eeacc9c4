"""How much the data, rather than the prior, decided each parameter."""

import math
from typing import NamedTuple

import numpy as np

from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.priors.joint import JointPrior, Values

_BINS = 16


class InformationGain(NamedTuple):
    """What the data have told about one parameter."""

    shrinkage: float  # 1 - posterior width / prior width, both measured in the prior's quantiles
    bits: float  # the Kullback-Leibler divergence of the marginal posterior from the prior
    bound: str | None  # "lower" or "upper", if the posterior piles up there


def measure_information(
    prior: JointPrior, draws: Values, rng: np.random.Generator
) -> dict[str, InformationGain]:
    """For each free parameter, from equally weighted posterior `draws`."""
    quantiles = prior.fractions(draws)
    if prior.cuts:  # a cut reshapes the marginal priors
        levels = np.linspace(0, 1, 21)
        knots = np.quantile(prior.fractions(prior.sample(rng, 2000)), levels, axis=0)
        quantiles = np.column_stack(
            [np.interp(u, own, levels) for u, own in zip(quantiles.T, knots.T, strict=True)]
        )
    return {name: _gain(column) for name, column in zip(prior.names, quantiles.T, strict=True)}


def _gain(quantiles: Array) -> InformationGain:
    edges = np.quantile(quantiles, np.linspace(0, 1, _BINS + 1))
    bits = -float(np.log2(np.maximum(_BINS * np.diff(edges), 1e-12)).mean())
    # Few samples look uneven by chance alone. This is the expected size of that (Miller 1955).
    bits -= (_BINS - 1) / (2 * math.log(2) * np.unique(quantiles).size)
    width, median = float(quantiles.std()), float(edges[_BINS // 2])
    # The median of a half-normal lies 1.1 of its standard deviations from the wall, a uniform's 1.7.
    piled = min(median, 1 - median) < min(1.4 * width, 0.15)
    bound = ("lower" if median < 0.5 else "upper") if piled else None
    return InformationGain(max(1 - width * math.sqrt(12), 0.0), max(bits, 0.0), bound)
