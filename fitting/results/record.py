"""The numbers that a fit leaves behind. `FitResult` adds predictions, exports and saving to them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tevglow.fitting.forward.photon_index import with_photon_index
from tevglow.fitting.likelihood.intervals import rows_set_aside
from tevglow.fitting.likelihood.offsets import Offsets, fitted_offsets
from tevglow.fitting.options import FitOptions
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.priors.joint import JointPrior
from tevglow.fitting.results.decisions import Decisions
from tevglow.fitting.results.flux_table import FluxTable
from tevglow.observations.dataset import Dataset
from tevglow.simulator.afterglow import Afterglow

ONE_SIGMA = (0.15865525393145707, 0.5, 0.8413447460685429)


class Interval(NamedTuple):
    """The median and the ends of the central 68 %."""

    median: float
    low: float
    high: float


@dataclass(frozen=True)
class Validation:
    """How the samples fared against the exact solver."""

    n_exact: int  # samples that it recomputed
    ess_fraction: float
    pareto_k: float
    passed: bool
    method: str  # what was sampled last: "surrogate", "corrected surrogate" or "solver"
    error_bound: float = 0.0  # on what the other samples can shift a mean, in standard deviations


@dataclass(frozen=True)
class Mode:
    """A separate peak of the posterior."""

    weight: float
    parameters: dict[str, Interval]


@dataclass(frozen=True)
class FitWarning:
    """A warning in plain words. `code` is for programs, such as "poor_fit" or "at_bound"."""

    code: str
    message: str

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FitRecord:
    """What a fit found. Predictions are in the units of `data.value`, one column a row of `data`."""

    data: Dataset  # the rows that were fitted
    left_out: tuple[str, ...]  # what the fit itself dropped, and why
    options: FitOptions
    prior: JointPrior

    samples: dict[str, Array]  # linear values: the free parameters, then the derived ones
    weights: Array  # of the samples, summing to 1: they correct the surrogate to the solver
    log_likelihood: Array  # of the samples, by the solver
    chains: dict[str, Array]  # (steps, walkers) for each free parameter, thinned, unweighted
    chain_log_posterior: Array

    best: dict[str, float]  # the highest likelihood found; also holds the fixed parameters
    best_prediction: Array  # by the solver
    residuals: Array  # (data - best) / quoted error; for a limit, its excess over the limit or 0
    chi2: float
    exact_predictions: Array  # for a few evenly spaced samples
    surrogate_predictions: Array | None  # for the same ones; None if no surrogate was used
    other_electrons_prediction: Array | None  # `best` under the other treatment of the electrons

    ess: float  # of the chains, for the worst parameter
    r_hat: float
    converged: bool
    validation: Validation
    modes: tuple[Mode, ...]  # heaviest first
    constraint: dict[str, float]  # 0: the prior's width; 1: pinned down by the data
    information: dict[str, float]  # bits gained over the prior
    poor_fit: bool
    warnings: tuple[FitWarning, ...]
    evaluations: dict[str, int]  # parameter sets computed, by "surrogate" and "solver"
    model_fingerprint: str

    # Files of format version 1 lack the rest.
    tail_ess: float | None = None  # like `ess`, for the 5 % and 95 % quantiles
    log_evidence: float | None = None  # ln Z, by the solver
    log_evidence_error: float | None = None  # its Monte Carlo error
    table: Dataset | None = None  # every row that was read, if some were not fitted
    table_prediction: Array | None = None  # `best` for those rows; NaN where the reader left one out
    flux_tables: dict[str, FluxTable] = field(default_factory=dict)  # of the user's own components
    tabulated_samples: Any = None  # the places of the samples that those hold, after `best`
    decisions: Decisions | None = None  # if `auto` compared models

    @property
    def set_aside(self) -> Dataset:
        """The rows of prompt tails, flares and the like, which only bound the afterglow from above."""
        return rows_set_aside(self.data if self.table is None else self.table)

    @cached_property
    def offsets(self) -> Offsets:
        """Of optical telescopes and filters against each other, under the best fit of a `smooth_misfit`."""
        return fitted_offsets(
            self.data, self.best_prediction, self.best if self.options.smooth_misfit else {}
        )

    @property
    def calibrated_prediction(self) -> Array:
        """`best_prediction` times the `offsets`: what each row's own telescope would measure."""
        return self.best_prediction * self.offsets.factors(self.data)

    @property
    def points(self) -> tuple[Dataset, Array]:
        """Every row that was read, and its calibrated prediction; NaN where the reader left one out."""
        if self.table is None or self.table_prediction is None:
            return self.data, self.calibrated_prediction
        return self.table, self.table_prediction * self.offsets.factors(self.table)

    @property
    def measurements(self) -> Dataset:
        """The rows with which `options` repeat this fit: `data` and `set_aside`, less a `photon_index`."""
        return with_photon_index(Dataset.concatenate([self.data, self.set_aside]), None)

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters."""
        return self.prior.names

    @property
    def status(self) -> str:
        """One of "ok", "poor_fit", "unconverged" and "unvalidated"."""
        if not self.converged:
            return "unconverged"
        if not self.validation.passed:
            return "unvalidated"
        return "poor_fit" if self.poor_fit else "ok"

    @property
    def parameters(self) -> dict[str, Interval]:
        """The median and the central 68 % of every free and derived parameter."""
        return {name: interval(values, self.weights) for name, values in self.samples.items()}

    def draw(self, size: int, *, seed: int = 0) -> dict[str, Array]:
        """`size` equally weighted draws of every parameter, fixed ones included, in random order."""
        rng = np.random.default_rng(seed)
        order = rng.permutation(self.weights.size)
        chosen = rng.permutation(order[resample(self.weights[order], size, rng)])
        fixed = {name: np.full(size, value) for name, value in self.prior.fixed.items()}
        return fixed | {name: values[chosen] for name, values in self.samples.items()}

    def afterglow(self, values: dict[str, Any] | None = None) -> Afterglow:
        """The bursts of `draw` or of `samples`; by default the best fit."""
        return self.prior.afterglow(self.best if values is None else values)


def weighted_quantiles(values: Array, weights: Array, fractions: Any) -> Array:
    """The values below which these `fractions` of the weight lie."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return np.interp(fractions, (cumulative - weights[order] / 2) / cumulative[-1], values[order])


def interval(values: Array, weights: Array) -> Interval:
    """The median and the central 68 % of weighted samples."""
    low, median, high = weighted_quantiles(values, weights, ONE_SIGMA).tolist()
    return Interval(median, low, high)


def resample(weights: Array, size: int, rng: np.random.Generator) -> Any:
    """Systematic resampling: indices in proportion to the weights, with the least noise."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (rng.random() + np.arange(size)) / size * cumulative[-1])
