"""Light curves of posterior draws: from the surrogate, checked by the solver, then widened."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tevglow.fitting.forecasting.bands import Band
from tevglow.fitting.forecasting.parts import SolverCheck
from tevglow.fitting.forecasting.sensitivity import typical_sensitivity
from tevglow.fitting.forward.exposure import exposure_quadrature
from tevglow.fitting.forward.prediction import HOST
from tevglow.fitting.likelihood.regimes import regime_of
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.results.record import ONE_SIGMA
from tevglow.fitting.results.result import FitResult
from tevglow.observations.constants import SOFTEST_X_RAY
from tevglow.observations.dataset import Dataset

QUANTILES = (0.025, *ONE_SIGMA, 0.975)
N_DRAWS = 1000
N_CHECKED = 200
# The solver may move the median or the end of a range by this share of the flux or of the 68 % half-width.
_FLUX_TOLERANCE, _WIDTH_TOLERANCE = 0.02, 0.1
_FAINTEST = 1e-8  # of a typical sensitivity; what is fainter is only "far too faint"
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class LightCurves:
    """ln(flux) of every draw in one band, as (draws, times)."""

    t: Array
    log_flux: Array

    def mean(self, start: Array, exposure: Array | float = 0.0) -> Array:
        """(draws, starts): the flux averaged over each exposure."""
        row, instants, weights = exposure_quadrature(start, start, start + exposure)
        position = np.interp(np.log(instants), np.log(self.t), np.arange(self.t.size))
        before = np.minimum(position.astype(int), self.t.size - 2)
        share = position - before
        flux = np.exp(self.log_flux[:, before] * (1 - share) + self.log_flux[:, before + 1] * share)
        return np.add.reduceat(flux * weights, np.searchsorted(row, np.arange(start.size)), axis=1)

    def scaled(self, log_factor: Array) -> "LightCurves":
        """The curves times exp(`log_factor`), which broadcasts against (draws, times)."""
        return LightCurves(self.t, np.maximum(self.log_flux + log_factor, math.log(_TINY)))

    def plus(self, flux: Array) -> "LightCurves":
        """The curves on top of `flux`, which broadcasts against (draws, times)."""
        return LightCurves(self.t, np.log(np.exp(self.log_flux) + flux))


def faintest_flux(band: Band) -> float:
    """The flux in cgs below which a forecast in `band` gives only a bound."""
    depth = typical_sensitivity(band)
    return _FAINTEST * float(depth.at(depth.usual_exposure))


def checked_curves(
    result: FitResult, draws: dict[str, Array], bands: Sequence[Band], t: Array, threads: int | None
) -> tuple[list[LightCurves], SolverCheck]:
    """The solver recomputes some of the draws, and all of them if that moves a range."""
    # No fitted instrument has this name, so no calibration factor applies.
    rows = Dataset.concatenate([band.rows(t, "(forecast)") for band in bands])

    def predict(part: slice, exact: bool) -> Array:
        values = {name: column[part] for name, column in draws.items()}
        return result.predict(rows, values, exact=exact, threads=threads)

    if result.options.exact:
        flux, check = predict(slice(None), True), SolverCheck(N_DRAWS, N_DRAWS, 0.0, "solver")
    else:
        flux, exact = predict(slice(None), False), predict(slice(N_CHECKED), True)
        floor = np.repeat([faintest_flux(band) for band in bands], t.size)
        shift = _largest_shift(flux[:N_CHECKED] + floor, exact + floor)
        flux[:N_CHECKED] = exact
        check = SolverCheck(N_DRAWS, N_CHECKED, shift, "surrogate")
        if shift > _WIDTH_TOLERANCE:
            flux[N_CHECKED:] = predict(slice(N_CHECKED, None), True)
            check = SolverCheck(N_DRAWS, N_DRAWS, shift, "solver")
    return [
        LightCurves(
            t, np.log(np.maximum(part * forest_dimming(band, result.data, draws["z"])[:, None], _TINY))
        )
        for band, part in zip(bands, np.split(flux, len(bands), axis=1), strict=True)
    ], check


def measured_host(
    result: FitResult, draws: dict[str, Array], band: Band, threads: int | None
) -> Array | None:
    """(draws, 1): the light of `host_light` in a new point. None if the latest one had it subtracted."""
    data, row = result.data, replace(band.rows(result.data.t.max()), host_subtracted=np.array([False]))
    optical = data.select(regime_of(data) == "optical")
    subtracted = len(optical) and optical.host_subtracted[optical.t.argmax()]
    if subtracted or not result.options.host_light or regime_of(row)[0] != "optical":
        return None
    host = result.predict_components(row, draws, threads=threads)[HOST]
    return host * forest_dimming(band, data, draws["z"])[:, None]


def forest_dimming(band: Band, data: Dataset, z: Array) -> Array:
    """A fit does not model the forest, so a detection in a band as blue already holds whatever it absorbs."""
    as_blue = (
        (data.nu_max >= band.nu_max)
        & (data.nu < SOFTEST_X_RAY)
        & (data.value > 3 * data.error_low)
        & data.is_flux
    )
    return np.ones(z.size) if (as_blue & ~data.upper_limit).any() else band.forest_transmission(z)


def _largest_shift(approximate: Array, exact: Array) -> float:
    """In 68 % half-widths. Both come from the same draws, so sampling noise cancels."""
    ours, theirs = (np.quantile(np.log(flux), QUANTILES, axis=0) for flux in (approximate, exact))
    half_width = np.maximum((theirs[3] - theirs[1]) / 2, _FLUX_TOLERANCE / _WIDTH_TOLERANCE)
    return float((np.abs(ours - theirs) / half_width).max())


def time_grid(first: float, last: float, required: Array) -> Array:
    """Close enough for a power law between neighbours, and holding the `required` times themselves."""
    even = np.geomspace(first, last, 2 + math.ceil(math.log(last / first) / 0.2))
    distance = np.abs(np.log(even[:, None] / required)).min(axis=1)
    distance[[0, -1]] = np.inf
    return np.union1d(even[distance > 0.03], required)
