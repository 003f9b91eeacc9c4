"""Jet shapes. Each is cut into zones, and each zone evolves as a piece of an independent sphere."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tevglow.simulator.errors import ParameterError
from tevglow.simulator.parameters import ParameterSet
from tevglow.simulator.units import Number, plain, require

Floats = NDArray[np.float64]

# Wings slower than this Gamma0 - 1 (a tenth of the speed of light) are left out.
SLOWEST_WING = 0.005
_MOST_RINGS = 1024
_RINGS_AN_E_FOLD = 2.3  # of the distance from the line of sight, and again of that from the axis


class Zones(NamedTuple):
    """Zones of many bursts, in order of burst. `energy` and `speed` scale E and Gamma0 - 1 of the axis."""

    burst: NDArray[np.int64]
    theta: Floats  # a cap's half-angle, or a ring's polar angle
    weight: Floats  # sin(theta) dtheta of a ring; 0 marks a uniform cap
    energy: Floats
    speed: Floats
    cone: Floats  # it spreads like a top hat of this half-angle


@dataclass(frozen=True, eq=False)
class Jet(ParameterSet, ABC):
    """The shape of the outflow."""

    @property
    def axis_energy(self) -> float:
        """E on the axis, over the burst's `e_iso`."""
        return 1.0

    @abstractmethod
    def zones(self, gamma0: Floats, theta_obs: Floats, resolution: float) -> Zones: ...


def _caps(half_angle: Number, count: int) -> Zones:
    ones = np.ones(count)
    return Zones(np.arange(count), half_angle * ones, np.zeros(count), ones, ones, half_angle * ones)


@dataclass(frozen=True)
class Sphere(Jet):
    """A spherical blast wave, as in the paper."""

    def zones(self, gamma0: Floats, theta_obs: Floats, resolution: float) -> Zones:
        return _caps(np.pi, gamma0.size)


@dataclass(frozen=True)
class TopHat(Jet):
    """A uniform jet of half-opening angle `theta_j` (rad), with its counter-jet."""

    theta_j: Number

    def zones(self, gamma0: Floats, theta_obs: Floats, resolution: float) -> Zones:
        return _caps(self.theta_j, gamma0.size)


@cache
def _legendre(count: int) -> Floats:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return np.array([(nodes + 1) / 2, weights / 2])


class StructuredJet(Jet):
    """A jet whose energy and speed vary with angle, integrated over thin rings."""

    @property
    def core(self) -> Number:
        """The half-angle within which the jet spreads as one piece."""
        return self.numbers()["theta_c"]

    @abstractmethod
    def profile(self, theta: Floats) -> tuple[Floats, Floats]:
        """E and Gamma0 - 1 relative to the axis. The last axis of `theta` runs over bursts."""

    @abstractmethod
    def edge(self, gamma0: Floats) -> Floats:
        """The angle at which the jet ends or becomes slower than SLOWEST_WING."""

    @abstractmethod
    def rings_within(self, theta: Floats) -> tuple[Floats, Floats]:
        """How many rings the profile needs between the axis and `theta`, and the derivative of that."""

    def zones(self, gamma0: Floats, theta_obs: Floats, resolution: float) -> Zones:
        """Gauss-Legendre rings in a variable that resolves the profile and the observer's beaming cone."""
        edge = self.edge(gamma0)
        nearest = np.minimum(theta_obs, edge)
        beam = theta_obs - nearest + 0.5 / (1 + (gamma0 - 1) * self.profile(nearest)[1])
        beam = np.minimum(beam, edge)

        def stretch(
            jet: StructuredJet, theta: Floats, centre: Floats, width: Floats
        ) -> tuple[Floats, Floats]:
            count, density = jet.rings_within(theta)
            for middle, scale in ((centre, width), (0, centre + width)):
                count = count + _RINGS_AN_E_FOLD * (
                    np.arcsinh((theta - middle) / scale) + np.arcsinh(middle / scale)
                )
                density = density + _RINGS_AN_E_FOLD / np.hypot(theta - middle, scale)
            return count, density

        length = stretch(self, edge, nearest, beam)[0]
        # Seen from outside its beaming cone, a fast jet lights up in a narrow band that moves to the axis.
        needed = length * (1 + 0.12 * np.log1p(gamma0 * theta_obs))
        counts = np.minimum(2 * np.ceil(needed / 2 + 1) * resolution, _MOST_RINGS).astype(np.int64)
        burst = np.repeat(np.arange(gamma0.size), counts)
        nodes, weights = np.concatenate([np.empty((2, 0)), *map(_legendre, counts.tolist())], axis=1)
        jet, target, centre, width = self.select(burst), nodes * length[burst], nearest[burst], beam[burst]
        theta = half = edge[burst] / 2
        for _ in range(12):
            half = half / 2
            theta = theta + np.copysign(half, target - stretch(jet, theta, centre, width)[0])
        for _ in range(3):
            count, density = stretch(jet, theta, centre, width)
            theta = np.clip(theta + (target - count) / density, theta - half, theta + half)
        solid_angle, cone = (
            np.sin(theta) * weights * length[burst] / density,
            np.minimum(jet.core, edge[burst]),
        )
        return Zones(burst, theta, solid_angle, *jet.profile(theta), np.maximum(theta, cone))


