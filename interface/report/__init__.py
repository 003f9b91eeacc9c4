"""The report of one fit: its plots as PNG files, and one HTML page that holds them all."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from tevglow.fitting.options import SWITCHES
from tevglow.fitting.results.result import FitResult
from tevglow.observations.dataset import Dataset
from tevglow.pages import write_page
from tevglow.plots.style import plot_style, save_figure
from tevglow.report import check_plots, data_plots, methods, posterior_plots, tables
from tevglow.report.curves import posterior_curves
from tevglow.report.overview import overview_figure
from tevglow.report.series import colour_groups
from tevglow.storage.files import PathLike

PLOTS = (
    "overview",
    "spectra",
    "light_curves",
    "indices_and_offsets",
    "residuals",
    "corner",
    "traces",
    "validation",
    "electrons",
    "thumbnail",
)
_BURST_NAME = re.compile(r"(?i:grb)[ _-]?(\d{6}[A-Z]?)(?![\dA-Z])")
_PIXELS_AN_INCH = 104  # on the page, whatever the resolution of the file


class Image(NamedTuple):
    """A plot, and its width on the page in pixels."""

    png: bytes
    width: int


def write_report(result: FitResult, folder: PathLike, *, title: str | None = None) -> Path:
    """Write report.html and its plots into `folder`, and return the page's path.

    `title` names the burst; by default the data files do.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    data, groups = result.data, colour_groups(result.data)
    spectra, curves = posterior_curves(result)
    light_curves, others = ([curve for curve in curves if curve.is_flux == kind] for kind in (True, False))
    errors = _surrogate_errors(result)
    ratio = _ratio(data, result.other_electrons_prediction, result.best_prediction)
    other = "kinetic" if result.options.electrons == "steady" else "steady"
    images: dict[str, Image] = {}

    def keep(name: str, figure: Figure) -> None:
        png = save_figure(figure, folder / f"{name}.png")
        images[name] = Image(png, round(figure.get_figwidth() * _PIXELS_AN_INCH))

    with plot_style():
        overview_dashes: dict[str, str] = {}
        if light_curves:
            overview, overview_dashes = overview_figure(result)
            keep("overview", overview)
        if spectra:
            keep("spectra", data_plots.spectra_figure(spectra, groups))
        if light_curves:
            keep("light_curves", data_plots.light_curve_figure(light_curves, groups))
        if others:
            keep("indices_and_offsets", data_plots.light_curve_figure(others, [("all", ~data.is_flux)]))
        keep("thumbnail", data_plots.thumbnail_figure(spectra, light_curves))
        keep("residuals", check_plots.residual_figure(data, tables.total_residuals(result)))
        keep("corner", posterior_plots.corner_figure(result))
        keep("traces", posterior_plots.trace_figure(result))
        if errors is not None:
            keep("validation", check_plots.validation_figure(data, errors))
        if ratio is not None:
            keep(
                "electrons",
                check_plots.electrons_figure(data, ratio, f"{other} / {result.options.electrons}"),
            )
    for stale in set(PLOTS) - set(images):
        (folder / f"{stale}.png").unlink(missing_ok=True)

    write_page(
        folder / "report.html",
        "report.html",
        title=title or _default_title(result),
        result=result,
        images=images,
        limits=int(data.upper_limit.sum()),
        non_positive=bool((data.value[data.is_flux] <= 0).any()),
        rescaled={
            "spectra": any(curve.rescaled for curve in spectra),
            "light_curves": any(curve.rescaled for curve in light_curves),
        },
        methods=methods.methods_paragraph(result),
        set_aside=methods.set_aside_rows(result),
        bands=methods.band_rows(result),
        offsets=result.offsets.listed(),
        rivals=methods.rival_rows(result),
        dashes={
            "overview": overview_dashes,
            "spectra": data_plots.component_dashes(spectra),
            "light_curves": data_plots.component_dashes(light_curves),
        },
        effects=[SWITCHES[name] for name in result.options.effects]
        + [one.description or f"the component {one.name}" for one in result.options.components],
        dimming=tables.dimming(result),
        parameters=tables.parameter_rows(result),
        modes=tables.mode_rows(result),
        sources=tables.data_rows(result),
        most_in_corner=posterior_plots.MOST_IN_CORNER,
        surrogate_error=None if errors is None else np.nanquantile(np.abs(errors), (0.5, 0.95, 1)),
        other=other,
        shift=None if ratio is None else _electron_shift(result, ratio),
    )
    return folder / "report.html"


def _ratio(data: Dataset, flux: Any, reference: Any) -> Any:
    """NaN where the reference is dark or no flux, and None if there is nothing to compare."""
    if flux is None or not (lit := data.is_flux & (reference > 0)).any():
        return None
    return np.divide(flux, reference, out=np.full(reference.shape, np.nan), where=lit)


def _surrogate_errors(result: FitResult) -> Any:
    ratio = _ratio(result.data, result.surrogate_predictions, result.exact_predictions)
    return None if ratio is None else 100 * (ratio - 1)


def _electron_shift(result: FitResult, ratio: Any) -> dict[str, float]:
    data, best = result.data, result.best_prediction
    sigmas = np.abs(ratio - 1) * best / np.hypot(data.error_high, result.scatter()[0] * best)
    low, median, high = np.nanquantile(ratio, (0, 0.5, 1))
    return {"low": low, "median": median, "high": high, "beyond": int((sigmas[~data.upper_limit] > 1).sum())}


def _default_title(result: FitResult) -> str:
    names = list(dict.fromkeys(Path(source).name for source in result.data.source))
    bursts = {found[1] for name in names if (found := _BURST_NAME.search(name))}
    if len(bursts) == 1:
        return f"GRB {bursts.pop()}"
    return ", ".join(names[:2]) + (f" and {len(names) - 2} more" if len(names) > 2 else "")
