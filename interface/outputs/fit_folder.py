"""The folder that a fit leaves behind."""

import csv
import io
import json
import math
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from tevglow.fitting.config import FitConfig
from tevglow.observations.options import ReadOptions
from tevglow.observations.output import to_csv
from tevglow.storage.files import PathLike, write_whole

if TYPE_CHECKING:
    from tevglow.fitting.results.result import FitResult

CHECKPOINT_NAME = "checkpoint.h5"
DATA_NAME = "fit_data.csv"
POINTS_NAME, SPARE_POINTS_NAME = "points.csv", "fit_points.csv"
_OWN_NAMES = ("summary.json", "result.h5", "report.html", "fit.toml")


def require_free(folder: PathLike, overwrite: bool) -> None:
    """Fails before a fit, rather than after it, if its results could not be written."""
    folder = Path(folder)
    taken = [name for name in _OWN_NAMES if (folder / name).exists()]
    if taken and not overwrite:
        raise FileExistsError(f"{folder} already holds {taken[0]}: choose another --out, or add --overwrite")
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise OSError(f"cannot write to {folder}: {error.strerror or error}") from error


def write_fit_folder(
    result: "FitResult",
    folder: PathLike,
    *,
    config: FitConfig | None = None,
    overwrite: bool = False,
    report: bool = True,
    title: str | None = None,
) -> None:
    """Writes result.h5, fit.toml, points.csv, the report and, last, summary.json, which marks a whole folder.

    Without `config`, which names the original files, the data are saved beside fit.toml.
    """
    folder = Path(folder)
    require_free(folder, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    result.save(folder / "result.h5", overwrite=True)
    for stale in ("summary.json", "report.html"):
        (folder / stale).unlink(missing_ok=True)
    if config is None:
        write_whole(folder / DATA_NAME, to_csv(result.measurements))
    files = ((str(folder / DATA_NAME), ReadOptions()),) if config is None else config.files
    write_whole(folder / "fit.toml", FitConfig(files, result.options).to_toml(folder))
    write_whole(_points_path(folder, [path for path, _ in files]), points_csv(result))
    if report:
        from tevglow.report import write_report

        write_report(result, folder, title=title)
    write_whole(folder / "summary.json", json.dumps(result.summary(), indent=2, allow_nan=False) + "\n")
    if result.converged:  # otherwise a higher work limit can carry on from it
        (folder / CHECKPOINT_NAME).unlink(missing_ok=True)


def points_csv(result: "FitResult") -> str:
    """The columns of `tevglow inspect` for every row, and `model`: the best fit, in the row's unit."""
    table, model = result.points
    cells = ["model", *("" if math.isnan(value) else f"{value:.10g}" for value in model.tolist())]
    rows, text = csv.reader(io.StringIO(to_csv(table, origin=True))), io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [*row, cell] for row, cell in zip(rows, cells, strict=True)
    )
    return text.getvalue()


def _points_path(folder: Path, inputs: list[str]) -> Path:
    """The user's own data may well be called points.csv too, and must never be replaced."""
    path = folder / POINTS_NAME
    if not path.exists():
        return path
    with open(path, "rb") as stream:
        header = stream.readline(2000)
    from_a_fit = header.startswith(b"t [s],t_start [s],") and header.endswith(b",model\n")
    is_input = path.resolve() in [Path(name).resolve() for name in inputs]
    return path if from_a_fit and not is_input else folder / SPARE_POINTS_NAME
