"""Rebuild docs/swift.md, its figures and the prior `--population swift`, from the broadband catalogue.

    python benchmarks/swift_population.py DIR
    python benchmarks/swift_population.py DIR --fits BATCH ...     # from batches that are already there
    python benchmarks/swift_population.py DIR --exclude BURST ...  # only DIR/prior.toml, for a back-test

Run it again to resume: finished fits are kept, and so is a population of the same fits.
"""

import argparse
import csv
import hashlib
import re
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from broadband import BROADBAND
from scipy.special import ndtri
from swift_page import write_page

import tevglow as tg
from tevglow.fitting.options import SWITCHES
from tevglow.fitting.population.distributions import Marginal
from tevglow.fitting.population.fits import LEAST_BURSTS
from tevglow.fitting.population.named import PopulationPrior
from tevglow.fitting.population.variates import true_energy
from tevglow.fitting.priors.coupling import Correlation
from tevglow.fitting.priors.declared import describe
from tevglow.fitting.priors.distributions import Sometimes, parse_prior
from tevglow.fitting.priors.joint import build_prior
from tevglow.storage.files import write_whole

ROOT = Path(__file__).parents[1]
INDEX_ERROR = 0.1  # the table gives none
DRAWS = 200  # of each fit
# Two inferences. The fluxes tie the first group together; the second mostly sets times.
TOGETHER = ["p", "k", "eps_e", "eps_b", "e_iso", "n0", "theta_j", "e_inj_ratio"]
CORRELATED = ["e_iso", "theta_j"]
TIMING = ["gamma0", "t_inj", "q"]
# The other effects say little about later fluxes, or are rare; `--auto` still tries them.
USUAL_EFFECTS = ["radiative", "spreading", "injection", "supernova", "host_light"]
# The priors of these follow all fits' samples together.
NOISE = ["misfit", "offset", "scatter"]
# Many fits lack these. The lowest decade of each range is too little to matter.
OCCASIONAL = {"host_av": (0.003, 5), "host_brightness": (1e-32, 1e-26)}


