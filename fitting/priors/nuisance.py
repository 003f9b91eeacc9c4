"""Parameters of the measurements rather than of the burst: scatter, misfit and calibration."""

import math
from dataclasses import replace

import numpy as np

from tevglow.fitting.likelihood.regimes import REGIME_LABELS, has_offset, regime_of, scintillation
from tevglow.fitting.options import FitOptions, suggestion
from tevglow.fitting.priors.distributions import Array, OptionError, Values
from tevglow.observations.dataset import Dataset, factorise
from tevglow.simulator.parameters import Parameter

# Each may carry an instrument after a colon, as in "calibration:XRT".
# fmt: off
SCATTER = Parameter("scatter", "noise", "fractional scatter", "", "f", "f",
                    (0, math.inf), "loguniform(0.01, 1)", (0, 10))
CALIBRATION = Parameter("calibration", "instrument", "calibration factor", "", "c", "c",
                        (0, math.inf), "lognormal(1, 0.15, 0.2, 5)", (1e-3, 1e3))
# A larger misfit or offset would stand in for a whole rise or break of the light curve.
MISFIT = Parameter("misfit", "noise", "smooth misfit, in ln F", "", "σ_smooth", r"\sigma_\mathrm{smooth}",
                   (0, math.inf), "loguniform(0.01, 0.5)", (0, 10))
OFFSET = Parameter("offset", "noise", "offsets between telescopes and filters, in ln F", "", "σ_offset",
                   r"\sigma_\mathrm{offset}", (0, math.inf), "loguniform(0.01, 0.3)", (0, 10))
# fmt: on


def instrument_parameters(data: Dataset, options: FitOptions) -> list[Parameter]:
    """The scatters and calibration factors that the options ask for, by a flag or by a prior."""
    instruments = sorted(set(data.instrument))
    calibrated = find_labels(
        [*options.calibrate, *labels_with_prior(options, "calibration")], instruments, "instrument"
    )
    factors = [replace(CALIBRATION, name=f"calibration:{name}") for name in calibrated]
    if options.smooth_misfit:
        regimes = [name for name in REGIME_LABELS if name in regime_of(data)]
        scatters = [replace(SCATTER, name=f"scatter:{name}") for name in regimes]
        return [MISFIT, *[OFFSET] * bool(has_offset(data).any()), *scatters, *factors]
    scattered = instruments if options.scatter_per_instrument else labels_with_prior(options, "scatter")
    scattered = find_labels(scattered, instruments, "instrument")
    common = [SCATTER] if scattered != instruments else []
    return [*common, *(replace(SCATTER, name=f"scatter:{name}") for name in scattered), *factors]


def scatter_of_rows(data: Dataset, values: Values) -> Array:
    """(draws, rows): the fractional white scatter. Rows that hold no flux have none."""
    if MISFIT.name in values:
        regime = regime_of(data)
        regimes, codes = factorise(regime)
        share = np.where(regime == "radio", scintillation(data.nu), data.is_flux)
        return scatter_of_instruments(regimes, values)[:, codes] * share
    instruments, codes = factorise(data.instrument)
    return scatter_of_instruments(instruments, values)[:, codes] * data.is_flux


def scatter_of_instruments(instruments: list[str], values: Values) -> Array:
    """(draws, instruments). One that was not fitted gets the common scatter, or else the others' mean."""
    common = values.get("scatter")
    if common is None:
        own = [value for name, value in values.items() if name.startswith("scatter:")]
        common = sum(own) / len(own) if own else 0.0
    scatter = np.empty((count_draws(values), len(instruments)))
    for column, name in zip(scatter.T, instruments, strict=True):
        column[:] = values.get(f"scatter:{name}", common)
    return scatter


def count_draws(values: Values) -> int:
    """The length of the arrays among `values`, or 1 if all are numbers."""
    return max(map(np.size, values.values()))


def labels_with_prior(options: FitOptions, family: str) -> list[str]:
    """The instruments or bands that have a prior of their own, as "XRT" has with "scatter:XRT"."""
    return [name.partition(":")[2] for name in options.priors if name.startswith(f"{family}:")]


def find_labels(wanted: list[str], known: list[str], kind: str) -> list[str]:
    """The known names that were asked for, in any letter case if that is unambiguous."""
    found = set()
    for word in wanted:
        matches = [word] if word in known else [name for name in known if name.lower() == word.lower()]
        if len(matches) != 1:
            raise OptionError(f"the data to be fitted have no {kind} {word!r}{suggestion(word, known)}")
        found.add(matches[0])
    return sorted(found)
