"""The opening figure: every light curve with the best fit and its components, and their ratios below."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tevglow.fitting.likelihood.regimes import REGIME_LABELS, regime_of
from tevglow.fitting.results.result import FitResult
from tevglow.observations.dataset import Dataset, Floats
from tevglow.plots.labels import NU_F_NU, TIME_TITLE
from tevglow.plots.panels import Panel, Scale, Ticks
from tevglow.plots.style import GREY, INK, literal, new_figure, ordered_colours
from tevglow.report.data_plots import DASHES
from tevglow.report.series import light_curves_by_band
from tevglow.wording import number

_LEFT, _WIDTH, _HEIGHT, _STRIP, _FOOT = 0.85, 6.9, 5.0, 0.85, 0.55
_SET_ASIDE, _X_RAY = "#c3c8d0", "#4a5568"
_RATIO = Scale(1 / 4, 4, log=True)
_RATIO_TICKS = Ticks(np.array([0.5, 1, 2]), ["0.5", "1", "2"], [])
_SPACING = 2.5  # the least factor between neighbouring curves
_TIMES = 80
_LEAST_SHARE = 0.1  # of the total, below which a component is not drawn


def overview_figure(result: FitResult) -> tuple[Figure, dict[str, str]]:
    """The figure, and the key of DASHES with which each component is drawn."""
    result, bounds, offsets = result.for_plots(), result.set_aside, result.offsets
    data = Dataset.concatenate([result.data, bounds])
    aside, fluxes = np.arange(len(data)) >= len(result.data), data.is_flux
    data, aside = data.select(fluxes), aside[fluxes]
    times = np.geomspace(data.t.min() / 1.5, data.t.max() * 1.5, _TIMES)
    series = light_curves_by_band(data, times)[::-1]
    grid, exact = Dataset.concatenate([one.grid for one in series]), result.options.exact
    parts = {
        name: (flux[0] * grid.to_nu_f_nu()).reshape(len(series), _TIMES)
        for name, flux in result.predict_components(grid, exact=exact).items()
    }
    calibration = offsets.factors(data)
    to_shown = data.to_nu_f_nu() / calibration
    model, measured = np.sum(list(parts.values()), axis=0), data.value * to_shown
    ratio = data.value / np.maximum(calibration * result.predict(data, exact=exact)[0], 1e-300)
    factors = _factors(model)
    dashes = dict(zip(parts, cycle(DASHES))) if len(parts) > 1 else {}

    regime = regime_of(data)
    regimes = [name for name in reversed(REGIME_LABELS) if name in regime]
    figure = new_figure(_LEFT + _WIDTH + 2.4, _FOOT + _STRIP * len(regimes) + _HEIGHT + 0.15)
    x = Scale(times[0], times[-1], log=True)
    shown = np.concatenate([measured[one.rows] * factor for one, factor in zip(series, factors, strict=True)])
    box = (_LEFT, _FOOT + _STRIP * len(regimes), _WIDTH, _HEIGHT)
    panel = Panel(figure, box, x, Scale.logarithmic(shown, margin=0.04))
    strips = {name: _strip(figure, x, name, len(regimes) - 1 - place) for place, name in enumerate(regimes)}

    error = np.array([data.error_low, data.error_high]) * to_shown
    size = float(np.clip(70 / np.sqrt(len(data)), 2.2, 4.5))
    colours = _colours([regime[one.rows[0]] for one in series])
    for place, (one, factor, colour) in enumerate(zip(series, factors, colours, strict=True)):
        for rows, tint in ((one.rows[aside[one.rows]], _SET_ASIDE), (one.rows[~aside[one.rows]], colour)):
            seen, limits = rows[~data.upper_limit[rows]], rows[data.upper_limit[rows]]
            t, y = data.t[seen], measured[seen] * factor
            panel.segments(t, y - error[0, seen] * factor, t, y + error[1, seen] * factor, tint, 0.4)
            panel.points(t, y, tint, size)
            panel.points(
                data.t[limits], measured[limits] * factor, tint, size + 1.5, "v", mfc="white", mew=0.7
            )
            strips[regime[one.rows[0]]].points(t, ratio[seen], tint, 0.85 * size)
        panel.line(times, model[place] * factor, INK if colour is _X_RAY else colour, 1.0)
        for name, dash in dashes.items():
            part = np.where(parts[name][place] > _LEAST_SHARE * model[place], parts[name][place], np.nan)
            panel.line(times, part * factor, colour, 0.55, linestyle=DASHES[dash])
        label = literal(one.label, 24) + (f" ÷ {number(1 / factor, 2)}" if factor < 1 else "")
        panel.text(_WIDTH + 0.12, _HEIGHT - 0.12 - 0.195 * place, f"● {label}", 8, color=colour, va="center")
    if aside.any():
        panel.text(
            _WIDTH + 0.12, _HEIGHT - 0.12 - 0.195 * len(series), "● set aside", 8, color=GREY, va="center"
        )
    panel.frame(None, NU_F_NU, size=10, indent=0.66)
    return figure, dashes


def _colours(regimes: list[str]) -> list[Any]:
    """Slate for a lone X-ray band, and a rainbow from blue to red for the others."""
    lone = regimes.count("xray") == 1
    others = iter(ordered_colours(len(regimes) - lone))
    return [_X_RAY if lone and name == "xray" else next(others) for name in regimes]


def _factors(model: Floats) -> Floats:
    """Round factors that put each curve below the one before it, at most times."""
    logs, shifts = np.log10(np.maximum(model, 1e-300)), [0.0]
    for above, below in zip(logs, logs[1:], strict=False):
        gap = float(np.quantile(above + shifts[-1] - below, 0.25))
        # A band that is far brighter, such as X-rays beside TeV, needs no shift to stand apart.
        shifts.append(0.0 if gap - shifts[-1] < -2 else min(0.0, gap - np.log10(_SPACING)))
    return 1 / np.array([float(f"{10**-shift:.1g}") for shift in shifts])


def _strip(figure: Figure, x: Scale, regime: str, level: int) -> Panel:
    strip = Panel(figure, (_LEFT, _FOOT + _STRIP * level, _WIDTH, _STRIP), x, _RATIO)
    strip.band([x.low, x.high], 1 / 1.25, 1.25, GREY, 0.2)
    strip.level(1, GREY)
    strip.text(_WIDTH + 0.12, _STRIP / 2, f"{REGIME_LABELS[regime]}: data / model", 8, va="center")
    strip.frame(None if level else TIME_TITLE, "", size=10, y_ticks=_RATIO_TICKS)
    return strip
