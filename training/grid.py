"""Sobol grids: a folder of HDF5 chunks, each written whole, so that a killed run resumes where it stopped."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import asdict, dataclass, field, replace
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np

from tevglow.simulator.afterglow import Afterglow, Injection, ReverseShock
from tevglow.simulator.dynamics.adiabatic import follow_adiabatic
from tevglow.simulator.dynamics.jets import TopHat
from tevglow.simulator.dynamics.shells import SHELL, Records, new_shells
from tevglow.simulator.dynamics.trajectory import AgeGrid, Span
from tevglow.simulator.errors import ParameterError
from tevglow.simulator.numerics.compiled import Floats
from tevglow.simulator.observer.cosmology import luminosity_distance
from tevglow.simulator.parameters import owned_by
from tevglow.simulator.radiation.layout import Layout
from tevglow.simulator.solver import Solver
from tevglow.simulator.units import positive
from tevglow.storage.files import PathLike, create_hdf5, open_hdf5
from tevglow.surrogate.domain import Domain
from tevglow.surrogate.features import INPUT_NAMES
from tevglow.training.sampling import draw_shells, follow_shells, pick_rows, plan_nodes

GRID_VERSION = 2
CHUNK_SIZE = 128
_MOST_NUMBERS_A_BURST = 100_000
_PLAIN_COLUMNS = ("e_iso", "gamma0", "n0", "k", "eps_e", "eps_b", "p")
_EFFECT_COLUMNS = ("n_floor", "e_inj", "t_inj", "q", "sharpness", "cone", "xi_e", *owned_by("reverse_shock"))
Chunk = dict[str, np.ndarray]


@dataclass(frozen=True)
class GridSettings:
    """Everything that decides a grid's content except its size, so that a grid can grow."""

    electrons: str = "steady"
    domain: Domain = field(default_factory=Domain)
    seed: int = 0
    radii: int = 32  # comoving SEDs kept for each burst
    times: tuple[float, ...] = ()  # with `frequencies` and `z`: also store a sphere's observed fluxes
    frequencies: tuple[float, ...] = ()
    z: float = 1.0
    # Or "general": random mixes of the effects. Or "reverse": their shocked ejecta.
    dynamics: str = "plain"

    def __post_init__(self) -> None:
        if not isinstance(self.dynamics, str) or self.dynamics not in INPUT_NAMES:
            raise ParameterError(f"dynamics must be 'plain', 'general' or 'reverse', not {self.dynamics!r}")
        if self.dynamics != "plain" and self.electrons != "kinetic":
            raise ParameterError(f"the {self.dynamics} dynamics need kinetic electrons")
        if not isinstance(self.radii, int) or not 1 <= self.radii <= 256:
            raise ParameterError(f"radii must be a whole number from 1 to 256, not {self.radii!r}")
        if not isinstance(self.seed, int) or self.seed < 0:
            raise ParameterError(f"seed must be a whole number, 0 or more, not {self.seed!r}")
        for name, unit in (("times", "s"), ("frequencies", "Hz")):
            object.__setattr__(self, name, tuple(positive(name, getattr(self, name), unit).ravel().tolist()))
        if bool(self.times) != bool(self.frequencies):
            raise ParameterError("observed fluxes need both times and frequencies")
        if len(self.times) * len(self.frequencies) > _MOST_NUMBERS_A_BURST:
            raise ParameterError(f"times x frequencies may hold at most {_MOST_NUMBERS_A_BURST} points")
        positive("z", self.z, "")

    @classmethod
    def from_json(cls, text: str) -> Self:
        values = json.loads(text)
        return cls(**values | {"domain": Domain.from_dict(values["domain"])})


