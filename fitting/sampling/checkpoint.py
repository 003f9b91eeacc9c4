"""Saves chains that run on the solver, so that an interrupted fit carries on and ends as it would have."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tevglow.fitting.sampling.chains import Chains
from tevglow.fitting.sampling.emulator import Emulator, Network
from tevglow.fitting.sampling.mixture import Mixture
from tevglow.fitting.sampling.posterior import Work
from tevglow.storage.files import create_hdf5, open_hdf5

_KIND, _VERSION = "checkpoint", 2
# Attributes, and their keys in the file.
_ARRAYS = {
    "points": "points",
    "log_density": "log_density",
    "training_points": "lessons",
    "training_weights": "worth",
}
_NUMBERS = {
    "substeps": "legs",
    "emulator_error": "sketch_error",
    "thinning": "thinning",
    "burn_in": "burn_in",
}
_MIXTURE = {name: name for name in Mixture._fields} | {"coefficients": "bend"}


@dataclass(frozen=True)
class Checkpoint:
    """The file in which one fit keeps its chains."""

    path: Path
    fit: str  # from `identify_fit`

    def save(self, chains: Chains, rng: np.random.Generator, work: Work, emulator: Emulator) -> None:
        """Write `chains`, and the state of `rng`, `work` and `emulator`, whole or not at all."""
        state = {
            "fit": self.fit,
            **{key: getattr(chains, name) for name, key in _NUMBERS.items()},
            "convergence": chains.convergence[:2],
            "random": rng.bit_generator.state,
            "spent": work.spent,
            "counts": work.counts,
        }
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with create_hdf5(self.path, _KIND, _VERSION) as file:
            file.attrs["state"] = json.dumps(state)
            for name, key in _ARRAYS.items():
                file[key] = getattr(chains, name)
            for name, array in chains.mixture._asdict().items():
                file[f"mixture/{_MIXTURE[name]}"] = array
            assert emulator.network is not None
            *frame, layers = emulator.network
            for index, array in enumerate([*emulator.examples(), *frame, *layers]):
                file[f"sketch/{index}"] = array

    def load(self, rng: np.random.Generator, work: Work, emulator: Emulator) -> Chains | None:
        """Restores `rng`, `work` and `emulator` as well. None if there is no checkpoint of this very fit."""
        if not self.path.exists():
            return None
        with open_hdf5(self.path, _KIND, _VERSION) as file:
            state = json.loads(file.attrs["state"])
            if state["fit"] != self.fit:
                return None
            mixture = _mixture_from({key: array[()] for key, array in file["mixture"].items()})
            arrays = {name: file[key][()] for name, key in _ARRAYS.items()}
            parts = [file[f"sketch/{index}"][()] for index in range(len(file["sketch"]))]
        points, levels, centre, scaling, offset, patterns, *layers = parts
        emulator.keep(points, levels)
        emulator.network = Network(centre, scaling, offset, patterns, layers)
        rng.bit_generator.state, work.spent, work.counts = state["random"], state["spent"], state["counts"]
        numbers = {name: state[key] for name, key in _NUMBERS.items()}
        return Chains(**arrays, mixture=mixture, **numbers).diagnosed()


def _mixture_from(stored: dict[str, Any]) -> Mixture:
    if "products" not in stored:
        # In version 1 the first nine steps curved the later ones.
        components, dim = stored["order"].shape
        counts = np.arange(1, dim + 1)
        stored["products"] = np.tile(np.where(counts <= min(9, dim - 1), counts, 0), (components, 1))
    return Mixture(*(stored[key] for key in _MIXTURE.values()))
