"""What a forecast's fit starts from: its priors, and the points of an earlier fit with the new ones."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tevglow.fitting.forecasting.errors import ForecastError
from tevglow.fitting.forward.emission import make_surrogate
from tevglow.fitting.options import FitOptions
from tevglow.fitting.population.distributions import model_parameters
from tevglow.fitting.population.named import PopulationPrior
from tevglow.fitting.priors.coupling import among
from tevglow.fitting.priors.declared import PARAMETERS
from tevglow.fitting.priors.distributions import Bounded, Fixed, LogNormal, PriorLike, parse_prior
from tevglow.fitting.priors.nuisance import labels_with_prior
from tevglow.observations.constants import DAY
from tevglow.observations.dataset import Dataset
from tevglow.simulator.parameters import EFFECTS

DEFAULT_EFFICIENCY = 0.2
_ENERGY_SPREAD = 0.6  # dex


def prompt_energy_prior(prompt_energy: Any, efficiency: float = DEFAULT_EFFICIENCY) -> LogNormal:
    """The kinetic energy that is left after a share `efficiency` went into the prompt gamma rays."""
    default = parse_prior(PARAMETERS["e_iso"].prior)
    assert not isinstance(default, Fixed)
    if not 0 < efficiency < 1:
        raise ForecastError(f"the prompt efficiency must lie between 0 and 1, not {efficiency}")
    erg = float(prompt_energy.to_value("erg") if hasattr(prompt_energy, "unit") else prompt_energy)
    kinetic = erg * (1 - efficiency) / efficiency
    if not default.low / 100 < kinetic < default.high * 10:
        raise ForecastError(
            f"a prompt energy of {erg:g} erg gives a kinetic energy far outside {default.low:g} to "
            f"{default.high:g} erg: give the isotropic energy in erg, or state a prior on e_iso yourself"
        )
    return LogNormal(float(f"{kinetic:.3g}"), _ENERGY_SPREAD, default.low, default.high)


def informed_options(
    options: FitOptions,
    stated: FitOptions,
    prompt_energy: Any = None,
    efficiency: float | None = None,
    population: PopulationPrior | None = None,
) -> FitOptions:
    """`options` with what a population and the prompt energy tell, unless `stated` has its own."""
    # A fit with injection holds the model without it too, so its posterior is the average over both.
    switches: dict[str, Any] = {"injection": True} if stated.auto else {}
    priors: dict[str, PriorLike] = {}
    if population is not None:
        switches |= population.settings
        priors |= switches.pop("priors", {})
    correlations = switches.pop("correlations", ())
    options = _with_switches(
        options, {name: switches[name] for name in switches.keys() - stated.stated}, stated
    )
    priors = {name: priors[name] for name in priors if _takes_prior(name, options)}
    if correlations and "correlations" not in stated.stated:
        own = priors.keys() - stated.priors.keys() - ({"e_iso"} if prompt_energy is not None else set())
        options = options.updated({"correlations": among(correlations, own)})
    if prompt_energy is not None:
        if "e_iso" in stated.priors:
            raise ForecastError("give the prompt energy or a prior on e_iso, not both")
        share = DEFAULT_EFFICIENCY if efficiency is None else efficiency
        priors["e_iso"] = prompt_energy_prior(prompt_energy, share)
    elif efficiency is not None:
        raise ForecastError("the prompt efficiency needs a prompt energy")
    if options.d_l is None and "z" not in options.priors:
        priors["z"] = "unknown"
    return options.updated({"priors": {name: priors[name] for name in priors if name not in stated.priors}})


def _with_switches(options: FitOptions, switches: dict[str, Any], stated: FitOptions) -> FitOptions:
    """With those of the `switches` that go with the other options."""
    if options.robust or options.scatter_per_instrument:
        switches.pop("smooth_misfit", None)
    if options.host_flux or labels_with_prior(options, "host_flux"):
        switches.pop("host_light", None)
    if options.smooth_misfit and options.stated >= {"find_flares"}:  # its fit has looked already
        switches.pop("find_flares", None)
    effects = {name: switches.pop(name) for name in EFFECTS if name in switches}
    options = options.updated(switches)
    if not any(effects.values()):
        return options
    dynamic = options.updated(effects | ({} if "electrons" in stated.stated else {"electrons": "kinetic"}))
    return options if make_surrogate(dynamic) is None else dynamic


def _takes_prior(name: str, options: FitOptions) -> bool:
    """Whether the model has this parameter, and no prior on another stands in for it."""
    if name in ("misfit", "offset", "scatter"):
        return options.smooth_misfit
    if name in ("host_brightness", "host_slope"):
        return options.host_light
    rival = {"gamma0": "t_dec", "e_inj_ratio": "e_inj", "e_inj": "e_inj_ratio"}.get(name, "")
    return name in model_parameters(options) and isinstance(options.priors.get(rival, Bounded()), Bounded)


def common_trigger(first: float | None, second: float | None) -> float | None:
    """The trigger time (MJD) that either gives. If both do, they must agree to half a second."""
    if first is not None and second is not None and not math.isclose(first, second, abs_tol=0.5 / DAY):
        raise ForecastError(
            f"the two trigger times differ by {abs(first - second) * DAY:.4g} s: "
            "use the one that the fitted points count from"
        )
    return second if first is None else first


def merge_points(earlier: Dataset, new: Dataset) -> Dataset:
    """Both tables, with no measurement twice: a fresh download holds the old points again, maybe rebinned."""
    t0 = common_trigger(earlier.t0, new.t0)
    fresh = new.select(new.usable)
    known = set(zip(fresh.band, fresh.t, fresh.value, strict=True))
    repeated = np.array([row in known for row in zip(earlier.band, earlier.t, earlier.value, strict=True)])
    replaced = repeated.copy()
    for band, instrument in set(zip(fresh.band, fresh.instrument, strict=True)):
        rows = (fresh.band == band) & (fresh.instrument == instrument)
        opened = np.searchsorted(np.sort(fresh.t_start[rows]), earlier.t, side="right")
        closed = np.searchsorted(np.sort(fresh.t_stop[rows]), earlier.t, side="left")
        replaced |= (opened > closed) & (earlier.band == band) & (earlier.instrument == instrument)
    both = replace(Dataset.concatenate([earlier.select(~replaced), new]), t0=t0)
    both = both.select(np.lexsort((both.error_high, both.value, both.t_start, both.nu_min, both.nu, both.t)))
    if revised := int((replaced & ~repeated).sum()):
        return both.with_notices([f"New exposures cover {revised} of the earlier points, and replace them."])
    return both
