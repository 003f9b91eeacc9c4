"""The likelihood for real light curves: smooth misfit, white scatter, offsets and strays, all in ln F."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

from tevglow.fitting.likelihood import kalman
from tevglow.fitting.likelihood.independent import Likelihood
from tevglow.fitting.likelihood.regimes import (
    has_offset,
    is_detection,
    mean_error,
    process_of,
    regime_of,
    scintillation,
    series_of,
)
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.priors.joint import Values
from tevglow.observations.dataset import Dataset, factorise

MISFIT_LENGTH = 1.5  # in ln t; a shorter one lets slow waves bias the slopes unnoticed
STRAY_SHARE, STRAY_WIDTH = 0.02, 1.0  # so many rows are off by about this much more, in ln F
# A misfit f in flux at each end of a band of 0.3-10 keV changes the photon index by about this times f.
_INDEX_SHARE = 0.4


class CorrelatedLikelihood:
    """ln(data / model) is a smooth misfit, plus an offset, plus white scatter, plus the quoted error.

    Its parameters are the standard deviations `misfit`, `offset` and, for each kind of data, `scatter:xray`
    and so on. `fixed` holds those that are not sampled; any that is missing is zero.
    """

    def __init__(
        self,
        data: Dataset,
        fixed: Mapping[str, float],
        stray_width: float = STRAY_WIDTH,
        length: float = MISFIT_LENGTH,
    ) -> None:
        self.data, self._fixed, self._stray_variance = data, dict(fixed), stray_width**2
        self.guide = Likelihood(data, False, {}).guide
        regime, process, error = regime_of(data), process_of(data), mean_error(data)
        regimes, scatter = factorise(regime)
        scatters = [f"scatter:{name}" for name in regimes]
        self.parameters = ("misfit", "offset", *scatters)
        comparison = np.select(
            [data.upper_limit, ~data.is_flux, is_detection(data)],
            [kalman.LIMIT, kalman.LINEAR, kalman.LOGARITHMIC],
            kalman.FAINT,
        )
        series, offset = series_of(data), has_offset(data)
        shared = offset & ~data.upper_limit
        shared &= np.bincount(series, shared)[series] > 1

        order = np.lexsort((data.upper_limit, data.t, process))
        shared[order] &= kalman.within_room(np.where(shared, series, -1)[order])
        gaps = np.diff(np.log(data.t[order]), prepend=0)
        gaps[np.diff(process[order], prepend=-1) != 0] = np.inf
        self._steps = kalman.Steps(
            order,
            comparison[order],
            data.value[order],
            error[order],
            scatter[order].astype(np.int64),
            np.where(regime == "radio", scintillation(data.nu), 1.0 * data.is_flux)[order],
            np.where(data.quantity == "photon_index", _INDEX_SHARE, 1.0 * data.is_flux)[order],
            1.0 * (offset & ~shared)[order],
            *kalman.assign_states(np.where(shared, series, -1)[order]),
            kalman.matern_transitions(gaps, length),
        )
        self._limits = np.flatnonzero(data.upper_limit[order])
        units = np.select(
            [comparison == kalman.LOGARITHMIC, comparison == kalman.FAINT], [data.value, error], 1
        )
        self._constant = -float(np.sum(np.log(math.sqrt(2 * math.pi) * units[~data.upper_limit])))
        # No row is likelier than a perfect match with its quoted error alone.
        self._ceiling = -float(np.sum(np.log(math.sqrt(2 * math.pi) * error[~data.upper_limit])))

    def log_likelihood(self, predicted: Array, values: Values) -> Array:
        """ln of the data's density, for predictions (draws, rows) and the draws' parameters."""
        innovations, variances, total = self._filter(predicted, values)
        return total + self._log_limits(innovations, variances).sum(axis=0)

    def deviations(self, predicted: Array, values: Values) -> Array:
        """Columns whose sum of squares is -2 ln L up to a constant: one for each row, one for the widths."""
        innovations, variances, total = self._filter(predicted, values)
        stray = np.where(self._steps.comparison == kalman.LINEAR, 0, self._stray_variance)[:, None]
        odds = math.log(1 / STRAY_SHARE - 1) + np.log1p(stray / variances) / 2
        halves = innovations**2 / 2
        losses = np.logaddexp(odds, 0) - np.logaddexp(
            odds - halves / variances, -halves / (variances + stray)
        )
        losses[self._limits] = 0
        widths = self._ceiling - total - losses.sum(axis=0)
        losses[self._limits] = -self._log_limits(innovations, variances)
        innovations[self._limits] = 1
        roots = np.sqrt(2 * np.maximum(np.vstack([losses, widths]), 0))
        roots[:-1] *= np.sign(innovations)
        return roots.T

    def last_state(self, predicted: Array, values: Values) -> Array:
        """(5, draws, 1), for rows of one process: its level and slope at the last, and their covariances."""
        last = np.empty((5, len(predicted)))
        self._filter(predicted, values, last)
        return last[:, :, None]

    def _log_limits(self, innovations: Array, variances: Array) -> Array:
        room, variance = innovations[self._limits], variances[self._limits]
        usual, stray = (ndtr(room / np.sqrt(variance + more)) for more in (0, self._stray_variance))
        return np.log(np.maximum(usual + STRAY_SHARE * (stray - usual), 1e-300))

    def _filter(
        self, predicted: Array, values: Values, last: Array | None = None
    ) -> tuple[Array, Array, Array]:
        draws, names = len(predicted), self.parameters
        amplitudes = np.empty((len(names), draws))
        for amplitude, name in zip(amplitudes, names, strict=True):
            amplitude[:] = values[name] if name in values else self._fixed.get(name, 0.0)
        innovations, variances = np.empty((2, len(self.data), draws))
        total = np.full(draws, self._constant)
        kalman.run_filter(
            self._steps,
            np.ascontiguousarray(predicted, dtype=float),
            amplitudes[0],
            amplitudes[1],
            amplitudes[2:],
            STRAY_SHARE,
            self._stray_variance,
            innovations,
            variances,
            total,
            np.empty((5, draws)) if last is None else last,
        )
        return innovations, variances, total
