"""Do the forecast's ranges cover the later truth? Also the sparse half of the fit's calibration.

Bursts are drawn from the default prior, simulated by the exact solver, observed ten times in their first
hour, and fitted as a batch. The folder keeps every fit and forecast, so a rerun computes what is missing.

    python benchmarks/forecast_coverage.py --out DIR
"""

import argparse
import io
import json
from pathlib import Path

import numpy as np
from scipy.stats import binomtest, kstest

import tevglow as tg
from tevglow.fitting.forecasting.fluxes import N_DRAWS
from tevglow.fitting.forecasting.noise import MODEL_ERROR, log_model_error
from tevglow.fitting.priors.distributions import StarFormation
from tevglow.fitting.priors.joint import PARAMETERS, build_prior
from tevglow.observations.constants import AB_ZERO_POINT, DAY, HZ_PER_EV, PLANCK
from tevglow.observations.output import to_csv
from tevglow.observations.photometry.filters import load_filter
from tevglow.simulator.observer.ebl import DEFAULT_EBL
from tevglow.storage.files import write_whole

XRT_TIMES, XRT_NOISE = np.geomspace(100, 3000, 6), 3e-13
R_TIMES, R_NOISE = XRT_TIMES[2:], 3e-29
LATER = np.array([7200, DAY, 10 * DAY])
XRT = (300 * HZ_PER_EV, 1e4 * HZ_PER_EV)
LEVELS = {"68": 0.6827, "95": 0.95}
# Up to where the r band meets the Lyman forest.
REDSHIFTS = StarFormation(0.05, 3.4)


def r_band(solver, burst, t):
    passband = load_filter("r")
    return solver.flux_density(burst, t[:, None], passband.nodes) @ passband.weights


def prior_at(z: float):
    return build_prior(tg.FitOptions(priors={"z": z}), [PARAMETERS["scatter"]])


def simulate(index: int, solver):
    """A burst with at least three detections. The cut is on the data alone, so it biases no posterior."""
    rng = np.random.default_rng([6, index])
    while True:
        z = round(float(REDSHIFTS.sample(rng, 1)[0]), 4)
        truth = {name: float(value[0]) for name, value in prior_at(z).sample(rng, 1).items()}
        burst = prior_at(z).afterglow(truth)
        flux = np.append(solver.band_flux(burst, XRT_TIMES, *XRT), r_band(solver, burst, R_TIMES))
        noise = np.repeat([XRT_NOISE, R_NOISE], [6, 4])
        value = rng.normal(flux, np.hypot(noise, truth["scatter"] * flux))
        if (value > 3 * noise).sum() >= 3:
            break
    xrt = {"t": XRT_TIMES, "nu_min": XRT[0], "nu_max": XRT[1], "value": value[:6], "error": XRT_NOISE}
    optical = {"t": R_TIMES, "filter": "r", "value": value[6:], "error": R_NOISE}
    data = tg.Dataset.concatenate([tg.Dataset.from_arrays(**rows) for rows in (xrt, optical)])
    return truth | {"z": z}, data


def write_catalogue(folder: Path, count: int) -> list[dict[str, float]]:
    """Returns the true parameters."""
    (folder / "data").mkdir(parents=True, exist_ok=True)
    lines, truths = ["name,file,z,seed"], []
    for index in range(count):
        path = folder / "data" / f"{index:03}.json"
        if not path.exists():
            truth, data = simulate(index, tg.Solver())
            write_whole(path.with_suffix(".csv"), to_csv(data))
            write_whole(path, json.dumps(truth))
        truths.append(json.loads(path.read_text()))
        lines.append(f"{index:03},data/{index:03}.csv,{truths[-1]['z']},{index}")
    write_whole(folder / "catalogue.csv", "\n".join(lines) + "\n")
    return truths


def later_truth(solver, burst):
    """(bands, times) in the units of the default table, by other integrals than the forecast's."""
    nu = np.geomspace(1e8, 1e10, 81) * HZ_PER_EV
    photons = solver.nu_f_nu(burst, LATER[:, None], nu, ebl=DEFAULT_EBL) / (PLANCK * nu)
    return np.array(
        [
            solver.flux_density(burst, LATER, 6e9) / 1e-29,
            r_band(solver, burst, LATER) / AB_ZERO_POINT,
            solver.band_flux(burst, LATER, *XRT),
            np.trapezoid(photons, np.log(nu)),
            solver.band_flux(burst, LATER, 1e11 * HZ_PER_EV, 1e12 * HZ_PER_EV, ebl=DEFAULT_EBL),
        ]
    )


