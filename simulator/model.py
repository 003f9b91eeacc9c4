"""What the solver and the surrogate share: everything but the comoving SEDs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tevglow.simulator.afterglow import Afterglow
from tevglow.simulator.constants import C_LIGHT
from tevglow.simulator.dynamics.shells import Zoned, cut_into_zones
from tevglow.simulator.errors import DomainError, ParameterError
from tevglow.simulator.numerics.compiled import Floats, Integers, Singles
from tevglow.simulator.numerics.threads import available_cores, map_threads
from tevglow.simulator.observer.arrival import INVERSE_COMPTON, SYNCHROTRON, integrate
from tevglow.simulator.observer.ebl import optical_depth
from tevglow.simulator.observer.points import Points
from tevglow.simulator.observer.surface import quadrature_rules
from tevglow.simulator.observer.tracks import Tracks
from tevglow.simulator.radiation.layout import Layout
from tevglow.simulator.units import positive
from tevglow.simulator.wings import in_slow_wing, is_outermost, wings_that_matter

ELECTRON_TREATMENTS = ("steady", "kinetic")
FORWARD, REVERSE = 1, 2
_BOTH_SHOCKS, _ALL_LIGHT = FORWARD | REVERSE, SYNCHROTRON | INVERSE_COMPTON
_COMPONENTS = {
    "total": (_BOTH_SHOCKS, _ALL_LIGHT),
    **dict.fromkeys(("synchrotron", "sync"), (_BOTH_SHOCKS, SYNCHROTRON)),
    **dict.fromkeys(("ssc", "ic", "inverse_compton"), (_BOTH_SHOCKS, INVERSE_COMPTON)),
    "forward": (FORWARD, _ALL_LIGHT),
    "reverse": (REVERSE, _ALL_LIGHT),
}
# The end of the reverse shock's crossing is an edge on the arrival-time surfaces, which needs more nodes.
_NODE_DENSITY = {FORWARD: 1, REVERSE: 2}
_BURSTS_AT_ONCE = 2048
_RINGS_FOR_A_CAP = 4  # in the size of a task


class Light(NamedTuple):
    """Some zones with their comoving SEDs, ready for the arrival-time integral."""

    zoned: Zoned
    tracks: Tracks
    seds: Singles
    layout: Layout
    shock: int = FORWARD


class Limit(NamedTuple):
    """A quantity, its value for each zone or for all, and the range in which a model holds."""

    name: str
    value: Any
    low: Any
    high: Any

    def broken(self) -> Any:
        # The slack lets a bound itself pass after a trip through logarithms.
        return (self.value < self.low - 1e-9 * abs(self.low)) | (
            self.value > self.high + 1e-9 * abs(self.high)
        )


class _OutsideError(DomainError):
    """Raised where it is not yet known whether there are several bursts to tell apart."""

    def __init__(self, quantity: str, burst: int, complaint: str) -> None:
        super().__init__(f"{quantity} {complaint}")
        self.quantity, self.burst, self.complaint = quantity, burst, complaint


class Model(ABC):
    """Observed fluxes from comoving SEDs. `t` and `nu` broadcast; N bursts add a leading axis."""

    resolution: float = 1
    _zones_a_task = 1

    def __init__(
        self, electrons: str, absorption: bool, threads: int | None, radiative: bool, spreading: bool
    ) -> None:
        if electrons not in ELECTRON_TREATMENTS:
            raise ParameterError(f"electrons must be 'steady' or 'kinetic', not {electrons!r}")
        for name, switch in (("absorption", absorption), ("radiative", radiative), ("spreading", spreading)):
            if not isinstance(switch, bool | np.bool_):
                raise ParameterError(f"{name} must be True or False, not {switch!r}")
        if threads is not None and (not isinstance(threads, int | np.integer) or threads < 1):
            raise ParameterError(f"threads must be a positive whole number, not {threads!r}")
        self.electrons, self.absorption, self.threads = electrons, bool(absorption), threads
        self.radiative, self.spreading = bool(radiative), bool(spreading)

    @abstractmethod
    def emit(self, zoned: Zoned, times: Floats) -> Iterator[Light]:
        """The light of every zone, in one or more groups, as needed at the sorted observer `times`."""

    @abstractmethod
    def limits(self, zoned: Zoned, points: Points) -> Iterator[Limit]:
        """The model's domain."""

    def nu_f_nu(
        self, burst: Afterglow, t: Any, nu: Any, component: str = "total", ebl: str | None = None
    ) -> Floats:
        """nu F_nu in erg / (cm^2 s), at observer times `t` (s) and frequencies `nu` (Hz).

        `component` is "total"; "synchrotron" or "ssc", of both shocks; or "forward" or "reverse", all the
        light of one shock. `ebl` names an EBL model to absorb with.
        """
        points = Points(t, nu)
        flux = self.evaluate(burst, points, component)
        if ebl is not None:
            flux *= np.exp(-optical_depth(ebl, burst.z, points.nu))
        return _shaped(flux, burst, points)

    def flux_density(
        self, burst: Afterglow, t: Any, nu: Any, component: str = "total", ebl: str | None = None
    ) -> Floats:
        """F_nu in erg / (cm^2 s Hz), with the arguments of `nu_f_nu`. 1 mJy is 1e-26 of that unit."""
        frequencies = positive("nu", nu, "Hz")
        return self.nu_f_nu(burst, t, frequencies, component, ebl) / frequencies

    def band_flux(
        self,
        burst: Afterglow,
        t: Any,
        nu_min: Any,
        nu_max: Any,
        component: str = "total",
        ebl: str | None = None,
    ) -> Floats:
        """The energy flux from `nu_min` to `nu_max` (Hz) in erg / (cm^2 s); the rest is as for `nu_f_nu`."""
        edges = np.log(positive("nu_min", nu_min, "Hz")), np.log(positive("nu_max", nu_max, "Hz"))
        low, high = np.minimum(*edges), np.maximum(*edges)  # wavelengths come in the other order
        if (edges[0] >= edges[1]).any() and not (hasattr(nu_min, "unit") and nu_min.unit.is_equivalent("m")):
            raise ParameterError("nu_min must be below nu_max")
        density = (2 if ebl is None else 6) * self.resolution
        nodes, weights = np.polynomial.legendre.leggauss(4 + int(density * np.max(high - low, initial=0)))
        half = (high - low)[..., None] / 2
        nu = np.exp(low[..., None] + half * (nodes + 1))
        return (
            self.nu_f_nu(burst, positive("t", t, "s")[..., None], nu, component, ebl) * half * weights
        ).sum(-1)

    def centroid(self, burst: Afterglow, t: Any, nu: Any) -> Floats:
        """The image's flux-weighted offset from the burst in rad, at times `t` (s) and frequencies `nu` (Hz).

        It lies along the projected jet axis, and is positive towards the approaching jet.
        """
        points = Points(t, nu)
        return _shaped(self.evaluate_centroid(burst, points), burst, points)

    def zones_of(self, burst: Afterglow) -> Zoned:
        return cut_into_zones(burst, self.resolution, self.spreading)

    def covers(self, burst: Afterglow, points: Points) -> NDArray[np.bool_]:
        """For each burst, whether it lies inside the model's domain at these points."""
        zoned = self.zones_of(burst)
        broken = np.zeros(zoned.owner.size, dtype=bool)
        for limit in self.limits(zoned, points):
            broken |= limit.broken()
        inside = np.ones(1 if burst.size is None else burst.size, dtype=bool)
        inside[zoned.owner[broken]] = False
        return inside

    def evaluate(self, burst: Afterglow, points: Points, component: str = "total") -> Floats:
        """nu F_nu as an array of (bursts, points): the fast path for repeated calls."""
        return self._moments(burst, points, component, 1)[0]

    def evaluate_centroid(self, burst: Afterglow, points: Points) -> Floats:
        """The centroid as an array of (bursts, points). It is 0 where there is no light."""
        flux, moment = self._moments(burst, points, "total", 2)
        to_angle = np.reshape(C_LIGHT * (1 + burst.z) ** 2 / burst.distance, (-1, 1))
        return np.divide(moment, flux, out=np.zeros_like(flux), where=flux > 0) * to_angle

    def _moments(self, burst: Afterglow, points: Points, component: str, orders: int) -> Floats:
        """nu F_nu, and with two `orders` also its product with the offset on the sky in light seconds."""
        if not isinstance(burst, Afterglow):
            raise ParameterError(f"burst must be an Afterglow, not {type(burst).__name__}")
        if component not in _COMPONENTS:
            raise ParameterError(
                f"component must be 'total', 'synchrotron', 'ssc', 'forward' or 'reverse', not {component!r}"
            )
        count = 1 if burst.size is None else burst.size
        flux = np.zeros((orders, count, len(points)))
        for start in range(0, count if len(points) else 0, _BURSTS_AT_ONCE):
            part = slice(start, start + _BURSTS_AT_ONCE)
            zoned = self.zones_of(burst.select(part) if count > _BURSTS_AT_ONCE else burst)
            try:
                self.require(self.limits(zoned, points), zoned)
                self._integrate(zoned, points, *_COMPONENTS[component], flux[:, part])
            except _OutsideError as error:
                which = "" if burst.size is None else f" of burst {start + error.burst}"
                raise DomainError(f"{error.quantity}{which} {error.complaint}") from None
        flux /= np.reshape(8 * np.pi * np.square(burst.distance), (-1, 1))
        if not np.isfinite(flux).all():
            raise DomainError("the flux overflows: these parameters are far from those of any afterglow")
        return flux

    def require(self, limits: Iterator[Limit], zoned: Zoned) -> None:
        """Raises for the first limit that is broken."""
        for limit in limits:
            broken = np.asarray(limit.broken())
            if broken.any():
                zone = int(broken.argmax())
                value, low, high = (np.broadcast_to(x, zoned.owner.shape)[zone] for x in limit[1:])
                raise _OutsideError(
                    f"{limit.name} = {value:.4g}",
                    int(zoned.owner[zone]),
                    f"is outside the {type(self).__name__.lower()}'s range, {low:.4g} to {high:.4g}",
                )

    def _integrate(self, zoned: Zoned, points: Points, shocks: int, components: int, flux: Floats) -> None:
        threads = self.threads or available_cores()

        def add_light(zoned: Zoned, outs: Floats, row_of: Callable[[Zoned], Integers]) -> None:
            for some, tracks, seds, layout, shock in self.emit(zoned, points.times):
                rules = quadrature_rules(self.resolution * _NODE_DENSITY[shock])
                abrupt = shock == REVERSE
                for order, out in enumerate(outs if shock & shocks else ()):
                    integrate(
                        *(some.geometry, row_of(some), tracks, seds, layout, rules, components, order > 0),
                        *(abrupt, points.times, points.starts, points.log_nu, points.order, out),
                    )

        def work(part: Zoned) -> None:
            if (slow := in_slow_wing(part)).any():
                fast, (first, last) = part.take(~slow), part.owner[[0, -1]]
                # Each burst has two rows here, the second for its outermost fast ring.
                found = np.zeros((len(flux), 2 * (last + 1 - first), len(points)))
                add_light(fast, found, lambda some: 2 * (some.owner - first) + is_outermost(some))
                flux[:, first : last + 1] = found[:, ::2] + found[:, 1::2]
                total = flux[0, first : last + 1]
                part = wings_that_matter(fast, part.take(slow), found[0, 1::2], total, self.resolution)
            if part.owner.size:
                add_light(part, flux, attrgetter("owner"))

        # A burst stays in one task, so that its sum has one order whatever the number of threads.
        size = self._zones_a_task * (_RINGS_FOR_A_CAP if zoned.geometry["weight"].any() else 1)
        map_threads(work, zoned.parts(min(size, -(-zoned.owner.size // threads))), threads)


def _shaped(values: Floats, burst: Afterglow, points: Points) -> Floats:
    return values.reshape(points.shape if burst.size is None else (burst.size, *points.shape))[()]
