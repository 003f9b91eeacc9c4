"""The exact model: synchrotron self-Compton emission after Aguilar-Ruiz, Gill, Beniamini & Granot."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tevglow.simulator import diagnostics
from tevglow.simulator.afterglow import Afterglow
from tevglow.simulator.diagnostics import AxisShell, Diagnostics
from tevglow.simulator.dynamics.adiabatic import follow_adiabatic
from tevglow.simulator.dynamics.blast_wave import AGE_STEP, Losses, no_losses
from tevglow.simulator.dynamics.paths import Paths, follow
from tevglow.simulator.dynamics.shells import Zoned, has_effects, has_reverse_shock, shocked_ejecta
from tevglow.simulator.dynamics.trajectory import LOG_U, AgeGrid, Span, Trajectories
from tevglow.simulator.errors import ParameterError
from tevglow.simulator.losses import estimated, iterate_losses
from tevglow.simulator.model import REVERSE, Light, Limit, Model
from tevglow.simulator.numerics.compiled import Floats, Singles
from tevglow.simulator.observer.points import Points
from tevglow.simulator.observer.tracks import plan_tracks, span_of
from tevglow.simulator.radiation.layout import log_efficiency
from tevglow.simulator.radiation.march import Physics
from tevglow.simulator.radiation.radiator import Radiator
from tevglow.simulator.rings import Anchors
from tevglow.simulator.units import parameter

# The paper's section 3.3: whether expansion cools and dilutes, and the factor on the escape time.
CASES = {"A": (True, 1.0), "B": (False, 1.0), "C.I": (False, 0.5), "C.II": (False, 2.0)}
_SED_STEP = 0.4
_KINETIC_SUBSTEPS = 3
_TOLERANCE = 3e-3
_LOSS_TOLERANCE, _MOST_LOSS_PASSES = 4e-4, 12  # on ln(Gamma beta) at any arrival time


class Solver(Model):
    """Solves for electrons and photons along the radius.

    electrons: "steady" (the paper's quasi-steady solution) or "kinetic" (time-dependent).
    absorption: synchrotron self-absorption, and pair production on the shell's own photons.
    case: the paper's "A" (everything), "B" (no adiabatic cooling or dilution), "C.I" or "C.II" (as B, with
        half or twice the escape time). `escape_factor` multiplies the escape time further.
    gamma_max: a fixed gamma_M; by default acceleration balances the radiative losses.
    compton_cooling: False sets Y = 0, for comparison with pure synchrotron models.
    resolution: divides every numerical step.
    threads: over bursts; by default all cores.
    radiative: the blast wave loses the energy that it radiates.
    spreading: the jet widens as it slows.
    """

    resolution: int
    _zones_a_task = 16

    def __init__(
        self,
        electrons: str = "steady",
        absorption: bool = True,
        *,
        case: str = "A",
        escape_factor: float = 1.0,
        gamma_max: float | None = None,
        compton_cooling: bool = True,
        resolution: int = 1,
        threads: int | None = None,
        radiative: bool = False,
        spreading: bool = False,
    ) -> None:
        super().__init__(electrons, absorption, threads, radiative, spreading)
        if case not in CASES:
            raise ParameterError(f"case must be one of {', '.join(CASES)}, not {case!r}")
        if resolution not in range(1, 9):
            raise ParameterError(f"resolution must be a whole number from 1 to 8, not {resolution!r}")
        self.resolution = int(resolution)
        fixed = 0.0 if gamma_max is None else float(parameter("gamma_max", gamma_max, "", 10, 1e13))
        physics = Physics(
            kinetic=electrons == "kinetic",
            absorption=self.absorption,
            adiabatic=CASES[case][0],
            compton=bool(compton_cooling),
            escape_factor=CASES[case][1] * float(parameter("escape_factor", escape_factor, "", 1e-6, 100)),
            gamma_max=fixed,
            age_step=_SED_STEP / self.resolution,
            substeps=_KINETIC_SUBSTEPS if electrons == "kinetic" else 1,
            tolerance=_TOLERANCE / self.resolution**2,
        )
        self.radiator = Radiator(physics, self.resolution)
        # Electrons that outlive their injection have no steady state.
        relic = physics._replace(kinetic=True, substeps=_KINETIC_SUBSTEPS, relic=True)
        self.reverse_radiator = Radiator(relic, self.resolution)

    def emit(self, zoned: Zoned, times: Floats) -> Iterator[Light]:
        # The losses are iterated for each burst by itself, so that its flux does not depend on the others.
        needs = has_effects(zoned.shells)
        groups = (
            zoned.parts(1) if self.radiative else [zoned.take(rows) for rows in (~needs, needs) if rows.any()]
        )
        for some in groups:
            span = self._span(some, times)
            paths, light = self._shine(some, span)
            yield light
            if paths.reverse is not None:
                ejecta, radiator = some._replace(shells=shocked_ejecta(some.shells)), self.reverse_radiator
                tracks = plan_tracks(paths.reverse, ejecta.shells, some.geometry, span, radiator.layout)
                seds = radiator.comoving_seds(paths.reverse, ejecta.shells, tracks.grid)
                yield Light(ejecta, tracks, seds, radiator.layout, REVERSE)

    def _span(self, zoned: Zoned, times: Floats) -> Span:
        return span_of(zoned.geometry, times, 2 * self.radiator.layout.age_step, self.resolution)

    def _shine(self, zoned: Zoned, span: Span) -> tuple[Paths, Light]:
        """The trajectories and the forward shock's light, for zones that all have effects or none."""
        layout, shells, step = self.radiator.layout, zoned.shells, AGE_STEP / self.resolution
        anchors = Anchors(zoned, self.resolution)
        longer = anchors.extend(span)

        def radiate(trajectories: Trajectories, grid: AgeGrid) -> Singles:
            computed, complete = anchors.plan(trajectories, grid)
            return complete(self.radiator.comoving_seds(trajectories, shells, computed))

        if not self.radiative:
            plain = not has_effects(shells)[0]
            paths = (
                Paths(follow_adiabatic(shells, longer))
                if plain
                else follow(shells, longer, no_losses(shells.size), step)
            )
            tracks = plan_tracks(paths.forward, shells, zoned.geometry, span, layout)
            return paths, Light(zoned, tracks, radiate(paths.forward, tracks.grid), layout)

        # The march is repeated until the light that it gives no longer changes the trajectories.
        losses = iterate_losses(shells, longer, layout.age_step, [estimated, estimated])
        paths = follow(shells, longer, losses, step)
        seen = plan_tracks(paths.forward, shells, zoned.geometry, span, layout).grid
        last = losses.grid.first + np.diff(losses.grid.rows) - 1
        grid = AgeGrid.between(layout.age_step, np.minimum(seen.first, losses.grid.first), last)
        for _ in range(_MOST_LOSS_PASSES):
            seds, before = radiate(paths.forward, grid), paths.forward
            paths = follow(shells, longer, Losses(grid, log_efficiency(seds, layout)), step)
            change = np.abs(paths.forward.table[LOG_U] - before.table[LOG_U]).max()
            if change < _LOSS_TOLERANCE / self.resolution**2:
                break
        tracks = plan_tracks(paths.forward, shells, zoned.geometry, span, layout)._replace(grid=grid)
        return paths, Light(zoned, tracks, seds, layout)

    def limits(self, zoned: Zoned, points: Points) -> Iterator[Limit]:
        """Far wider than any afterglow: these only keep the march within floating point and memory."""
        shells = zoned.shells
        yield Limit("e_iso", shells["e_iso"], 1e30, 1e65)
        yield Limit("gamma0", shells["gamma0"], 1 + 1e-6, 1e5)
        yield Limit("n0", shells["n0"], 1e-12, 1e12)
        yield Limit("eps_e / xi_e", shells["eps_e"], 1e-8, 1e4)
        yield Limit("eps_b / xi_e", shells["eps_b"], 1e-14, 1e4)
        yield Limit("n_floor", shells["n_floor"], 0, 1e12)
        yield Limit("e_inj / e_iso", shells["e_inj"] / shells["e_iso"], 0, 1e12)
        yield Limit("the angle of a spreading jet", shells["cone"], 1e-6, np.pi)
        if has_reverse_shock(shells):
            yield Limit(
                "duration_reverse / (1 + z)", shells["duration_reverse"] / (1 + shells["z"]), 1e-6, 1e9
            )
            yield Limit("eps_e_reverse / xi_e", shells["eps_e_reverse"], 1e-8, 1e4)
            yield Limit("eps_b_reverse / xi_e", shells["eps_b_reverse"], 1e-14, 1e4)
        for time in points.times[[0, -1]] if len(points) else ():
            yield Limit("t / (1 + z)", time / zoned.geometry["one_plus_z"], 1e-6, 1e13)

    def _axis_shell(self, burst: Afterglow, t: Any) -> AxisShell:
        if burst.size is not None:
            raise ParameterError(
                f"diagnostics describe one burst, not {burst.size}: pick one with burst.select(i)"
            )
        points = Points(t, 1.0)
        if not len(points):
            raise ParameterError("t is empty")
        zone = self.zones_of(burst.on_axis())
        self.require(self.limits(zone, points), zone)
        paths = self._shine(zone, self._span(zone, points.times))[0]
        axis = AxisShell(burst, self.radiator, zone, paths.forward, points.t)
        if paths.reverse is None:
            return axis
        gas = zone._replace(shells=shocked_ejecta(zone.shells))
        return axis._replace(ejecta=AxisShell(burst, self.reverse_radiator, gas, paths.reverse, points.t))

    def diagnose(self, burst: Afterglow, t: Any) -> Diagnostics:
        """The state of the shell whose light reaches us along the jet's axis at observer times `t` (s)."""
        return diagnostics.diagnose(self._axis_shell(burst, t))

    def radiated_fraction(self, burst: Afterglow, t: Any) -> Floats:
        """The share of the energy supplied so far that has left as light by observer times `t` (s).

        The dynamics feel this loss only if the model is `radiative`.
        """
        if burst.size is not None:
            return np.array([self.radiated_fraction(burst.select(i), t) for i in range(burst.size)])
        return diagnostics.radiated_fraction(self._axis_shell(burst, t)).reshape(np.shape(t))[()]