def forecast_burst(result, truth: dict[str, float], path: Path) -> None:
    made = tg.forecast(result, times=LATER, model_error=0)

    def linear(band, values):
        return 10 ** (-0.4 * np.asarray(values)) if band.in_magnitudes else np.asarray(values)

    def ranges(pick):
        names = ("low95", "low68", "high68", "high95")
        table = [
            [[getattr(pick(row), end) for end in names] for row in band.predictions] for band in made.bands
        ]
        return np.sort([linear(band, part) for band, part in zip(made.bands, table, strict=True)])

    exact = later_truth(tg.Solver(), prior_at(truth["z"]).afterglow(truth))
    rng = np.random.default_rng([7, result.options.seed])
    buffer = io.BytesIO()
    np.savez(
        buffer,
        labels=[band.label for band in made.bands],
        truth=exact,
        scattered=exact * rng.normal(1, truth["scatter"], exact.shape),
        model_only=ranges(lambda row: row.model_only),
        with_scatter=ranges(lambda row: row),
        faintest=[linear(band, band.faintest) for band in made.bands],
        draws=[linear(band, band.draws) for band in made.bands],
        names=result.names,
        ranks=[result.weights @ (result.samples[name] < truth[name]) for name in result.names],
        status=result.status,
        check=made.check.method,
    )
    write_whole(path, buffer.getvalue())


def coverage(truth, ranges, counted):
    """For each level: hits, trials. `ranges` ends in (low95, low68, high68, high95)."""
    inside = {
        "68": (ranges[..., 1] <= truth) & (truth <= ranges[..., 2]),
        "95": (ranges[..., 0] <= truth) & (truth <= ranges[..., 3]),
    }
    return {level: (int(hits[counted].sum()), int(counted.sum())) for level, hits in inside.items()}


def summarise(paths: list[Path], scatter) -> None:
    runs = [dict(np.load(path)) for path in paths]
    stack = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    for name in ("status", "check"):
        print(name, {str(word): int((stack[name] == word).sum()) for word in np.unique(stack[name])})
    # A range that ends at "far too faint" is not a number to test. That depends on the data alone.
    counted = stack["model_only"][..., 0] > 1.001 * stack["faintest"][..., None]
    # A measurement may come out negative. Like a forecast's draws, it is then only "far too faint".
    stack["scattered"] = np.maximum(stack["scattered"], stack["faintest"][..., None])
    groups = {"all": slice(None), "scatter below 30 %": scatter < 0.3, "above": scatter >= 0.3}
    groups |= {f"200 from burst {first}": slice(first, first + 200) for first in range(0, len(runs), 200)}
    for truth, ranges in (("truth", "model_only"), ("scattered", "with_scatter")):
        print(f"\n{ranges}: share inside the 68 % and 95 % ranges (bursts; binomial p)")
        for band, label in enumerate(stack["labels"][0]):
            cells = []
            for step in range(LATER.size):
                found = coverage(*(part[:, band, step] for part in (stack[truth], stack[ranges], counted)))
                if trials := found["68"][1]:
                    shares = " / ".join(f"{hits / trials:.1%}" for hits, _ in found.values())
                    p = " / ".join(f"{binomtest(*found[level], LEVELS[level]).pvalue:.2f}" for level in found)
                    cells.append(f"{shares} ({trials}; {p})")
            print(f"  {label:16}", "   ".join(cells))
        for label, chosen in groups.items():
            if counted[chosen].any():
                print(f"  {label}:", _pooled(stack[truth][chosen], stack[ranges][chosen], counted[chosen]))
    widening = np.exp(log_model_error(LATER, XRT_TIMES[-1], MODEL_ERROR, N_DRAWS, np.random.default_rng(0)))
    widened = np.quantile(stack["draws"] * widening, [0.025, 0.1587, 0.8413, 0.975], axis=2)
    print("with the default model error:", _pooled(stack["scattered"], np.moveaxis(widened, 0, -1), counted))
    print("\nranks of the true parameters: Kolmogorov-Smirnov p, and the share in the outer 5 %")
    for name, ranks in zip(stack["names"][0], stack["ranks"].T, strict=True):
        print(f"  {name:8} {kstest(ranks, 'uniform').pvalue:.3f}  {np.mean(np.abs(ranks - 0.5) > 0.475):.1%}")


def _pooled(truth, ranges, counted) -> str:
    """The cells of one burst err together, so the standard error comes from the scatter between bursts."""
    bursts = [coverage(*burst) for burst in zip(truth, ranges, counted, strict=True)]
    shares = []
    for level in LEVELS:
        hits, trials = np.array([burst[level] for burst in bursts]).T
        share = hits.sum() / trials.sum()
        shares.append(f"{share:.1%} +- {np.linalg.norm(hits - share * trials) / trials.sum():.1%}")
    return " / ".join(shares)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--bursts", type=int, default=200)
    parser.add_argument("--n-exact", type=int, default=1000, help="validated samples a fit")
    args = parser.parse_args()
    truths = write_catalogue(args.out, args.bursts)
    batch = tg.fit_catalogue(args.out / "catalogue.csv", args.out / "fits", n_exact=args.n_exact)
    print(batch)
    paths = [batch.folder / burst.folder / "coverage.npz" for burst in batch.bursts]
    for truth, path in zip(truths, paths, strict=True):
        if not path.exists():
            forecast_burst(tg.load_result(path.parent), truth, path)
    summarise(paths, np.array([truth["scatter"] for truth in truths]))


if __name__ == "__main__":
    main()
