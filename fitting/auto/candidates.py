"""The additions to the blast wave that `auto` may try, and the signs in a fit that call for each.

To add one, declare its option, write the function that looks for its sign, and list it in `CANDIDATES`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tevglow.fitting.likelihood.misfit import band_misfits
from tevglow.fitting.likelihood.regimes import is_detection, regime_of, within_reach_of_reverse_shock
from tevglow.fitting.options import FitOptions
from tevglow.fitting.priors.distributions import Array
from tevglow.observations.constants import DAY
from tevglow.observations.dataset import Dataset, Flags
from tevglow.simulator.supernova import supernova_flux_density

_NOTABLE_MISFIT = 0.05  # in ln F
_NOTABLE_EXCESS = 0.15
_SUPERNOVA_DAYS = (3, 100)  # in the rest frame
_SUPERNOVA_SHARE = 0.3  # of a point's light that SN 1998bw would give
_EARLIEST_HOST = 2e4  # s
_LATE_SPAN, _FLAT = 10.0, 0.6  # the last factor in time, and the decay index that is too slow there
_FEWEST = 3  # points, for a median
_FLASH_SECONDS = 500.0  # in the rest frame: a thick shell's flash outlasts the deceleration time
_STRATIFIED = 0.8  # the slope k from which the density may reach a floor


@dataclass(frozen=True)
class Clues:
    """The best model so far, beside the rows that it was fitted to."""

    data: Dataset
    predicted: Array
    medians: dict[str, float]  # of all its parameters

    @property
    def misfit(self) -> float:
        """The fitted smooth misfit, or that of the worst band if it is larger."""
        smooth = [band.smooth for band in band_misfits(self.data, self.predicted)]
        return max([self.medians.get("misfit", 0.0), *smooth])

    @property
    def optical(self) -> Flags:
        """The optical detections."""
        return is_detection(self.data) & (regime_of(self.data) == "optical")

    def excess(self, rows: Flags) -> float:
        """The median of ln(data / model) over some detections."""
        return float(np.median(np.log(self.data.value[rows] / np.maximum(self.predicted[rows], 1e-300))))


class Candidate(NamedTuple):
    """An option of the fit that is true or false."""

    option: str
    label: str
    sign: Callable[[Clues], str | None]  # why it is worth trying, in words; None if it is not
    frees: tuple[str, ...] = ()  # parameters of it that other fits hold fixed

    def switched(self, options: FitOptions, on: bool) -> FitOptions:
        """`options` with or without it."""
        others = {name: prior for name, prior in options.priors.items() if on or name not in self.frees}
        priors = dict.fromkeys(self.frees if on else (), "free") | others
        return replace(options, priors=priors).updated({self.option: on})


def _plateau(clues: Clues) -> str | None:
    misfit = clues.misfit
    return f"the light curves run {misfit:.0%} off the model" if misfit > _NOTABLE_MISFIT else None


def _end_of_wind(clues: Clues) -> str | None:
    """Only light below the cooling frequency depends on the density."""
    data, k = clues.data, clues.medians["k"]
    rows = is_detection(data) & np.isin(regime_of(data), ("radio", "optical"))
    late = rows & (data.t > data.t[rows].max(initial=0) / _LATE_SPAN)
    if k < _STRATIFIED or min(late.sum(), (rows & ~late).sum()) < _FEWEST:
        return None
    if (excess := clues.excess(late) - clues.excess(rows & ~late)) > 2 * _NOTABLE_EXCESS:
        return f"the density falls as r^-{k:.1f}, and the late points are {np.expm1(excess):.0%} too bright"
    return None


def _flash_or_flare(clues: Clues) -> str | None:
    data, medians = clues.data, clues.medians
    early = within_reach_of_reverse_shock(data, medians["t_dec"], medians["z"], _FLASH_SECONDS)
    for name, rows in (("optical", early & clues.optical), ("radio", early & ~clues.optical)):
        first = rows & (data.t <= np.median(data.t[rows])) if rows.any() else rows
        miss = max((abs(clues.excess(half)) for half in (first, rows & ~first) if half.any()), default=0)
        if miss > _NOTABLE_EXCESS:
            return f"the model misses the early {name} points by {miss:.0%}"
    return None


def _supernova(clues: Clues) -> str | None:
    data, z = clues.data, clues.medians["z"]
    days = data.t / (DAY * (1 + z))
    rows = clues.optical & (days > _SUPERNOVA_DAYS[0]) & (days < _SUPERNOVA_DAYS[1])
    template = supernova_flux_density(data.t, data.nu, z, d_l=clues.medians["d_l"]) * data.nu
    rows &= template > _SUPERNOVA_SHARE * data.value * data.to_nu_f_nu()
    if rows.any() and (clues.excess(rows) > 0 or clues.misfit > _NOTABLE_MISFIT):
        return f"SN 1998bw would show in {rows.sum()} of the optical points"
    return None


def _host(clues: Clues) -> str | None:
    data = clues.data
    rows = clues.optical & ~data.host_subtracted & (data.t > _EARLIEST_HOST)
    if not rows.any():
        return None
    last = rows & (data.t > data.t[rows].max() / 2)
    if (excess := clues.excess(last)) > _NOTABLE_EXCESS:
        return f"the last optical points are {np.exp(excess):.1f} times the model"
    # A model can bend to follow the host, and leave no excess.
    late = rows & (data.t > data.t[rows].max() / _LATE_SPAN)
    x, y = np.log(data.t[late]), np.log(data.value[late])
    band = np.unique(data.band[late], return_inverse=True)[1]
    x = x - (np.bincount(band, x) / np.bincount(band))[band]
    if x @ x > 0.5 and -(x @ y) / (x @ x) < _FLAT:
        return "the last optical points hardly fade"
    return None


# In the order in which they are tried: a supernova is rigid, and the others could mimic it.
CANDIDATES = (
    Candidate("supernova", "supernova", _supernova),
    Candidate("injection", "injection", _plateau, ("sharpness",)),
    Candidate("reverse_shock", "reverse shock", _flash_or_flare),
    Candidate("host_light", "host light", _host),
    Candidate("density_floor", "density floor", _end_of_wind),
)
