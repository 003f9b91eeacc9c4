"""The cost of a forecast from a ten-point file, and of adding points to it.

    python benchmarks/forecast_speed.py --out DIR [--population swift]

The bursts are the first of forecast_coverage.py. Each command runs as a user runs it, in a new process.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from forecast_coverage import XRT, XRT_NOISE, prior_at, write_catalogue
from yardstick import call_seconds

import tevglow as tg
from tevglow.observations.output import to_csv

NEW_TIMES = np.array([5400.0, 7200.0])


def forecast_in_calls(words: list[object], out: Path) -> str:
    command = [sys.executable, "-m", "tevglow", "forecast", *words, "--out", out, "--overwrite"]
    call, start, used = call_seconds(), time.perf_counter(), sum(os.times()[2:4])
    run = subprocess.run(list(map(str, command)), check=False, capture_output=True, text=True)
    # An unconverged fit has a cost too. A crash has the same exit status, and may leave an older result.
    if run.returncode and "do not trust its posterior" not in run.stderr:
        sys.exit(run.stderr)
    wall, cpu = time.perf_counter() - start, sum(os.times()[2:4]) - used
    call = (call + call_seconds()) / 2
    return f"{cpu / call:.0f} CPU ({wall / call:.0f} wall), {tg.load_result(out).status}"


def write_new_points(truth: dict[str, float], path: Path, seed: int) -> None:
    flux = tg.Solver().band_flux(prior_at(truth["z"]).afterglow(truth), NEW_TIMES, *XRT)
    value = np.random.default_rng(seed).normal(flux, np.hypot(XRT_NOISE, truth["scatter"] * flux))
    rows = tg.Dataset.from_arrays(t=NEW_TIMES, nu_min=XRT[0], nu_max=XRT[1], value=value, error=XRT_NOISE)
    path.write_text(to_csv(rows))


def largest_difference(first: Path, second: Path) -> float:
    """Between the two posteriors' cumulative distributions, over all parameters."""
    one, other = (tg.load_result(folder).draw(4000) for folder in (first, second))
    return max(
        np.abs(np.searchsorted(np.sort(one[name]), np.sort(other[name])) - np.arange(4000)).max() / 4000
        for name in one
        if np.ptp(one[name])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--bursts", type=int, default=10)
    parser.add_argument("--updates", type=int, default=3, help="how many of them get two more points")
    parser.add_argument("--population")
    args = parser.parse_args()
    prior = ["--population", args.population] if args.population else []
    print("| burst | ten points | two more, as an update | all twelve afresh | largest difference of CDFs |")
    for index, truth in enumerate(write_catalogue(args.out, args.bursts)):
        early, new = (args.out / "data" / f"{index:03}{suffix}.csv" for suffix in ("", "-new"))
        first, updated, fresh = (args.out / f"{index:03}-{name}" for name in ("first", "updated", "fresh"))
        cost = forecast_in_calls([early, "--z", truth["z"], *prior], first)
        if index >= args.updates:
            print(f"| {index} | {cost} | | | |", flush=True)
            continue
        write_new_points(truth, new, index)
        costs = [
            cost,
            forecast_in_calls([first, new], updated),
            forecast_in_calls([early, new, "--z", truth["z"], *prior], fresh),
        ]
        print(f"| {index} | {' | '.join(costs)} | {largest_difference(updated, fresh):.3f} |", flush=True)


if __name__ == "__main__":
    main()
