"""Simulate bursts with the exact solver, fit them, and infer their population.

    python benchmarks/population_recovery.py DIR [--size 100] [--lost 0.3]

Run it again to resume.
"""

import argparse
from collections import Counter
from itertools import compress
from pathlib import Path

import numpy as np

import tevglow as tg
from tevglow.fitting.forward.mock import observe

# The fits know none of this: they use the default priors, whose ends lie over 3 sigma away.
NAMES = ("p", "eps_e", "eps_b", "e_iso")
MEANS, SCATTERS = np.array([2.45, -1.3, -3.3, 53.0]), np.array([0.12, 0.25, 0.6, 0.5])
PAIR, CORRELATION = ("eps_b", "e_iso"), -0.6
KNOWN = {"k": 0, "n0": 0.1, "gamma0": 300}
EPOCHS, FREQUENCIES, ERROR = np.geomspace(1e3, 3e5, 3), [1e11, 5e14, 2.418e17], 0.15


def draw_truth(rng: np.random.Generator, size: int) -> np.ndarray:
    """(bursts, parameters), in log10 but for p."""
    correlations = np.eye(4)
    correlations[2, 3] = correlations[3, 2] = CORRELATION
    rows = rng.multivariate_normal(MEANS, correlations * np.outer(SCATTERS, SCATTERS), 2 * size)
    return rows[rows[:, 0] > 2.02][:size]


def linear(rows: np.ndarray) -> dict[str, np.ndarray]:
    return {name: x if name == "p" else 10**x for name, x in zip(NAMES, rows.T, strict=True)}


def fit_all(folder: Path, truth: np.ndarray, z: np.ndarray, samples: int) -> dict[str, tg.FitResult]:
    t, nu = (grid.ravel() for grid in np.meshgrid(EPOCHS, FREQUENCIES))
    plan, fits = tg.Dataset.from_arrays(t=t, nu=nu, value=1, error=1), {}
    for place, row in enumerate(truth):
        if not (path := folder / f"sim{place:03}.h5").exists():
            flux = tg.Solver().nu_f_nu(tg.Afterglow(**linear(row), **KNOWN, z=z[place]), t, nu)
            data = observe(plan, flux, ERROR * flux, np.random.default_rng([2, place]))
            settings = {"jet": "sphere", "scatter": 0, "min_ess": samples, "n_exact": samples}
            tg.fit(data, z=z[place], priors=KNOWN, **settings).save(path)
        fits[path.stem] = tg.load_result(path)
    return fits


def estimates(population) -> list:
    """In the order of `TRUE`."""
    moments = population.mean, population.scatter
    return [*(moment[name] for moment in moments for name in NAMES), population.correlation[PAIR]]


TRUE = np.array([*MEANS, *SCATTERS, CORRELATION])
LABELS = [*(f"{kind} of {name}" for kind in ("mean", "scatter") for name in NAMES), "correlation"]


def report(fits: dict, truth: np.ndarray, path: Path, threshold: str | None = None) -> None:
    if not path.exists():
        tg.infer_population(fits, NAMES, correlate=PAIR, include_poor_fits=True, threshold=threshold).save(
            path
        )
    population = tg.load_population(path)
    print(path.name, Counter(fit.status for fit in fits.values()), *population.warnings, sep="\n")
    print(f"Monte Carlo error: {max(population.noise.values()):.2f} of the uncertainty")
    own = [*truth.mean(axis=0), *truth.std(axis=0), np.corrcoef(truth[:, 2:].T)[0, 1]]
    print("| | True | Of these bursts | Inferred |")
    for label, true, drawn, one in zip(LABELS, TRUE, own, estimates(population), strict=True):
        print(f"| {label} | {true:g} | {drawn:.3f} | {one.median:.3f} ± {(one.high - one.low) / 2:.3f} |")


def recover(folder: Path, size: int, samples: int, lost: float) -> None:
    rng = np.random.default_rng(1)
    truth, z = draw_truth(rng, size), 10 ** rng.normal(0, 0.15, size)
    fits = fit_all(folder, truth, z, samples)
    report(fits, truth, folder / "all.population.h5")
    if lost:
        t, nu = EPOCHS[1], FREQUENCIES[-1]
        flux = tg.Solver().nu_f_nu(tg.Afterglow(**linear(truth), **KNOWN, z=z), t, nu)
        bright = flux > (limit := np.quantile(flux, lost))
        fits = dict(compress(fits.items(), bright))
        report(fits, truth[bright], folder / f"biased-{lost}.population.h5")
        threshold = f"{nu} Hz={limit:.3g} erg/cm2/s at {t:.0f} s"
        report(fits, truth[bright], folder / f"corrected-{lost}.population.h5", threshold)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", type=int, default=100)
    parser.add_argument("--samples", type=int, default=300, help="validated samples a fit")
    parser.add_argument("--lost", type=float, default=0, help="also cut this share, the faintest in X-rays")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    recover(args.folder, args.size, args.samples, args.lost)


if __name__ == "__main__":
    main()
