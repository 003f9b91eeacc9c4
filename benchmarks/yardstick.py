"""Time tevglow beside VegasAfterglow 2.0.6, one thread each, in one run: python benchmarks/yardstick.py

Each figure is the median over rounds in which the three codes take turns, so that a busy machine slows all
alike. Every call gets fresh parameter values. With --beside PYTHON, the tevglow of that interpreter, such as
an earlier release, takes turns too.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import VegasAfterglow as vegas

import tevglow as tg

BURST = {"e_iso": 4e53, "gamma0": 200.0, "n0": 0.3, "eps_e": 0.1, "eps_b": 1e-4, "p": 2.3}
Z, DISTANCE = 0.43, 7.56e27
SPECTRA = np.geomspace(87, 1300, 5), np.geomspace(100, 5e12, 32) * 2.417989e14
CURVES = np.geomspace(1e2, 1e6, 50), np.array([5e14, 2.4e17, 2.4e23, 1e26])


class Workload(NamedTuple):
    grid: tuple[np.ndarray, np.ndarray]
    structured: bool = False  # a Gaussian jet, seen off axis
    effects: bool = False  # a magnetar's injection, radiative losses and spreading
    reverse: bool = False  # a reverse shock


WORKLOADS = {
    "spectra": Workload(SPECTRA),
    "curves": Workload(CURVES),
    "off axis": Workload(CURVES, structured=True),
    "curves with effects": Workload(CURVES, effects=True),
    "curves with both shocks": Workload((CURVES[0], np.append(6e9, CURVES[1])), reverse=True),
}
E_INJ, T_INJ, DURATION, EPS_B_REVERSE = 4e54, 5e3, 50.0, 1e-2
BATCHES = {"Solver": 8, "Surrogate": 256}
RANDOM = np.random.default_rng(0)


def fresh_values(count: int | None) -> dict[str, Any]:
    return {name: value * RANDOM.uniform(0.98, 1.02, count) for name, value in BURST.items()}


def run_peer(
    grid: tuple[np.ndarray, np.ndarray], structured: bool, effects: bool = False, reverse: bool = False
) -> int:
    values = fresh_values(None)
    shape, width = (vegas.GaussianJet, 0.1) if structured else (vegas.TophatJet, 0.3)
    magnetar = vegas.Magnetar(L0=E_INJ * (1 + Z) / T_INJ, t0=T_INJ / (1 + Z), q=2)
    more = {"spreading": True, "magnetar": magnetar} if effects else {}
    more |= {"duration": DURATION / (1 + Z)} if reverse else {}
    radiation = partial(vegas.Radiation, eps_e=values["eps_e"], p=values["p"], ssc=True, kn=True)
    vegas.Model(
        jet=shape(theta_c=width, E_iso=values["e_iso"], Gamma0=values["gamma0"], **more),
        medium=vegas.ISM(n_ism=values["n0"]),
        observer=vegas.Observer(lumi_dist=DISTANCE, z=Z, theta_obs=0.3 * structured),
        fwd_rad=radiation(eps_B=values["eps_b"]),
        rvs_rad=radiation(eps_B=EPS_B_REVERSE) if reverse else None,
    ).flux_density_grid(*grid)
    return 1


def run_ours(
    model: Any,
    batch: int,
    grid: tuple[np.ndarray, np.ndarray],
    structured: bool,
    effects: bool,
    reverse: bool,
) -> int:
    more = {"injection": tg.Injection(E_INJ, T_INJ)} if effects else {}
    if reverse:
        more["reverse_shock"] = tg.ReverseShock(DURATION, BURST["eps_e"], EPS_B_REVERSE, BURST["p"])
    jet = tg.Gaussian(0.1) if structured else tg.TopHat(0.3)
    burst = tg.Afterglow(**fresh_values(batch), k=0, z=Z, jet=jet, theta_obs=0.3 * structured, **more)
    model.nu_f_nu(burst, grid[0][:, None], grid[1])
    return batch


def timed(run: Callable[[], int]) -> float:
    """CPU seconds a parameter set."""
    start = time.process_time()
    count = run()
    return (time.process_time() - start) / count


def in_turns(timers: list[Callable[[], float]], rounds: int) -> np.ndarray:
    """(rounds, timers), after one round to warm up."""
    return np.array([[timer() for timer in timers] for _ in range(rounds + 1)])[1:]


def call_seconds() -> float:
    """The unit in which whole commands are measured: the peer's time for the spectra workload."""
    return float(np.median(in_turns([partial(timed, partial(run_peer, SPECTRA, False))], 25)))


def time_ours(kind: str, name: str) -> float:
    workload = WORKLOADS[name]
    return timed(
        partial(run_ours, model_of(kind, workload.effects, workload.reverse), BATCHES[kind], *workload)
    )


@cache
def model_of(kind: str, effects: bool, reverse: bool) -> Any:
    physics = {"electrons": "kinetic", "radiative": True, "spreading": True} if effects else {}
    physics |= {"electrons": "kinetic"} if reverse else {}
    return getattr(tg, kind)(threads=1, **physics)


def answer() -> None:
    """The other side of --beside. A workload that this version lacks takes NaN seconds."""
    for line in sys.stdin:
        try:
            print(time_ours(*line.strip().split(":")), flush=True)
        except (TypeError, AttributeError):
            print("nan", flush=True)


def ask(other: Any, kind: str, name: str) -> float:
    print(f"{kind}:{name}", file=other.stdin, flush=True)
    return float(other.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--beside", metavar="PYTHON")
    parser.add_argument("--answer", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.answer:
        answer()
        return
    versions = {"": time_ours}
    if args.beside:
        other = subprocess.Popen([args.beside, __file__, "--answer"], stdin=-1, stdout=-1, text=True)
        versions[", beside"] = partial(ask, other)
    titles = ["Workload", "VegasAfterglow", *(kind + label for label in versions for kind in BATCHES)]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for name, workload in WORKLOADS.items():
        timers = [partial(timer, kind, name) for timer in versions.values() for kind in BATCHES]
        peer = partial(timed, partial(run_peer, *workload))
        seconds = in_turns([peer, *timers], 5 if workload.structured else 21)
        times, ratios = np.median(seconds, axis=0), np.median(seconds[:, :1] / seconds, axis=0)
        cells = [
            f"{1e3 * t:.3g} ms, {ratio:.3g}×" if np.isfinite(t) else ""
            for t, ratio in zip(times, ratios, strict=True)
        ]
        print(f"| {name} | {1e3 * times[0]:.3g} ms | {' | '.join(cells[1:])} |", flush=True)


if __name__ == "__main__":
    main()
