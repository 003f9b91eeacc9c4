"""From a fit to its forecast."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from tevglow.fitting.forecasting.bands import Band
from tevglow.fitting.forecasting.detection import chances, windows
from tevglow.fitting.forecasting.fluxes import (
    N_DRAWS,
    QUANTILES,
    LightCurves,
    checked_curves,
    faintest_flux,
    measured_host,
    time_grid,
)
from tevglow.fitting.forecasting.information import (
    data_pulls,
    information_gain,
    prior_scores,
    prior_shares,
    share_beyond_data,
)
from tevglow.fitting.forecasting.noise import Fitted, fitted_scatter, log_model_error, log_noise
from tevglow.fitting.forecasting.notes import explain, host_note, scatter_note, without_unknown_ebl
from tevglow.fitting.forecasting.parts import (
    BandForecast,
    Curve,
    Detection,
    Measurement,
    Prediction,
    Ranges,
    Suggestion,
)
from tevglow.fitting.forecasting.product import Forecast
from tevglow.fitting.forecasting.request import Target
from tevglow.fitting.forecasting.schedule import default_times, utc_text
from tevglow.fitting.forecasting.sensitivity import typical_sensitivity
from tevglow.fitting.forward.exposure import exposure_quadrature
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.results.result import FitResult
from tevglow.observations.constants import DAY
from tevglow.observations.dataset import Dataset

PRIOR_DOMINATES = 0.5
_MOST_CANDIDATES = 12  # times a band, for the next observation
_CALIBRATION = 0.05  # no real measurement is better than this
_DEPTH_SIGMAS = 3.0
_NEARBY = 0.15  # in ln(nu): data this close to a band are shown with it


class Forecaster:
    """The draws of one fit, and the times at which they are wanted."""

    def __init__(
        self, result: FitResult, times: Sequence[float] | None, t0: float | None, model_error: float
    ) -> None:
        self.result, self.t0, self.model_error = result, t0, model_error
        data = result.data
        self.t_last = float(result.measurements.t_stop.max())
        self.times = np.array(default_times(self.t_last) if times is None else times)
        # The times for the next observation.
        later = self.times[self.times > self.t_last]
        later = later if later.size else np.array(default_times(self.t_last)[1:] or [2 * self.t_last])
        self.candidates = later[
            np.unique(np.linspace(0, later.size - 1, _MOST_CANDIDATES).round().astype(int))
        ]
        self.draws = result.draw(N_DRAWS, seed=result.options.seed)
        self.scores = prior_scores(result.prior, self.draws)
        # An upper limit does not pin the light curve down, so the model error runs from the last detection.
        self.anchor = float(data.t[~data.upper_limit | data.upper_limit.all()].max())
        self.last_start = max(self.times[-1], 100 * DAY, 10 * self.t_last)

    def forecast(self, targets: Sequence[Target], threads: int | None) -> Forecast:
        """The forecast for the bands of `targets`. The models use `threads`; None: all cores."""
        targets, dropped = without_unknown_ebl(targets, self.result.options, self.draws["z"])
        bands = [target.band for target in targets]
        models, check = checked_curves(self.result, self.draws, bands, self._grid(targets), threads)
        fitted = Fitted.of(self.result, self.draws, threads)
        pulls = data_pulls(self.result, self.draws, fitted)
        parts, suggestions, shares, with_host, cancelled = [], [], [], [], 0.0
        for target, model in zip(targets, models, strict=True):
            # The same deviates in every band: a band's forecast does not depend on which others are wanted.
            rng = np.random.default_rng([self.result.options.seed, 1])
            scatter = fitted_scatter(self.result, self.draws, target.band)
            noise = log_noise(self.result, self.draws, fitted, target.band, model.t, rng)
            cancelled = max(cancelled, float(np.isinf(noise).mean()))
            noisy = model.scaled(noise)
            widened = noisy.scaled(log_model_error(model.t, self.anchor, self.model_error, N_DRAWS, rng))
            measured = widened
            if (host := measured_host(self.result, self.draws, target.band, threads)) is not None:
                measured = widened.plus(host * np.exp(noise))
                with_host.append(target.band.label)
            flux = model.mean(self.times, target.exposure)
            share = share_beyond_data(pulls, flux, noisy.mean(self.times, target.exposure))
            shares.append(prior_shares(self.scores, flux))
            parts.append(self._band(target, model, widened, measured, share))
            suggestions.append(self._best_time(target, model, scatter, rng))
        prior = self.result.prior
        notes = explain(self.result, self.draws, bands, parts, shares, self.model_error)
        return Forecast(
            status=self.result.status,
            n_data=len(self.result.data),
            t_last=self.t_last,
            trigger_utc=utc_text(0, self.t0),
            priors={name: str(value) for name, value in {**prior.free, **prior.fixed}.items()},
            model_error=self.model_error,
            check=check,
            next_observations=tuple(sorted(suggestions, key=lambda suggestion: -suggestion.bits)),
            notes=(*dropped, *notes, *scatter_note(cancelled), *host_note(with_host)),
            bands=tuple(parts),
            fit=self.result,
        )

    def _grid(self, targets: Sequence[Target]) -> Array:
        times = self.times
        required, last = [times, np.array([self.t_last])], 1.4 * self.candidates[-1]
        for target in targets:
            required.append(exposure_quadrature(times, times, times + target.exposure)[1])
            last = max(last, self.candidates[-1] + target.exposure)
            if depth := target.sensitivity:
                last = max(last, self.last_start + (0 if depth.exposures is None else depth.exposures[-1]))
        first = min(times[0], self.result.data.t.min()) / 1.2
        return time_grid(first, last, np.unique(np.concatenate(required)))

    def _band(
        self, target: Target, model: LightCurves, widened: LightCurves, measured: LightCurves, share: Array
    ) -> BandForecast:
        """The ranges are of what is `measured`. Only the burst's own light, `widened`, is a detection."""
        band = target.band
        flux = measured.mean(self.times, target.exposure)
        ranges, bare = _ranges(band, flux), _ranges(band, model.mean(self.times, target.exposure))
        detection, odds = self._detection(target, widened)
        predictions = [
            Prediction(
                t=t,
                utc=utc_text(t, self.t0),
                **asdict(_named(ranges[:, place])),
                model_only=_named(bare[:, place]),
                prior_share=float(share[place]),
                set_by_prior=bool(share[place] > PRIOR_DOMINATES),
                **{name: _finite(column[place]) for name, column in odds.items()},
            )
            for place, t in enumerate(self.times.tolist())
        ]
        return BandForecast(
            label=band.label,
            nu_min=band.nu_min,
            nu_max=band.nu_max,
            unit=band.unit.name,
            exposure=target.exposure,
            faintest=float(band.unit.from_cgs(faintest_flux(band))),
            predictions=tuple(predictions),
            detection=detection,
            curve=Curve(
                *map(tuple, [measured.t.tolist(), *_ranges(band, np.exp(measured.log_flux)).tolist()])
            ),
            data=_measurements(band, self.result.data),
            draws=band.unit.from_cgs(flux),
        )

    def _detection(self, target: Target, curves: LightCurves) -> tuple[Detection | None, dict[str, Array]]:
        """The summary, and the columns of the table."""
        depth, longest = target.sensitivity, target.longest_exposure
        if depth is None:
            return None, {}
        wanted = (curves.t >= min(self.t_last, self.times[0])) & (curves.t < self.last_start)
        starts = np.append(curves.t[wanted], self.last_start)
        odds = chances(curves, starts, depth, longest)
        spans = windows(starts, odds.probability, self.t0)
        detection = Detection(
            sensitivity=depth.description,
            exposure=longest or None,
            threshold=float(target.band.unit.from_cgs(depth.at(longest))),
            exposure_unit="factor" if depth.exposures is None else "s",
            last_useful_time=next((span.closes for span in spans if span.probability == 0.5), None),
            windows=spans,
            t=tuple(starts.tolist()),
            probability=tuple(odds.probability.tolist()),
        )
        rows = np.searchsorted(starts, self.times)
        return detection, {name: column[rows] for name, column in odds._asdict().items()}

    def _best_time(
        self, target: Target, model: LightCurves, scatter: Array, rng: np.random.Generator
    ) -> Suggestion:
        times = self.candidates
        exposures = np.full(times.size, target.exposure) if target.exposure else np.minimum(times / 3, 3600)
        depth = target.sensitivity or typical_sensitivity(target.band)
        flux = model.mean(times, exposures)
        noise = np.hypot(depth.at(exposures) / _DEPTH_SIGMAS, flux * np.hypot(scatter, _CALIBRATION)[:, None])
        bits = [information_gain(flux[:, place], noise[:, place], rng) for place in range(times.size)]
        best = int(np.argmax(bits))
        t = float(times[best])
        return Suggestion(target.band.label, t, utc_text(t, self.t0), float(exposures[best]), bits[best])


