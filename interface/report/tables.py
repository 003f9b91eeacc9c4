"""The rows of the report's tables."""

import math
from typing import Any

import numpy as np

from tevglow.fitting.forward.attenuation import behind_gas
from tevglow.fitting.results.record import Interval
from tevglow.fitting.results.result import FitResult
from tevglow.observations.constants import EBL_THRESHOLD
from tevglow.observations.dataset import Floats, factorise
from tevglow.report.series import REGIMES
from tevglow.simulator.observer.ebl import DEFAULT_EBL
from tevglow.wording import duration, frequency, number, unit_of


def parameter_rows(result: FitResult) -> list[dict[str, Any]]:
    """The cells of each free or derived parameter."""
    return [
        {
            "name": name,
            "description": result.prior.describe(name).description,
            "unit": unit_of(result.prior.describe(name)),
            "median": _value(interval.median, interval),
            "range": _range(interval),
            "best": _value(result.best[name], interval) if name in result.best else "",
            "prior": str(result.prior.free.get(name, "derived")),
            "constraint": result.constraint.get(name),
            "bits": result.information.get(name),
        }
        for name, interval in result.parameters.items()
    ]


def mode_rows(result: FitResult) -> list[tuple[str, list[str]]]:
    """For each parameter, its median and range in every mode."""
    columns = [mode.parameters for mode in result.modes]
    return [
        (name, [f"{_value(one[name].median, one[name])} ({_range(one[name])})" for one in columns])
        for name in (columns[0] if columns else ())
    ]


def data_rows(result: FitResult) -> list[dict[str, Any]]:
    """What each instrument of each file brought to the fit."""
    data = result.data
    keys, place = factorise(zip(data.source, data.instrument, strict=True))
    if len(keys) > 24:
        keys, place = factorise((source, "all") for source in data.source)
    rows = []
    for index, (source, instrument) in enumerate(keys):
        mine = place == index
        own, measured = data.select(mine), mine & ~data.upper_limit
        ends = dict.fromkeys([frequency(own.nu_min.min()), frequency(own.nu_max.max())])
        rows.append(
            {
                "source": source,
                "instrument": instrument,
                "measured": int(measured.sum()),
                "limits": int(own.upper_limit.sum()),
                "times": " to ".join(
                    dict.fromkeys([duration(own.t_start.min()), duration(own.t_stop.max())])
                ),
                "bands": own.band[0] if len(set(own.band)) == 1 else " to ".join(ends),
                "chi2": float(np.square(result.residuals[measured]).sum()),
            }
        )
    return sorted(rows, key=lambda row: row["source"])


def dimming(result: FitResult) -> list[str]:
    """What stands between the burst and the data, as far as it touches a fitted row."""
    data, options = result.data, result.options
    optical = (data.nu > REGIMES["radio"]) & (data.nu < REGIMES["optical"])
    words = []
    if (optical & ~data.galactic_corrected).any():
        law = "" if options.galactic_dust == "mw" else f" by the {options.galactic_dust.upper()} law"
        words.append(f"Galactic E(B−V) = {number(options.galactic_ebv)}{law}{_r_v(options.galactic_rv)}")
    if (optical & ~data.host_dust_corrected).any():
        dusty = result.prior.fixed.get("host_av") != 0
        law = f"{options.host_dust.upper()} dust{_r_v(options.host_rv)}" if dusty else "no dust"
        words.append(f"{law} in the host")
    if behind_gas(data).any():
        if options.nh_galactic:
            words.append(f"Galactic N_H = {number(options.nh_galactic)} cm⁻²")
        if "nh_host" in result.prior.free or result.prior.fixed.get("nh_host"):
            words.append("X-rays absorbed in the host")
    if ((data.nu_max > EBL_THRESHOLD) & ~data.ebl_corrected).any():
        words.append(f"EBL model {options.ebl or DEFAULT_EBL}")
    return words


def _r_v(r_v: float | None) -> str:
    return "" if r_v is None else f" with R_V = {number(r_v)}"


def total_residuals(result: FitResult) -> Floats:
    """The residuals, less any offsets, in units of the quoted error and the fitted scatter together."""
    data, model = result.data, result.calibrated_prediction
    quoted = np.where(result.best_prediction > data.value, data.error_high, data.error_low)
    excess = result.residuals * quoted - np.where(data.upper_limit, 0, model - result.best_prediction)
    return excess / np.hypot(quoted, result.scatter()[0] * model)


def _digits(interval: Interval) -> int:
    """Enough significant digits to resolve a twentieth of the range."""
    width = interval.high - interval.low
    if not (width > 0 and interval.median):
        return 3
    return int(
        np.clip(math.floor(math.log10(abs(interval.median))) - math.floor(math.log10(width / 2)) + 2, 2, 6)
    )


def _value(value: float, interval: Interval) -> str:
    return number(value, _digits(interval), zeros=True)


def _range(interval: Interval) -> str:
    return " to ".join(_value(end, interval) for end in (interval.low, interval.high))
