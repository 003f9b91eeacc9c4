"""Bursts cut into zones. Each zone is a shell that evolves by itself, as a piece of its own sphere."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tevglow.simulator.parameters import PARAMETERS

# One record a shell: the declared parameters, and the half-angle from which it spreads (pi: it does not).
SHELL = np.dtype(
    [(name, float) for name, declared in PARAMETERS.items() if declared.owner != "jet"] + [("cone", float)]
)
# One record a zone: a cap of half-angle `theta` (weight 0), or a ring at `theta` of weight sin(theta) dtheta.
GEOMETRY = np.dtype([(name, float) for name in ("theta", "weight", "theta_obs", "one_plus_z")])
Records = NDArray[Any]
Record = Any


class Zoned(NamedTuple):
    """The zones of some bursts, in order of burst."""

    owner: NDArray[np.int64]  # the burst of each zone
    shells: Records
    geometry: Records
    energy: NDArray[np.float64]  # e_iso relative to the jet's axis
    speed: NDArray[np.float64]  # and gamma0 - 1

    def take(self, rows: Any) -> "Zoned":
        return Zoned(*(column[rows] for column in self))

    def parts(self, size: int) -> list["Zoned"]:
        """Runs of whole bursts, with about `size` zones each."""
        starts = np.unique(np.searchsorted(self.owner, self.owner[::size])).tolist()
        return [self.take(slice(a, b)) for a, b in pairwise([*starts, None])]


def new_shells(count: int, **numbers: Any) -> Records:
    """Shells with the given numbers, and with no effect that these do not ask for."""
    shells = np.zeros(count, SHELL)
    for name, value in ({"xi_e": 1, "t_inj": 1, "sharpness": 1, "cone": np.pi} | numbers).items():
        shells[name] = value
    return shells


def cut_into_zones(burst: Any, resolution: float, spreading: bool = False) -> Zoned:
    """Only accelerated electrons radiate, so xi_e rescales the other numbers (Eichler & Waxman 2005)."""
    numbers = {name: value for name, value in burst.numbers().items() if PARAMETERS[name].owner != "jet"}
    for name in numbers:
        if PARAMETERS[name].unit in ("erg", "cm-3"):
            numbers[name] = numbers[name] * burst.xi_e
        elif name.startswith("eps_"):
            numbers[name] = numbers[name] / burst.xi_e
    on_axis = new_shells(1 if burst.size is None else burst.size, **numbers)
    zones = burst.jet.zones(on_axis["gamma0"], on_axis["theta_obs"], resolution)
    shells, geometry = on_axis.take(zones.burst), np.empty(zones.burst.size, GEOMETRY)
    shells["e_iso"] *= zones.energy
    shells["e_inj"] *= zones.energy / burst.jet.axis_energy
    shells["gamma0"] = 1 + (shells["gamma0"] - 1) * zones.speed
    if spreading:
        shells["cone"] = zones.cone
    geometry["theta"], geometry["weight"] = zones.theta, zones.weight
    geometry["theta_obs"], geometry["one_plus_z"] = shells["theta_obs"], 1 + shells["z"]
    return Zoned(zones.burst, shells, geometry, zones.energy, zones.speed)


def has_effects(shells: Records) -> NDArray[np.bool_]:
    """Which shells leave the closed form even without radiative losses."""
    driven = (shells["e_inj"] > 0) | (shells["duration_reverse"] > 0)
    return driven | (shells["n_floor"] > 0) | (shells["cone"] < np.pi / 2)


def has_reverse_shock(shells: Records) -> bool:
    """The shells of one call all have it, or none does."""
    return bool(shells.size and shells["duration_reverse"][0] > 0)


def shocked_ejecta(shells: Records) -> Records:
    """The shells with the reverse shock's microphysics in the place of the forward shock's."""
    ejecta = shells.copy()
    for name in ("eps_e", "eps_b", "p"):
        ejecta[name] = shells[f"{name}_reverse"]
    return ejecta
