"""Fit simulated bursts with `--auto`: does it find what was put in, and nothing else, with honest intervals?

Usage: python benchmarks/auto_simulated.py FILE COUNT [KIND ...]

Each fit adds a line to FILE, and is not repeated. The kinds take turns, so an interrupted run is balanced.
"plain", "plateau" and "supernova" end once the model is chosen. "flare" and "wiggles" are fitted in full, and
again with the plain likelihood as "flare-plain" and "wiggles-plain". "plain-finder" and "flare-finder" only
look for flares.
"""

import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np

import tevglow as tg
from tevglow.fitting.auto.flares import FLARE, with_flares_found
from tevglow.fitting.auto.selection import choose_model
from tevglow.fitting.forward.emission import Emission
from tevglow.fitting.forward.mock import observe
from tevglow.fitting.likelihood.intervals import reasons_set_aside
from tevglow.fitting.problem import Problem

KINDS = ("plain", "plateau", "supernova", "flare", "wiggles", "flare-plain", "wiggles-plain")
KINDS += ("plain-finder", "flare-finder")
PHYSICS = {"radiative": True, "spreading": True}
KEV = 2.418e17
# Like Swift and a few ground-based telescopes: X-rays with gaps, and three filters for a month.
X_TIMES = np.r_[np.geomspace(100, 2500, 60), np.geomspace(5e3, 1e6, 45)]
OPTICAL_TIMES = np.r_[np.geomspace(300, 2e4, 9), np.geomspace(7e4, 3e6, 11)]
PLAN = tg.Dataset.concatenate(
    [tg.Dataset.from_arrays(t=X_TIMES, nu_min=0.3 * KEV, nu_max=10 * KEV, value=1, error=1, instrument="XRT")]
    + [tg.Dataset.from_arrays(t=OPTICAL_TIMES, filter=name, value=1, error=1) for name in ("g", "r", "i")]
)
IS_X_RAY = PLAN.filter == ""
RELATIVE_NOISE, NOISE_FLOOR = np.where(IS_X_RAY, 0.15, 0.05), np.where(IS_X_RAY, 5e-15, 1e-30)


def fluxes(values: dict, z: float, exact: bool = True, **effects: bool) -> np.ndarray:
    options = tg.FitOptions(priors={"z": z}, **PHYSICS, **effects)
    return Problem(PLAN, options).predictor.predict(Emission.for_options(options, exact=exact), values)


def draw_burst(rng: np.random.Generator, z: float) -> dict[str, float]:
    """From the fit's own prior, as bright as real bursts are at three hours in X-rays and in r."""
    prior = Problem(PLAN, tg.FitOptions(priors={"z": z}, **PHYSICS)).prior
    x_ray, red = np.argmin(np.abs(X_TIMES - 1e4)), np.flatnonzero(PLAN.filter == "sdss-r")[7]
    while True:
        values = prior.sample(rng, 64)
        flux = fluxes(values, z, exact=False)
        usual = (np.abs(np.log10(flux[:, x_ray] / 1e-11)) < 1) & (np.abs(np.log10(flux[:, red] / 1e-27)) < 1)
        if usual.any():
            return {name: float(column[usual.argmax()]) for name, column in values.items()}


