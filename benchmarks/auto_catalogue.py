"""Score the `--auto` fits of the broadband catalogue: the 20 development bursts, and the others apart.

python benchmarks/swift_population.py DIR
python benchmarks/auto_catalogue.py DIR/fits
"""

import csv
import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from broadband import BROADBAND, development_bursts
from yardstick import call_seconds

import tevglow as tg
from tevglow.fitting.likelihood.regimes import regime_of

EARLIEST, CELL, FACTOR = 300, 0.25, 1.25  # s, dex, and how far a followed cell may be off


def followed_share(table: tg.Dataset, model: np.ndarray) -> float:
    """The share of cells in time, X-ray and optical apart, whose median of data over model is near 1."""
    rows = ~table.upper_limit & (table.t > EARLIEST) & (table.value > 0) & np.isfinite(model)
    table, model = table.select(rows), model[rows]
    cell, regime, medians = np.floor(np.log10(table.t) / CELL), regime_of(table), []
    for name in ("xray", "optical"):
        for one in np.unique(cell[regime == name]):
            own = (regime == name) & (cell == one)
            medians.append(np.median(table.value[own] / model[own]))
    return float(np.mean(np.abs(np.log(medians)) < np.log(FACTOR)))


def followed_shares(result: tg.FitResult) -> list[float]:
    """By the `model` of points.csv; without its offsets; and also counting the bands beyond Lyman alpha."""
    table, model = result.points
    bare = model / result.offsets.factors(table)
    harsher = bare.copy()
    if (absorbed := np.array(["Lyman" in reason for reason in table.reason])).any():
        harsher[absorbed] = result.predict(table.select(absorbed), exact=True)[0]
    return [followed_share(table, one) for one in (model, bare, harsher)]


def compare_plateaus(results: dict[str, tg.FitResult]) -> None:
    with open(BROADBAND / "labels" / "dainotti_plateaus_with_z.csv") as file:
        listed = {row[""].removesuffix("A"): float(row["log10Ta"]) for row in csv.DictReader(file)}
    ends = {name: listed.get(name.removesuffix("A")) for name in results}
    injected = [name for name, result in results.items() if result.options.injection]
    for has, words in ((True, "with"), (False, "without")):
        group = [name in injected for name, end in ends.items() if (end is not None) == has]
        print(f"  injection for {sum(group)} of the {len(group)} bursts {words} a plateau in Dainotti's list")
    both = [name for name in injected if ends[name] is not None]
    if gaps := [np.log10(results[name].parameters["t_inj"].median) - ends[name] for name in both]:
        low, median, high = np.quantile(gaps, [0.16, 0.5, 0.84])
        print(f"  log10(t_inj / T_a): median {median:.2f}, 68 % from {low:.2f} to {high:.2f}")


def score(title: str, folder: Path, names: list[str], call: float) -> None:
    with open(folder / "batch.json") as file:
        statuses = {one["name"]: one["status"] for one in json.load(file)["bursts"] if one["name"] in names}
    results, shares, seconds = {}, [], []
    for name, status in statuses.items():
        if status == "failed":
            shares.append([0.0] * 3)
        elif status != "pending":
            result = results[name] = tg.load_result(folder / name)
            seconds.append(json.loads((folder / name / "burst.json").read_text())["outcome"]["cpu_seconds"])
            shares.append(followed_shares(result))
            model = result.decisions.chosen.name
            print(f"{name:11} {status:12} {shares[-1][0]:4.0%} {seconds[-1]:4.0f} s  {model}")
    print(f"{title}: {dict(Counter(statuses.values()))}")
    if results:
        whole, bare, harsher = np.median(shares, axis=0)
        print(f"  the model follows {whole:.0%} of the median burst; {bare:.0%} without the offsets")
        print(f"  without them, and with the bands beyond Lyman alpha: {harsher:.0%}")
        print(f"  {np.mean(seconds):.0f} s of CPU a burst = {np.mean(seconds) / call:.0f} calls")
        compare_plateaus(results)


def main(folder: Path) -> None:
    with open(BROADBAND / "catalogue.csv") as file:
        names = [row["name"] for row in csv.DictReader(file)]
    development, call = development_bursts(names), call_seconds()
    score("development", folder, development, call)
    score("other", folder, [name for name in names if name not in development], call)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
