"""What a reader must know before trusting a forecast."""

from collections.abc import Iterator, Sequence

import numpy as np

from tevglow.fitting.forecasting.bands import Band
from tevglow.fitting.forecasting.fluxes import QUANTILES, forest_dimming
from tevglow.fitting.forecasting.parts import BandForecast
from tevglow.fitting.forecasting.request import Target
from tevglow.fitting.options import FitOptions
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.results.record import ONE_SIGMA, FitWarning
from tevglow.fitting.results.result import FitResult
from tevglow.observations.constants import SOFTEST_X_RAY
from tevglow.simulator.errors import DomainError
from tevglow.simulator.observer.ebl import DEFAULT_EBL, optical_depth

# The fit's other warnings are about its parameters, and say nothing about a flux.
_ABOUT_FLUXES = ("unconverged", "unvalidated", "poor_fit", "pairs")
_DUSTY = (3e13, SOFTEST_X_RAY)
_BEHIND_EBL = 1e23
_PLATEAU = 0.1  # of the initial energy


def without_unknown_ebl(
    targets: Sequence[Target], options: FitOptions, z: Array
) -> tuple[list[Target], list[FitWarning]]:
    """Beyond the EBL tables' last redshift a default band is left out, and one that was asked for refused."""
    kept, notes = [], []
    for target in targets:
        try:
            if target.band.nu_max > _BEHIND_EBL:
                optical_depth(options.ebl or DEFAULT_EBL, z.max(), target.band.rows(1.0).quadrature().nu)
            kept.append(target)
        except DomainError as error:
            if target.asked_for:
                raise
            notes.append(FitWarning("band_left_out", f"{target.band.label} is left out: {error}."))
    return kept, notes


def explain(
    result: FitResult,
    draws: dict[str, Array],
    bands: Sequence[Band],
    parts: Sequence[BandForecast],
    shares: Sequence[Array],
    model_error: float,
) -> Iterator[FitWarning]:
    """The notes on a forecast: what its reader should know of the fit, the priors and the bands."""
    yield from (warning for warning in result.warnings if warning.code in _ABOUT_FLUXES)
    yield from (FitWarning("data", notice) for notice in result.data.notices)
    yield from _prior_note(result.names, parts, shares)
    if "z" in result.prior.free:
        low, median, high = np.quantile(draws["z"], ONE_SIGMA)
        yield FitWarning(
            "redshift_unknown",
            f"The redshift is marginalised under the prior {result.prior.free['z']}; with these data "
            f"z = {median:.2f} (68%: {low:.2f} to {high:.2f}).",
        )
    for band in bands:
        passed = forest_dimming(band, result.data, draws["z"])
        if (share := float(np.mean(passed < 0.9))) > 0.025:
            how_often = "" if share == 1 else f" in {share:.0%} of the draws"
            yield FitWarning(
                "lyman_forest",
                f"{band.label} reaches blueward of Lyman alpha{how_often}, and is dimmed by the mean forest.",
            )
    dusty = [band.label for band in bands if _DUSTY[0] < band.nu < _DUSTY[1]]
    absent = {"--galactic-ebv": not result.options.galactic_ebv, "--host-av": not draws["host_av"].any()}
    if dusty and any(absent.values()):
        where = " or ".join(np.array(["the Milky Way", "the host"])[list(absent.values())])
        flags = ", ".join(flag for flag, missing in absent.items() if missing)
        yield FitWarning("no_dust", f"No dust in {where} is applied to {', '.join(dusty)}: see {flags}.")
    yield from _model_notes(result, draws)
    if model_error:
        yield FitWarning(
            "model_error",
            f"The ranges hold the fitted scatter and a model error: after the last detection the decay index "
            f"may differ from the model's by {model_error:g} (1 sigma).",
        )


def host_note(labels: Sequence[str]) -> Iterator[FitWarning]:
    """For the bands whose ranges hold the host's light."""
    if labels:
        yield FitWarning(
            "host_light",
            f"The ranges in {', '.join(labels)} hold the light that the host may add. The chances of a "
            "detection do not. --no-host-light leaves it out.",
        )


def scatter_note(share: float) -> Iterator[FitWarning]:
    """For a normal scatter so large that it cancels the flux in this `share` of the draws."""
    if share >= QUANTILES[0]:
        yield FitWarning(
            "large_scatter",
            f"The fitted scatter cancels the flux in up to {share:.0%} of the draws. That opens the faint "
            "end of the ranges, and caps the chances of a detection. With --smooth-misfit the scatter is in "
            "ln(flux), and cannot do so.",
        )


def _model_notes(result: FitResult, draws: dict[str, Array]) -> Iterator[FitWarning]:
    if "e_inj_ratio" in draws:
        plateau = draws["e_inj_ratio"] > _PLATEAU
        yield FitWarning(
            "plateau",
            f"The forecast averages over bursts with and without a plateau. In {plateau.mean():.0%} of them "
            f"injection adds over {_PLATEAU:.0%} to the energy, before or after the last point.",
        )
    elif result.decisions is not None:
        yield FitWarning(
            "one_model",
            "The forecast follows the chosen model, which has no plateau. To allow for one that is still to "
            "come, add --auto or --population swift.",
        )
    if count := len(result.set_aside):
        yield FitWarning("set_aside", f"Points set aside, as in flares, only bound the afterglow: {count}.")
    if result.options.smooth_misfit:
        yield FitWarning(
            "smooth_misfit",
            f"The ranges hold the fitted scatter and a smooth misfit of {np.median(draws['misfit']):.0%}, "
            "which carries on from where the last points lie.",
        )


def _prior_note(
    names: Sequence[str], parts: Sequence[BandForecast], shares: Sequence[Array]
) -> Iterator[FitWarning]:
    flagged = [np.array([row.set_by_prior for row in part.predictions]) for part in parts]
    labels = [
        part.label + ("" if rows.all() else " (some times)")
        for part, rows in zip(parts, flagged, strict=True)
        if rows.any()
    ]
    if labels:
        totals = sum(share[:, rows].sum(axis=1) for share, rows in zip(shares, flagged, strict=True))
        leading = [names[place] for place in np.argsort(totals)[::-1][:3]]
        yield FitWarning(
            "set_by_prior",
            f"The prior, not the data, sets the answer in {', '.join(labels)}: mostly the priors on "
            f"{', '.join(leading)}.",
        )