def solver_signature(electrons: str) -> np.ndarray:
    """SEDs of a few fixed shells. A grid or a model whose copy differs was made by another solver."""
    shells = new_shells(
        3,
        e_iso=[4e53, 1e54, 1e49],
        gamma0=[200, 600, 30],
        n0=[0.3, 0.3, 100],
        k=[0, 1.9, 0.5],
        eps_e=[0.1, 0.3, 0.01],
        eps_b=[1e-4, 1e-2, 1e-6],
        p=[2.3, 2.7, 2.1],
    )
    radiator = Solver(electrons).radiator
    trajectories = follow_adiabatic(shells, Span(np.full(3, 1e-3), np.full(3, 1e13), np.zeros(3), 0.0, 1.0))
    grid = AgeGrid(radiator.layout.age_step, np.full(3, -8), np.arange(4) * 48)
    return radiator.comoving_seds(trajectories, shells, grid)[7::8]


def same_solver(signature: np.ndarray, electrons: str) -> bool:
    """Compares short of the cut-offs, to a tolerance above rounding and below the surrogate's error."""
    now = solver_signature(electrons)
    if now.shape != signature.shape:
        return False
    gentle = np.diff(now, prepend=now[:, :1]) > -1.5
    return bool(np.abs(now - signature)[gentle].max() < 2e-3)


def compute_chunk(settings: GridSettings, index: int) -> Chunk:
    """Depends on its arguments alone, so it can run on any worker."""
    domain, dynamics = settings.domain, settings.dynamics
    shells, absorbed = draw_shells(domain, dynamics, settings.seed, index * CHUNK_SIZE, CHUNK_SIZE)
    solvers = [Solver(settings.electrons, on) for on in (False, True)]
    radiators = [solver.reverse_radiator if dynamics == "reverse" else solver.radiator for solver in solvers]
    layout, random = radiators[True].layout, np.random.default_rng([settings.seed, index])
    trajectories, gas = follow_shells(shells, domain, dynamics, layout)
    grid, use = plan_nodes(trajectories, gas, domain, dynamics, layout)
    # Shifting each shell's nodes shows the network every age, not just multiples of the step.
    shifts = random.uniform(-0.5, 0.5, CHUNK_SIZE) * layout.age_step
    picked = np.array([pick_rows(use[a:b], settings.radii, random) for a, b in pairwise(grid.rows)])
    seds = [
        radiators[bool(on)].comoving_seds(trajectories.take(i), gas[i : i + 1], grid.take(i), shifts[i:])[
            picked[i]
        ]
        for i, on in enumerate(absorbed)
    ]
    ages = (grid.first[:, None] + picked) * layout.age_step + shifts[:, None]
    chunk = {"shells": shells, "absorption": absorbed, "phase": ages, "log_seds": np.array(seds)}
    if settings.times:
        chunk["nu_f_nu"] = np.array(
            [_observe(shell, on, settings) for shell, on in zip(shells, absorbed, strict=True)]
        )
    return chunk


def burst_of(shells: Records, z: Any, **more: Any) -> Afterglow:
    """The burst behind shells. Where eps_e or eps_b exceeds 1, that takes a smaller xi_e."""
    fractions = [name for name in SHELL.fields or () if name.startswith("eps_")]
    excess = np.maximum(np.max([shells[name] for name in fractions], axis=0), 1)
    numbers = {name: shells[name] for name in SHELL.fields or ()} | {"z": z, "xi_e": 1 / excess}
    numbers |= {name: shells[name] * excess for name in ("e_iso", "e_inj", "n0", "n_floor")}
    numbers |= {name: shells[name] / excess for name in fractions}
    numbers |= {name: shells[name] * (1 + z) for name in ("t_inj", "duration_reverse")}
    injection = Injection.from_numbers(numbers) if np.any(shells["e_inj"]) else None
    reverse_shock = ReverseShock.from_numbers(numbers) if np.any(shells["duration_reverse"]) else None
    return Afterglow.from_numbers(numbers, injection=injection, reverse_shock=reverse_shock, **more)


