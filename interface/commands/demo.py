"""`tevglow demo`: simulate a burst with the exact solver, fit it and write the report."""

import argparse
from typing import TYPE_CHECKING

import numpy as np

from tevglow.commands.fit import exit_status, fit_into_folder
from tevglow.fitting.options import FitOptions

if TYPE_CHECKING:
    from tevglow.observations.dataset import Dataset

TRUTH = {
    **{"e_iso": 4e53, "gamma0": 200.0, "n0": 0.3, "k": 0.5, "eps_e": 0.1, "eps_b": 1e-4, "p": 2.3},
    **{"theta_j": 0.1, "scatter": 0.03},
}
OPTIONS = FitOptions().updated({"z": 0.43})


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds this command's arguments to `parser`."""
    parser.add_argument("--out", default="tevglow-demo", metavar="DIR", help="default: tevglow-demo")
    parser.add_argument("--overwrite", action="store_true", help="replace results that are already there")


def run(args: argparse.Namespace) -> int:
    """Runs the command, and returns its exit status."""
    from tevglow.outputs.fit_folder import require_free
    from tevglow.precompile import compile_ahead

    require_free(args.out, args.overwrite)
    compile_ahead("emulator", "surrogate", "mixture")
    data = simulate_campaign()
    print(f"Fitting {len(data)} simulated points, from radio to TeV, of a burst with")
    print("  " + ", ".join(f"{name} = {value:g}" for name, value in TRUTH.items()) + "\n", flush=True)
    return exit_status(fit_into_folder(data, OPTIONS, args, title="A simulated burst"))


def simulate_campaign(seed: int = 1) -> "Dataset":
    """Five instruments, each with a fractional error and a noise floor. The TeV points lie behind the EBL."""
    from tevglow.fitting.forward.emission import Emission
    from tevglow.fitting.forward.mock import censor, observe
    from tevglow.fitting.problem import Problem
    from tevglow.observations.constants import HZ_PER_EV
    from tevglow.observations.dataset import Dataset

    def band(low_ev: float, high_ev: float) -> dict[str, float]:
        return {"nu_min": low_ev * HZ_PER_EV, "nu_max": high_ev * HZ_PER_EV}

    campaign: list[tuple[str, dict, tuple[float, float, int], float, float]] = [
        ("radio", {"nu": 6e9, "quantity": "flux_density"}, (3e5, 1e7, 8), 0.08, 1e-28),
        ("optical", {"filter": "sdss-r"}, (2e3, 3e6, 14), 0.05, 2e-30),
        ("X-ray", band(300, 1e4), (30, 2e6, 24), 0.08, 5e-15),
        ("GeV", band(1e8, 1e10), (40, 5e3, 6), 0.2, 1e-10),
        ("TeV", band(3e11, 1e12), (70, 3e4, 7), 0.15, 3e-12),
    ]
    parts = [
        Dataset.from_arrays(
            t=np.geomspace(*times), **where, value=1, error=floor, instrument=name, source="simulated"
        )
        for name, where, times, _, floor in campaign
    ]
    plan = Dataset.concatenate(parts)
    precision = np.repeat([entry[3] for entry in campaign], list(map(len, parts)))
    flux = Problem(plan, OPTIONS).predictor.predict(Emission.for_options(OPTIONS, exact=True), TRUTH)[0]
    errors = np.hypot(precision * flux, plan.error_high)
    return censor(observe(plan, flux, errors, np.random.default_rng(seed), TRUTH["scatter"]))
