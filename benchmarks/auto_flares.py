"""Compare the flares that `--auto` finds in X-rays with the labels of the UK Swift Science Data Centre.

Usage: python benchmarks/auto_flares.py [DATA]       (default: ../shared/broadband)
"""

import csv
import sys
from pathlib import Path

from broadband import BROADBAND, development_bursts

from tevglow.fitting.auto.flares import FLARE, find_flares
from tevglow.fitting.batch.catalogue import read_catalogue


def flare_labels(folder: Path) -> dict[str, bool]:
    with open(folder / "labels" / "ukssdc_GRBtable.csv", encoding="utf-8") as file:
        return {
            row["GRB"].replace(" ", ""): row["Flares"] != "[]" for row in csv.DictReader(file, delimiter=";")
        }


def main(folder: Path = BROADBAND) -> None:
    entries, labels = read_catalogue(folder / "catalogue.csv").entries, flare_labels(folder)
    development = development_bursts([entry.name for entry in entries])
    pairs = {}
    for entry in entries:
        data = entry.config.read_data()
        found = any(
            one.band == "xray" and one.reason == FLARE for one in find_flares(data.select(data.usable))
        )
        pairs[entry.name] = (
            found,
            labels[entry.name if entry.name in labels else entry.name.removesuffix("A")],
        )
    for title, chosen in (("development", True), ("other", False)):
        group = [pair for name, pair in pairs.items() if (name in development) == chosen]
        missed, extra = group.count((False, True)), group.count((True, False))
        print(
            f"{len(group)} {title} bursts: {1 - (missed + extra) / len(group):.0%} agree; "
            f"{missed} flare only by the labels, {extra} only by us"
        )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