def _ranges(band: Band, flux: Array) -> Array:
    """(5, times) in the band's unit, ascending."""
    quantiles = np.quantile(np.maximum(flux, faintest_flux(band)), QUANTILES, axis=0)
    return np.sort(band.unit.from_cgs(quantiles), axis=0)


def _named(quantiles: Array) -> Ranges:
    low95, low68, median, high68, high95 = quantiles.tolist()
    return Ranges(median=median, low68=low68, high68=high68, low95=low95, high95=high95)


def _finite(value: float) -> Any:
    """None stands for never."""
    return float(value) if math.isfinite(value) else None


def _measurements(band: Band, data: Dataset) -> tuple[Measurement, ...]:
    """Leaves out points corrected for the EBL, which the forecast includes."""
    offset = np.maximum(np.abs(np.log(data.nu_min / band.nu_min)), np.abs(np.log(data.nu_max / band.nu_max)))
    if band.unit.quantity == "flux_density":
        offset = np.abs(np.log(data.nu / band.nu))
    shown = (offset < _NEARBY) & (data.quantity == band.unit.quantity) & (data.value > 0)
    rows = data.select(shown & ~(data.ebl_corrected & (data.nu_max > 1e25)))
    ends = np.maximum([rows.value - rows.error_low, rows.value + rows.error_high], faintest_flux(band))
    columns = rows.t, band.unit.from_cgs(rows.value), *np.sort(band.unit.from_cgs(ends), axis=0)
    return tuple(
        Measurement(t, value, None, None) if limit else Measurement(t, value, low, high)
        for limit, (t, value, low, high) in zip(
            rows.upper_limit, np.column_stack(columns).tolist(), strict=True
        )
    )
