"""Forecasts of real bursts from their first hours, for `forecast_backtest.py` to score.

    python benchmarks/backtest_run.py ../shared/broadband/catalogue.csv --out DIR --population FILE
    OTHER/bin/python benchmarks/backtest_run.py ../shared/broadband/catalogue.csv --out DIR --label first

It uses only names that the first release has, so that release can run it too. Run it again to resume.
"""

import argparse
import csv
import json
import time
from pathlib import Path

import numpy as np
from broadband import development_bursts

import tevglow as tg

FIRST = 300.0  # s; no method sees earlier points
ENDS = {"1h": 3600.0, "8h": 8 * 3600.0}
DAYS = (1, 3)
NEAR = 1.5  # a factor in time
LEAST_POINTS, MOST_POINTS = 3, 30  # of each kind
RED = (3.5e14, 5.8e14)  # Hz: V to I
MIN_ESS = 200


def read_burst(catalogue: Path, row: dict) -> tg.Dataset:
    table = tg.read_data([catalogue.parent / name for name in row["file"].split(";")])
    return table.select(table.usable & (table.t >= FIRST))


def detections(table: tg.Dataset) -> dict[str, tg.Dataset]:
    seen = ~table.upper_limit & (table.value > 3 * table.error_low)
    red = (table.nu > RED[0]) & (table.nu < RED[1])
    return {"xray": table.select(seen & (table.nu > 1e16)), "optical": table.select(seen & red)}


def targets(table: tg.Dataset) -> list[dict]:
    """The detections nearest to one and three days."""
    found = []
    for kind, rows in detections(table).items():
        for day in DAYS:
            distance = np.abs(np.log(rows.t / (day * 86400)))
            if distance.size and distance.min() < np.log(NEAR):
                one = rows.select([distance.argmin()])
                error = (one.error_low + one.error_high) / 2 / one.value
                numbers = {"t": one.t, "nu": one.nu, "value": one.value, "error": error}
                found.append({"kind": kind, "day": day} | {key: x.item() for key, x in numbers.items()})
    return found


def is_testable(table: tg.Dataset) -> bool:
    """Whether both kinds of data have points to fit in the first hour, and one to predict."""
    early = all((rows.t <= ENDS["1h"]).sum() >= LEAST_POINTS for rows in detections(table).values())
    return early and len({one["kind"] for one in targets(table)}) == 2


def known_until(table: tg.Dataset, end: float, given: str) -> tg.Dataset:
    """What a forecast sees. Dense light curves are thinned evenly in log time, to bound the cost."""
    kept = []
    for kind in [table.nu > 1e16, table.nu < 1e16][: 2 if given == "both" else 1]:
        rows = np.flatnonzero(kind & (table.t <= end))
        if rows.size > MOST_POINTS:
            wanted = np.geomspace(table.t[rows].min(), table.t[rows].max(), MOST_POINTS)
            rows = rows[np.abs(np.log(table.t[rows] / wanted[:, None])).argmin(axis=1)]
        kept.append(rows)
    return table.select(np.unique(np.concatenate(kept)))


def plan(catalogue: Path, out: Path, tuning: bool) -> dict:
    """The bursts and their targets. The likelihood was developed on those for `tuning`, and on no others."""
    if not (path := out / "plan.json").exists():
        rows = list(csv.DictReader(catalogue.read_text().splitlines()))
        development = development_bursts(rows)
        tables = ((row, read_burst(catalogue, row)) for row in rows if (row in development) == tuning)
        testable = [row | {"targets": targets(table)} for row, table in tables if is_testable(table)]
        path.write_text(json.dumps({row["name"]: row for row in testable}))
    return json.loads(path.read_text())


def run_case(data: tg.Dataset, burst: dict, settings: dict, path: Path) -> None:
    began = time.process_time()
    wanted = burst["targets"]
    bands = ["xrt" if one["kind"] == "xray" else f"{one['nu']:.4g} Hz [Jy]" for one in wanted]
    times = sorted({one["t"] for one in wanted})
    made = tg.forecast(data, z=float(burst["z"]), bands=bands, times=times, min_ess=MIN_ESS, **settings)
    draws = [
        made[band].draws[:, times.index(one["t"])] * (1 if one["kind"] == "xray" else 1e-23)
        for band, one in zip(bands, wanted, strict=True)
    ]
    seconds = time.process_time() - began
    made.fit.save(path.with_suffix(".h5"), overwrite=True)
    np.savez(path.with_suffix(".part.npz"), draws=draws, status=made.status, seconds=seconds)
    path.with_suffix(".part.npz").rename(path)
    print(f"{path.stem}: {len(data)} points, {made.status}, {seconds:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("catalogue", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--label", default="tevglow", help="the name of this method")
    parser.add_argument("--population", help="a prior from other bursts; without it, only host dust is added")
    parser.add_argument("--share", type=int, nargs=2, default=[1, 1], help="1 2 and 2 2 halve the bursts")
    parser.add_argument("--tuning", action="store_true", help="the development bursts, not the tested ones")
    args = parser.parse_args()
    (args.out / args.label).mkdir(parents=True, exist_ok=True)
    # The first release would recompute all of 1000 samples.
    settings = {"population": args.population} if args.population else {"host_av": "free", "n_exact": 100}
    bursts = plan(args.catalogue, args.out, args.tuning)
    for name, burst in list(bursts.items())[args.share[0] - 1 :: args.share[1]]:
        table = read_burst(args.catalogue, burst)
        for span, end in ENDS.items():
            for given in ("both", "xray"):
                if not (path := args.out / args.label / f"{name}-{span}-{given}.npz").exists():
                    run_case(known_until(table, end, given), burst, settings, path)


if __name__ == "__main__":
    main()