def _observe(shell: Any, absorption: bool, settings: GridSettings) -> Floats:
    burst = burst_of(shell, settings.z, d_l=luminosity_distance(settings.z))
    spreads, radiative = shell["cone"] < np.pi, settings.dynamics != "plain" and shell["xi_e"] > 0
    solver = Solver(settings.electrons, absorption, threads=1, radiative=radiative, spreading=spreads)
    if spreads:
        burst = replace(burst, jet=TopHat(min(shell["cone"], np.pi / 2)))
    return solver.nu_f_nu(burst, np.array(settings.times)[:, None], np.array(settings.frequencies))


class Grid:
    """A grid folder: `grid.h5` holds the settings, and `chunk-N.h5` the bursts from N * 128 on."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        with open_hdf5(self.folder / "grid.h5", "grid", GRID_VERSION) as file:
            self.settings = GridSettings.from_json(file.attrs["settings"])
            self.layout = Layout.from_json(file.attrs["layout"])
            self.signature = file["solver_signature"][()]

    @classmethod
    def open_or_create(cls, folder: PathLike, settings: GridSettings) -> Self:
        index = Path(folder) / "grid.h5"
        if not index.exists():
            layout, signature = (
                Solver(settings.electrons).radiator.layout,
                solver_signature(settings.electrons),
            )
            index.parent.mkdir(parents=True, exist_ok=True)
            if any(index.parent.glob("chunk-*.h5")):
                raise FileExistsError(f"{folder} holds chunks but no grid.h5: choose another folder")
            with create_hdf5(index, "grid", GRID_VERSION) as file:
                file.attrs["settings"] = json.dumps(asdict(settings))
                file.attrs["layout"] = layout.to_json()
                file["solver_signature"] = signature
        grid = cls(folder)
        changed = [name for name, value in asdict(grid.settings).items() if value != asdict(settings)[name]]
        if changed:
            raise FileExistsError(
                f"{folder} holds a grid with other {', '.join(changed)}: choose another folder"
            )
        if not same_solver(grid.signature, settings.electrons):
            raise FileExistsError(
                f"{folder} was begun with another version of the solver: choose another folder"
            )
        return grid

    def chunk_path(self, index: int) -> Path:
        return self.folder / f"chunk-{index:06d}.h5"

    def finished(self) -> list[int]:
        return sorted(int(path.stem[6:]) for path in self.folder.glob("chunk-[0-9]*.h5"))

    def read(self, index: int) -> Chunk:
        with open_hdf5(self.chunk_path(index), "grid chunk", GRID_VERSION) as file:
            chunk = {name: file[name][()] for name in file}
            columns = dict(zip(file["shells"].attrs["columns"], chunk["shells"].T, strict=True))
            return chunk | {"shells": new_shells(len(chunk["shells"]), **columns)}

    def __iter__(self) -> Iterator[Chunk]:
        return map(self.read, self.finished())

    def write(self, index: int, chunk: Chunk) -> None:
        with create_hdf5(self.chunk_path(index), "grid chunk", GRID_VERSION) as file:
            columns = _PLAIN_COLUMNS + (() if self.settings.dynamics == "plain" else _EFFECT_COLUMNS)
            shells = np.column_stack([chunk["shells"][name] for name in columns])
            for name, values in (chunk | {"shells": shells}).items():
                file[name] = values
            file["shells"].attrs["columns"] = columns

    def missing(self, bursts: int) -> Iterator[int]:
        return (index for index in range(-(-bursts // CHUNK_SIZE)) if not self.chunk_path(index).exists())

    def fill(self, bursts: int, executor: Executor, in_flight: int, done: Callable[[int], Any]) -> None:
        """Compute the missing chunks. Few are in flight at once, so memory does not grow with the grid."""
        waiting, running = self.missing(bursts), dict[Future[Chunk], int]()
        try:
            while True:
                for index in islice(waiting, in_flight - len(running)):
                    running[executor.submit(compute_chunk, self.settings, index)] = index
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    self.write(running.pop(future), future.result())
                    done(CHUNK_SIZE)
        finally:
            for future in running:
                future.cancel()
