"""From zones to their light, by the trained models of the plain shell, any dynamics and the ejecta."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tevglow.simulator.dynamics.adiabatic import follow_adiabatic
from tevglow.simulator.dynamics.blast_wave import AGE_STEP, no_losses
from tevglow.simulator.dynamics.paths import follow
from tevglow.simulator.dynamics.shells import Records, Zoned, shocked_ejecta
from tevglow.simulator.dynamics.trajectory import AgeGrid, Trajectories
from tevglow.simulator.losses import estimated, iterate_losses
from tevglow.simulator.model import FORWARD, REVERSE, Light, Limit
from tevglow.simulator.numerics.compiled import Floats, Integers, Singles, jit
from tevglow.simulator.observer.tracks import Tracks, plan_tracks, span_of
from tevglow.simulator.rings import Anchors, Completion
from tevglow.surrogate.ejecta_features import ejecta_inputs
from tevglow.surrogate.features import INPUT_NAMES, general_inputs, plain_inputs
from tevglow.surrogate.modelfile import ModelFile
from tevglow.surrogate.network import forward

_FAST = 10.0  # a Lorentz factor
_LOSS_PASSES = 3
# A shell can give off more than it gains at that moment, but not much more.
_HIGHEST_LOG_EFFICIENCY = 1.0


class Prepared(NamedTuple):
    """One shock of some zones, ready for the network in `file`."""

    file: ModelFile
    zoned: Zoned
    tracks: Tracks
    inputs: Singles
    rows: Integers  # where each zone's inputs begin, and where the last's end; a ring may have none
    complete: Completion = np.asarray
    shock: int = FORWARD

    def shine(self) -> Light:
        seds = self.complete(forward(self.inputs, self.file.network))
        return Light(self.zoned, self.tracks, seds, self.file.layout, self.shock)

    def input_limits(self) -> Iterator[Limit]:
        """The inputs that leave the range of the network's training, with each zone's extremes."""
        if self.file.input_range is None:
            return
        (low, high), inputs, has_rows = self.file.input_range, self.inputs, np.diff(self.rows) > 0
        for column in np.flatnonzero(_outside(inputs, low, high)):
            network = "the reverse shock's network's" if self.shock == REVERSE else "the network's"
            name = f"{network} input '{INPUT_NAMES[self.file.dynamics][column]}'"
            for extreme in (np.minimum, np.maximum):
                worst = np.full(has_rows.size, low[column])
                worst[has_rows] = extreme.reduceat(inputs[:, column], self.rows[:-1][has_rows])
                yield Limit(name, np.nan_to_num(worst, nan=np.inf), low[column], high[column])


@jit
def _outside(inputs: Singles, low: np.ndarray, high: np.ndarray) -> Integers:
    """How often each input leaves its range."""
    counts = np.zeros(low.size, np.int64)
    for row in range(len(inputs)):
        for i in range(counts.size):
            counts[i] += 1 - ((inputs[row, i] >= low[i]) & (inputs[row, i] <= high[i]))
    return counts


class Emitter(NamedTuple):
    file: ModelFile
    absorption: bool
    radiative: bool
    reverse_file: ModelFile | None = None  # for zones with a reverse shock
    resolution: float = 1  # of the rings and the trajectories

    def prepare(self, zoned: Zoned, times: Floats) -> Iterator[Prepared]:
        """The forward shock, and then any reverse shock."""
        if self.file.dynamics == "plain":
            yield self._plain(zoned, times)
        else:
            yield from self._general(zoned, times)

    def _plain(self, zoned: Zoned, times: Floats) -> Prepared:
        shells, span = zoned.shells, span_of(zoned.geometry, times, 0.0, self.resolution)
        anchors = Anchors(zoned, self.resolution)
        trajectories = follow_adiabatic(shells, anchors.extend(span))
        tracks = plan_tracks(trajectories, shells, zoned.geometry, span, self.file.layout)
        # A fast shell's earliest SED only centres the cubic at the rim of the first surface. That rim is
        # beamed away while the shell is fast: Gamma stays above Gamma0 exp(-log_age / 2).
        step, first, rows = tracks.grid
        spare = (shells["gamma0"] > _FAST * np.exp(np.maximum(first + 2, 0) * step / 2)) & (
            rows[1:] - rows[:-1] > 4
        )
        spare &= tracks.faint_start
        first += spare
        rows[1:] -= spare.cumsum()
        grid, complete = anchors.plan(trajectories, tracks.grid)
        inputs = plain_inputs(shells, grid.ages(), grid.rows, self.absorption)
        return Prepared(self.file, zoned, tracks, inputs, grid.rows, complete)

    def _general(self, zoned: Zoned, times: Floats) -> Iterator[Prepared]:
        shells, layout = zoned.shells, self.file.layout
        span, losses = (
            span_of(zoned.geometry, times, 2 * layout.age_step, self.resolution),
            no_losses(shells.size),
        )
        anchors = Anchors(zoned, self.resolution)
        longer = anchors.extend(span)
        if self.radiative:
            passes = [self._efficiency] * int(_LOSS_PASSES * self.resolution)
            losses = iterate_losses(shells, longer, layout.age_step, [estimated, *passes])
        paths = follow(shells, longer, losses, AGE_STEP / self.resolution)
        tracks = plan_tracks(paths.forward, shells, zoned.geometry, span, layout)
        grid, complete = anchors.plan(paths.forward, tracks.grid)
        yield Prepared(
            self.file, zoned, tracks, self._inputs(paths.forward, shells, grid), grid.rows, complete
        )
        if paths.reverse is not None and self.reverse_file is not None:
            ejecta = shocked_ejecta(shells)
            tracks = plan_tracks(paths.reverse, ejecta, zoned.geometry, span, self.reverse_file.layout)
            inputs = ejecta_inputs(
                paths.reverse, ejecta, tracks.grid.ages(), tracks.grid.rows, self.absorption
            )
            yield Prepared(self.reverse_file, zoned, tracks, inputs, tracks.grid.rows, shock=REVERSE)

    def _inputs(self, trajectories: Trajectories, shells: Records, grid: AgeGrid) -> Singles:
        return general_inputs(trajectories, shells, grid.ages(), grid.rows, self.absorption)

    def _efficiency(self, trajectories: Trajectories, shells: Records, grid: AgeGrid) -> Floats:
        found = forward(self._inputs(trajectories, shells, grid), self.file.efficiency_network)
        return np.minimum(found[:, 0], _HIGHEST_LOG_EFFICIENCY, dtype=float)
