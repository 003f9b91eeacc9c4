"""The host galaxy's light: a constant flux density in each band, which only the Milky Way's dust dims."""

import math
from dataclasses import replace

import numpy as np

from tevglow.fitting.likelihood.regimes import regime_of
from tevglow.fitting.options import FitOptions
from tevglow.fitting.priors.distributions import OptionError, Uniform
from tevglow.fitting.priors.nuisance import find_labels, labels_with_prior
from tevglow.observations.columns.units import parse_band
from tevglow.observations.dataset import Dataset, Flags
from tevglow.observations.errors import DataError
from tevglow.observations.photometry.filters import load_filter
from tevglow.simulator.parameters import Parameter

# fmt: off
HOST_FLUX = Parameter("host_flux", "host", "light of the host", "erg/(cm2 s Hz)", "F_host",
                      r"F_\mathrm{host}", (0, math.inf), "uniform(0, 1e-26)", (0, 1e-18), logarithmic=False)
HOST_BRIGHTNESS = Parameter("host_brightness", "host", "light of the host at 6400 Å", "erg/(cm2 s Hz)",
                            "F_host", r"F_\mathrm{host}", (0, math.inf), "loguniform(1e-31, 1e-26)",
                            (0, 1e-18))
HOST_SLOPE = Parameter("host_slope", "host", "the host's flux density falls as nu^-slope", "", "β_host",
                       r"\beta_\mathrm{host}", (-5, 10), "normal(1.2, 1, -1, 5)", (-4, 10), logarithmic=False)
# fmt: on
HOST_FREQUENCY = 4.684e14  # Hz, at which HOST_BRIGHTNESS holds
_HIGHEST_RADIO = 3e12  # Hz


def host_parameters(data: Dataset, options: FitOptions) -> list[Parameter]:
    """Those of `host_light`, or one for each band that is named, up to a few times its faintest point.

    `data` holds fluxes only.
    """
    if options.host_light:
        lit = holds_host_light(data)
        # A population's prior says something about a host that no point has seen yet.
        if not lit.any() and "host_brightness" not in options.priors:
            raise OptionError("host_light finds no optical points that still hold the host's light")
        data.select(lit).require_known("host_subtracted")
        return [HOST_BRIGHTNESS, HOST_SLOPE]
    words = (*options.host_flux, *labels_with_prior(options, "host_flux"))
    wanted = [band for word in words for band in _bands_named(word, data)]
    parameters = []
    for name in find_labels(wanted, sorted(set(data.band)), "band"):
        rows = (data.band == name) & ~data.host_subtracted
        if not rows.any():
            raise OptionError(f"the host's light is already subtracted in {name}: do not fit it as well")
        data.select(rows).require_known("host_subtracted")
        brightest_allowed = (np.maximum(data.value, 0) + 3 * data.error_high) * data.to_nu_f_nu() / data.nu
        prior = Uniform(0, float(f"{3 * brightest_allowed[rows].min():.2g}"))
        parameters.append(replace(HOST_FLUX, name=f"host_flux:{name}", prior=str(prior)))
    return parameters


def holds_host_light(data: Dataset) -> Flags:
    """The optical fluxes from which the host is not subtracted."""
    return (regime_of(data) == "optical") & ~data.host_subtracted


def _bands_named(word: str, data: Dataset) -> list[str]:
    if word in data.band:
        return [word]
    if word in ("all", "radio"):
        lit = ~data.host_subtracted & ~data.upper_limit
        filtered, radio = lit & (data.filter != ""), lit & (data.nu < _HIGHEST_RADIO)
        rows = filtered if word == "all" and filtered.any() else radio
        if not rows.any():
            where = "in a filter or in the radio" if word == "all" else "in the radio"
            raise OptionError(
                f"host_flux {word!r} finds no detections {where} that still hold the host's light"
            )
        return list(set(data.band[rows]))
    try:
        if word[:1].isalpha():
            return [str(load_filter(word).name)]
        low, high = parse_band(word)
    except DataError:
        return [word]
    return list(set(data.band[np.isclose(data.nu, math.sqrt(low * high), rtol=0.01)])) or [word]
