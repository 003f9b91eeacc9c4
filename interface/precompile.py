"""On the first run, idle cores compile what a fit will need later, while the command compiles the rest.

Each helper is `python -m tevglow.precompile JOB ...`. It leaves its results in the cache, and nothing depends
on it: what it has not finished, the command waits for or compiles itself.
"""

import atexit
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tevglow.simulator.numerics.compiled import cache_folder
from tevglow.simulator.numerics.threads import available_cores

if TYPE_CHECKING:
    from tevglow.simulator.model import Model


def _predict(model: "Model") -> None:
    from tevglow.simulator.afterglow import Afterglow

    model.nu_f_nu(Afterglow(1e53, 100, 1, 0, 0.1, 1e-3, 2.3, 1), 1e3, 1e17)


def _solver() -> None:
    from tevglow.simulator.solver import Solver

    _predict(Solver(threads=1))


def _surrogate() -> None:
    from tevglow.surrogate.model import Surrogate

    _predict(Surrogate(threads=1))


def _mixture() -> None:
    from tevglow.fitting.sampling.mixture_fit import learn_mixture

    rng = np.random.default_rng(0)
    points = rng.random((50, 2))
    mixture = learn_mixture(points, np.ones(50), rng)
    mixture.nudge(rng, points, mixture.locate(points)[0], np.full((50, 1), 0.5))


def _emulator() -> None:
    from tevglow.fitting.sampling import perceptron

    rng, x = np.random.default_rng(0), np.ones((4, 2), np.float32)
    perceptron.forward(perceptron.train(perceptron.new_layers(2, 2, rng), x, x, np.ones(4), rng, 1, 0.1), x)


# Each job, and the module whose compiled code it leaves behind.
JOBS = {
    "mixture": (_mixture, "tevglow.fitting.sampling.mixture_fit"),
    "solver": (_solver, "tevglow.simulator.radiation.radiator"),
    "surrogate": (_surrogate, "tevglow.surrogate.network"),
    "emulator": (_emulator, "tevglow.fitting.sampling.perceptron"),
}


def compile_ahead(*jobs: str) -> list[subprocess.Popen]:
    """Share those of the `jobs` that are not in the cache among the other cores, and return the helpers.

    Give a model's job after a short one. It waits for the dynamics, which the command compiles first.
    """
    folders = {job: cache_folder(JOBS[job][1]) for job in jobs}
    missing = [job for job, folder in folders.items() if folder and not any(Path(folder).glob("*/*.nbc"))]
    count, helpers = min(available_cores() - 1, len(missing)), []
    for first in range(count):
        command = [sys.executable, "-P", "-m", __spec__.name, *missing[first::count]]
        quiet = subprocess.DEVNULL
        with suppress(OSError):
            helpers.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
            atexit.register(helpers[-1].terminate)
    return helpers


if __name__ == "__main__":
    for name in sys.argv[1:]:
        JOBS[name][0]()
