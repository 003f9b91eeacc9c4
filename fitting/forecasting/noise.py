"""What a measurement adds to the model's flux: the noise terms of the fit's likelihood, carried forward."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from tevglow.fitting.forecasting.bands import Band
from tevglow.fitting.likelihood.correlated import (
    MISFIT_LENGTH,
    STRAY_SHARE,
    STRAY_WIDTH,
    CorrelatedLikelihood,
)
from tevglow.fitting.likelihood.independent import STUDENT_DEGREES
from tevglow.fitting.likelihood.kalman import matern_transitions
from tevglow.fitting.likelihood.regimes import has_offset, process_of
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.results.result import FitResult
from tevglow.fitting.rows import sampled_rows
from tevglow.observations.dataset import Dataset

# Of the decay index, for fits without a smooth misfit. Set on real X-ray light curves.
MODEL_ERROR = 0.3
_MOST_ROWS = 2000


class Fitted(NamedTuple):
    """The rows that the likelihood measured, and what each draw predicts for them."""

    rows: Dataset
    predicted: Array
    stride: int  # each row stands for so many

    @classmethod
    def of(cls, result: FitResult, draws: dict[str, Array], threads: int | None) -> "Fitted":
        """Without the points that were set aside. Of a long table without a smooth misfit, only some rows."""
        rows = sampled_rows(result.data, result.data, result.options)
        stride = 1 if result.options.smooth_misfit else -(-len(rows) // _MOST_ROWS)
        rows = rows.select(slice(None, None, stride))
        return cls(rows, result.predict(rows, draws, threads=threads), stride)


def log_noise(
    result: FitResult, draws: dict[str, Array], fitted: Fitted, band: Band, t: Array, rng: np.random.Generator
) -> Array:
    """ln(measured / model) for each draw, in a shape that broadcasts against (draws, times).

    A draw keeps one deviate at all times. Each time has the right distribution, and the curves stay smooth.
    """
    scatter = fitted_scatter(result, draws, band)
    if not result.options.smooth_misfit:
        return log_scatter(scatter, result.options.robust, rng)
    process = process_of(Dataset.concatenate([fitted.rows, band.rows(1.0, "(forecast)")]))
    shared = (process[:-1] == process[-1]) & ~fitted.rows.upper_limit
    rows = fitted.rows.select(shared)
    mean, variance = np.zeros((scatter.size, 1)), draws["misfit"][:, None] ** 2
    if len(rows):
        mean, variance = smooth_misfit(rows, fitted.predicted[:, shared], draws, t)
    white = scatter**2 + (draws["offset"] ** 2 if len(rows) and has_offset(rows).any() else 0)
    white += STRAY_WIDTH**2 * (_levels(scatter.size, rng) < STRAY_SHARE)
    return mean + np.sqrt(variance + white[:, None]) * ndtri(_levels(scatter.size, rng))[:, None]


def smooth_misfit(rows: Dataset, predicted: Array, draws: dict[str, Array], t: Array) -> tuple[Array, Array]:
    """The mean and the variance, (draws, times), of the Gaussian process that `rows` share.

    Both follow from its level and slope at the last row, which is all that later times depend on.
    """
    level, slope, of_level, of_both, of_slope = CorrelatedLikelihood(rows, {}).last_state(predicted, draws)
    gaps = np.log(t / rows.t.max())
    a, b, _, _, new, _, _ = matern_transitions(np.abs(gaps), MISFIT_LENGTH).T[:, None]
    b = b * np.sign(gaps)
    variance = a * a * of_level + 2 * a * b * of_both + b * b * of_slope + new * draws["misfit"][:, None] ** 2
    return a * level + b * slope, np.maximum(variance, 0)


def fitted_scatter(result: FitResult, draws: dict[str, Array], band: Band) -> Array:
    """The white scatter, of the instrument that last observed this band, if one did."""
    data = result.data
    observed = np.flatnonzero(data.band == band.key)
    instrument = data.instrument[observed[data.t[observed].argmax()]] if observed.size else ""
    return result.scatter(band.rows(1.0, instrument), draws)[:, 0]


def log_scatter(scatter: Array, robust: bool, rng: np.random.Generator) -> Array:
    """(draws, 1). As in the likelihood it is linear in the flux, so a large one can leave no light: -inf."""
    levels = _levels(scatter.size, rng)
    factor = 1 + scatter * (stdtrit(STUDENT_DEGREES, levels) if robust else ndtri(levels))
    return np.log(factor, out=np.full(factor.size, -np.inf), where=factor > 0)[:, None]


def log_model_error(t: Array, t_last: float, size: float, count: int, rng: np.random.Generator) -> Array:
    """(`count` draws, times). After the last point each draw decays faster or slower than the model says."""
    return size * np.outer(ndtri(_levels(count, rng)), np.log(np.maximum(t / t_last, 1)))


def _levels(count: int, rng: np.random.Generator) -> Array:
    """Evenly spaced in probability, in random order, which adds the least noise to a quantile."""
    return (rng.permutation(count) + 0.5) / count