def read_table(path: Path, delimiter: str = ",") -> list[dict[str, str]]:
    with open(path, encoding="latin-1", newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def labelled_catalogue() -> list[dict]:
    """With the photon index and the columns of gas, and without the points of the prompt emission."""
    swift = {
        f"GRB{row['GRB']}": row for row in read_table(BROADBAND / "labels/grb_table_1517061198.txt", "\t")
    }
    ukssdc = {
        row["GRB"].replace(" ", ""): row for row in read_table(BROADBAND / "labels/ukssdc_GRBtable.csv", ";")
    }
    rows = []
    for row in read_table(BROADBAND / "catalogue.csv"):
        own, galaxy = (
            table.get(row["name"], table.get(row["name"].rstrip("A"), {})) for table in (swift, ukssdc)
        )
        labels = {
            "photon_index": (own.get("XRT Spectral Index (Gamma)"), lambda x: f"{x:.2f}+-{INDEX_ERROR}"),
            "nh_host": (own.get("XRT Column Density (NH) [10^21 cm^-2]"), lambda x: f"{x:.2f}e21"),
            "nh_galactic": (galaxy.get("NH_gal"), lambda x: f"{x}e22"),
            "t90": (own.get("BAT T90 [sec]"), float),
            "t_min": (own.get("BAT T90 [sec]"), float),
        }
        row["file"] = ";".join(str((BROADBAND / name).resolve()) for name in row["file"].split(";"))
        for column, (text, convert) in labels.items():
            number = re.fullmatch(r"~?([\d.]+)", (text or "").strip())
            row[column] = str(convert(float(number[1]))) if number else ""
        rows.append(row)
    return rows


def infer(fits: dict[str, tg.FitResult], folder: Path):
    digest = hashlib.sha256(b"".join(fit.samples["p"].tobytes() for fit in fits.values())).hexdigest()[:10]
    parts = []
    for place, (names, correlate) in enumerate([(TOGETHER, CORRELATED), (TIMING, [])]):
        if not (path := folder / f"population-{digest}-{place}.h5").exists():
            trusted = [fit for fit in fits.values() if fit.status in ("ok", "poor_fit")]
            known = [name for name in names if sum(name in fit.names for fit in trusted) >= LEAST_BURSTS]
            tg.infer_population(fits, known, correlate=correlate, include_poor_fits=True).save(path)
        parts.append(tg.load_population(path))
    first, second = parts
    whole = replace(
        first,
        **{
            name: getattr(first, name) | getattr(second, name)
            for name in ("marginals", "centres", "widths", "noise")
        },
        bursts=tuple(
            replace(a, values=a.values | b.values) for a, b in zip(first.bursts, second.bursts, strict=True)
        ),
        converged=first.converged and second.converged,
        warnings=(*first.warnings, *(one for one in second.warnings if one.code != "not_inferred")),
    )
    return replace(whole, derived=true_energy(whole, 0))


def pooled(draws: list[dict], name: str) -> np.ndarray:
    return np.concatenate([x for one in draws for key, x in one.items() if key.partition(":")[0] == name])


def pooled_correlations(draws: list[dict], priors: dict[str, str]) -> list[str]:
    """Over all fits' samples together. Without them, a prior holds many light curves unlike real ones."""
    names = [name for name in (*TOGETHER, *TIMING) if name in priors]
    options = tg.FitOptions(injection=True, priors={name: priors[name] for name in names} | {"z": 1})
    prior, rng, fractions = build_prior(options), np.random.default_rng(0), []
    for one in draws:
        values = prior.sample(rng, one["p"].size)
        values["e_inj_ratio"] = 10 ** rng.uniform(-2, -1, one["p"].size)  # no injection
        fractions.append(prior.fractions(values | one)[:, [prior.names.index(name) for name in names]])
    matrix = np.corrcoef(ndtri(np.clip(np.concatenate(fractions), 1e-3, 1 - 1e-3)).T)
    return [
        str(Correlation(names[row], names[column], round(matrix[row, column], 2)))
        for row, column in combinations(range(len(names)), 2)
        if abs(matrix[row, column]) > len(draws) ** -0.5  # the others are noise
    ]


def named_prior(population, fits: dict[str, tg.FitResult]) -> PopulationPrior:
    settings = PopulationPrior.of(population).settings
    settings = {name: settings[name] for name in settings if name not in SWITCHES}
    settings |= dict.fromkeys(USUAL_EFFECTS, True)
    draws = [fits[burst.name].draw(DRAWS) for burst in population.bursts]
    for name in NOISE:
        default = parse_prior(describe(name).prior)
        marginal = Marginal(name, *Marginal(name, 0, 1).to_axis([default.low, default.high]))
        cells = marginal.cell(marginal.to_axis(pooled(draws, name)))
        density = np.bincount(cells, minlength=marginal.grid.size)
        settings["priors"][name] = str(marginal.prior(*marginal.closest_gaussian(density)))
    for name, (low, high) in OCCASIONAL.items():
        values = pooled(draws, name)
        logs = np.log10(values[values > 10 * low])
        numbers = (logs.size / (DRAWS * len(draws)), 10 ** logs.mean(), logs.std())
        settings["priors"][name] = str(Sometimes(*(float(f"{x:.2g}") for x in numbers), low, high))
    # Beside the spread in brightness, that in the host's colour hardly matters.
    settings["priors"]["host_slope"] = f"{np.median(pooled(draws, 'host_slope')):.1f}"
    settings["correlations"] = pooled_correlations(draws, settings["priors"])
    selection = (
        f"{len(population.bursts)} long Swift bursts with a redshift, a bright X-ray afterglow and "
        "over 40 optical points. That selection is not corrected, so faint, dusty and short bursts are "
        "under-represented"
    )
    return PopulationPrior(settings, selection)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--fits", type=Path, nargs="+")
    parser.add_argument("--exclude", nargs="+", default=[])
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    if not args.fits:
        print(tg.fit_catalogue(labelled_catalogue(), args.folder / "fits", auto=True))
    paths = sorted(
        path for root in args.fits or [args.folder / "fits"] for path in root.glob("[!.]*/result.h5")
    )
    fits = {path.parent.name: tg.load_result(path) for path in paths if path.parent.name not in args.exclude}
    population = infer(fits, args.folder)
    print(population, *population.warnings, sep="\n")
    prior = named_prior(population, fits).to_toml()
    write_whole(args.folder / "prior.toml", prior)
    if not args.exclude:
        write_whole(ROOT / "fitting/population/swift.toml", prior)
        tg.write_population(population, args.folder / "population", overwrite=True)
        write_page(population, fits, ROOT / "docs")


if __name__ == "__main__":
    main()
