"""The offsets between optical telescopes and filters. The likelihood integrates them out; here they are read.

They are relative: a shift of all the series together is the model's misfit, and no calibration.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tevglow.fitting.likelihood.binning import bin_light_curves
from tevglow.fitting.likelihood.correlated import MISFIT_LENGTH
from tevglow.fitting.likelihood.regimes import is_detection, mean_error, regime_of, series_of
from tevglow.fitting.priors.distributions import Array
from tevglow.observations.dataset import Dataset

_KNOT_STEP = MISFIT_LENGTH / 5  # in ln t, of the smooth misfit
_STRAY_SIGMA, _ROUNDS = 3.0, 5


class Offsets(NamedTuple):
    """For each series, one of its rows, and the mean and the standard deviation of its offset in ln F."""

    series: Dataset
    mean: Array
    error: Array

    def factors(self, rows: Dataset) -> Array:
        """How much brighter than the model each row's telescope measures; 1 if it has no offset."""
        labels = series_of(Dataset.concatenate([self.series, rows]))
        shifts = np.bincount(labels[: len(self.series)], self.mean, labels.size)
        return np.exp(shifts[labels[len(self.series) :]])

    def listed(self) -> list[tuple[str, str, float, float]]:
        """The instrument, the band, the offset and its error, the largest offset first."""
        columns = self.series.instrument, self.series.band, self.mean, self.error
        return sorted(zip(*(column.tolist() for column in columns), strict=True), key=lambda x: -abs(x[2]))


def fitted_offsets(data: Dataset, predicted: Array, values: Mapping[str, float]) -> Offsets:
    """Their posterior, given one model's prediction and the likelihood's amplitudes among its `values`."""
    rows = is_detection(data) & (regime_of(data) == "optical") & (predicted > 0)
    if not (values.get("offset") and rows.any()):
        return Offsets(data.select(slice(0)), np.empty(0), np.empty(0))
    data, error = data.select(rows), mean_error(data)[rows] / predicted[rows]
    ratios = replace(data, value=data.value / predicted[rows], error_low=error, error_high=error)
    ratios = bin_light_curves(ratios).data
    series = series_of(ratios)
    knots, knot = np.unique(np.round(np.log(ratios.t) / _KNOT_STEP), return_inverse=True)

    # The unknowns are the offsets, which sum to zero, and then the smooth misfit at the knots.
    count = series.max() + 1
    gaps = math.sqrt(3) * _KNOT_STEP / MISFIT_LENGTH * np.abs(knots[:, None] - knots)
    prior = np.zeros((count + knots.size,) * 2)
    prior[:count, :count] = values["offset"] ** 2 * (np.eye(count) - 1 / count)
    prior[count:, count:] = values["misfit"] ** 2 * (1 + gaps) * np.exp(-gaps)
    design = csr_array(np.eye(len(prior))[series] + np.eye(len(prior))[count + knot])

    residuals, trust = np.log(ratios.value), np.ones(len(ratios))
    variance = (ratios.error_low / ratios.value) ** 2 + values["scatter:optical"] ** 2
    for _ in range(_ROUNDS):
        weighted = design.T * (trust / variance)
        covariance = np.linalg.solve(np.eye(len(prior)) + prior @ (weighted @ design), prior)
        mean = covariance @ (weighted @ residuals)
        trust = 1 / np.maximum((residuals - design @ mean) ** 2 / (_STRAY_SIGMA**2 * variance), 1)
    first = np.unique(series, return_index=True)[1]
    return Offsets(ratios.select(first), mean[:count], np.sqrt(np.maximum(np.diag(covariance)[:count], 0)))