def _log_speed_range(gamma0: Floats) -> Floats:
    return np.log(np.maximum((gamma0 - 1) / SLOWEST_WING, 2))


@dataclass(frozen=True)
class Gaussian(StructuredJet):
    """E and Gamma0 - 1 both fall as exp(-theta^2 / 2 theta_c^2), out to `theta_w` (rad)."""

    theta_c: Number
    theta_w: Number = np.pi / 2

    def profile(self, theta: Floats) -> tuple[Floats, Floats]:
        shape = np.exp(-0.5 * (theta / self.theta_c) ** 2)
        return shape, shape

    def edge(self, gamma0: Floats) -> Floats:
        return np.minimum(self.theta_w, self.theta_c * np.sqrt(2 * _log_speed_range(gamma0)))

    def rings_within(self, theta: Floats) -> tuple[Floats, Floats]:
        x = theta / self.theta_c
        return 2 * x + 0.3 * x**2, (2 + 0.6 * x) / self.theta_c


@dataclass(frozen=True)
class PowerLaw(StructuredJet):
    """E and Gamma0 - 1 both fall as (1 + theta^2 / theta_c^2)^(-slope / 2), out to `theta_w` (rad)."""

    theta_c: Number
    slope: Number
    theta_w: Number = np.pi / 2

    def profile(self, theta: Floats) -> tuple[Floats, Floats]:
        shape = (1 + (theta / self.theta_c) ** 2) ** (-0.5 * self.slope)
        return shape, shape

    def edge(self, gamma0: Floats) -> Floats:
        exponent = np.minimum(2 * _log_speed_range(gamma0) / self.slope, 100)
        return np.minimum(self.theta_w, self.theta_c * np.sqrt(np.expm1(exponent)))

    def rings_within(self, theta: Floats) -> tuple[Floats, Floats]:
        rate = 2 + self.slope
        return rate * np.arcsinh(theta / self.theta_c), rate / np.hypot(theta, self.theta_c)


@dataclass(frozen=True, eq=False)
class Tabulated(StructuredJet):
    """A profile of your own, interpolated in its logarithm. The jet ends at the last angle.

    `theta` lists angles in rad. `energy` and `speed` multiply the burst's `e_iso` and `gamma0 - 1`;
    `speed` defaults to `energy`.
    """

    theta: Any
    energy: Any
    speed: Any = None

    def __post_init__(self) -> None:
        theta = plain("theta", self.theta, "rad")
        if theta.ndim != 1 or theta.size < 2 or not (np.diff(theta) > 0).all():
            raise ParameterError("theta must list at least two angles, in rising order")
        require("theta", theta, (theta >= 0) & (theta <= np.pi / 2), "between 0 and pi/2")
        object.__setattr__(self, "theta", theta)
        for name, given in (
            ("energy", self.energy),
            ("speed", self.energy if self.speed is None else self.speed),
        ):
            values = plain(name, given, "")
            if values.shape != theta.shape:
                raise ParameterError(f"{name} has {values.size} values for {theta.size} angles")
            require(name, values, (values > 0) & (values <= 1e3), "a positive factor, at most 1000")
            object.__setattr__(self, name, values)

    @property
    def axis_energy(self) -> float:
        return float(self.energy[0])

    @property
    def core(self) -> float:
        """As for a Gaussian jet, where the energy has fallen to exp(-1/2) of its peak."""
        fall = np.log(self.energy.max() / np.maximum.accumulate(self.energy[::-1])[::-1])
        return float(np.interp(0.5, fall, self.theta))

    def select(self, index: Any) -> Self:
        """All bursts share the table."""
        return self

    def profile(self, theta: Floats) -> tuple[Floats, Floats]:
        energy, speed = (np.exp(np.interp(theta, self.theta, np.log(v))) for v in (self.energy, self.speed))
        return energy, speed

    def edge(self, gamma0: Floats) -> Floats:
        # The fastest material at or beyond each angle never rises, so it can be inverted.
        slowness = -np.log(np.maximum.accumulate(self.speed[::-1])[::-1])
        return np.interp(np.maximum(_log_speed_range(gamma0), slowness[0] + np.log(2)), slowness, self.theta)

    def rings_within(self, theta: Floats) -> tuple[Floats, Floats]:
        # A table may have kinks, which converge slowly: spend more rings than a smooth profile needs.
        energy = self.energy * np.gradient(self.theta**2)
        core = self.theta[np.searchsorted(np.cumsum(energy), energy.sum() / 2)] + self.theta[1] / 2
        return 24 * np.arcsinh(theta / core), 24 / np.hypot(theta, core)