def simulate(kind: str, index: int) -> tuple[tg.Dataset, float, dict[str, float]]:
    rng = np.random.default_rng([KINDS.index(kind), index])
    while True:
        z = round(rng.uniform(0.1, 0.5) if kind == "supernova" else rng.uniform(0.3, 1.8), 2)
        truth = draw_burst(rng, z)
        flux = fluxes(truth, z)[0]
        if kind == "plateau":
            # Clear: the blast wave has slowed down well before 10 to 50 times its energy arrive.
            more = {"e_inj_ratio": rng.uniform(10, 50), "t_inj": 10 ** rng.uniform(3.5, 4.3), "q": 0.0}
            weak = truth | more | {"e_iso": truth["e_iso"] / (1 + more["e_inj_ratio"])}
            prior = Problem(PLAN, tg.FitOptions(priors={"z": z}, injection=True)).prior
            if weak["e_iso"] < 1e49 or prior.complete(weak)["t_dec"] > 100:
                continue
            truth, flux = weak, fluxes(weak, z, injection=True)[0]
        if kind == "supernova":
            more = {"sn_brightness": rng.uniform(0.5, 1.5), "sn_stretch": rng.uniform(0.7, 1.1)}
            lit = fluxes(truth | more, z, supernova=True)[0]
            if np.count_nonzero(lit > 2 * flux + 5 * NOISE_FLOOR) < 4:  # clear: it doubles four points
                continue
            flux = lit
        break
    log_t = np.log(PLAN.t)
    if kind == "flare":
        late = log_t - np.log(rng.uniform(200, 1200))
        flux = flux * (
            1 + IS_X_RAY * rng.uniform(3, 20) * np.exp(-0.5 * (late / np.where(late < 0, 0.1, 0.2)) ** 2)
        )
    if kind == "wiggles":
        for rows in (IS_X_RAY, ~IS_X_RAY):  # three waves, 15 % rms together, with periods of 0.7 to 3 decades
            periods, phases = np.log(10) * rng.uniform(0.7, 3, (3, 1)), rng.uniform(0, 2 * np.pi, (3, 1))
            flux[rows] *= np.exp(
                0.15 * np.sqrt(2 / 3) * np.sin(2 * np.pi * log_t[rows] / periods + phases).sum(axis=0)
            )
    return observe(PLAN, flux, np.hypot(RELATIVE_NOISE * flux, NOISE_FLOOR), rng), z, truth


def run(kind: str, index: int) -> dict:
    burst, _, how = kind.partition("-")
    data, z, truth = simulate(burst, index)
    options = tg.FitOptions(priors={"z": z}, **(PHYSICS if how == "plain" else {"auto": True}))
    record = {"kind": kind, "index": index}
    if how == "finder":
        options = with_flares_found(data, options)
    elif burst in ("flare", "wiggles"):
        result = tg.fit(data, options=options, threads=1)
        options, names = result.options, truth.keys() & result.samples.keys() - {"scatter"}
        record["ranks"] = [float(result.weights @ (result.samples[name] < truth[name])) for name in names]
    else:
        options = choose_model(data, options, threads=1).problem.options
    added = [name for name in options.effects if name not in PHYSICS] + ["host_light"] * options.host_light
    return record | {
        "added": added + ["dust"] * ("host_av" in Problem(data, options).prior.names),
        "flare": any(text.endswith(FLARE) for text in options.set_aside),
        "set_aside": float(np.mean(reasons_set_aside(data, options.set_aside) != "")),
    }


def report(records: list[dict]) -> None:
    for kind in KINDS:
        if not (own := [record for record in records if record["kind"] == kind]):
            continue
        print(
            f"{kind}: {len(own)} bursts; nothing added to {sum(not record['added'] for record in own)}, "
            f"added {dict(Counter(name for record in own for name in record['added']))}, "
            f"a flare in {sum(record['flare'] for record in own)}; "
            f"{np.mean([record['set_aside'] for record in own]):.2%} of points set aside"
        )
        if held := [abs(rank - 0.5) < 0.475 for record in own for rank in record.get("ranks", ())]:
            print(f"  the 95 % intervals hold {sum(held)} of {len(held)} true values")


def main(path: Path, count: int, kinds: list[str]) -> None:
    def read() -> list[dict]:
        return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []

    for index in range(count):
        for kind in kinds or KINDS:
            if not any((record["kind"], record["index"]) == (kind, index) for record in read()):
                line = json.dumps(run(kind, index))
                with open(path, "a") as file:
                    print(line, file=file)
    report(read())


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
