"""`tevglow fit`: fit one burst, validate it and write its folder."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from tevglow.commands.data_options import add_data_arguments, data_files_from
from tevglow.commands.fit_options import add_fit_arguments, fit_options_from
from tevglow.fitting.config import FitConfig, load_config
from tevglow.fitting.priors.distributions import OptionError
from tevglow.precompile import compile_ahead
from tevglow.progress import fit_progress

if TYPE_CHECKING:
    from tevglow.fitting.options import FitOptions
    from tevglow.fitting.results.result import FitResult
    from tevglow.observations.dataset import Dataset

EXIT_UNTRUSTWORTHY = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds this command's arguments to `parser`."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="data files, and at most one .toml that states options or the whole fit",
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument("--overwrite", action="store_true", help="replace results that are already there")
    parser.add_argument(
        "--no-report", dest="report", action="store_false", help="skip the plots and the page"
    )
    parser.add_argument(
        "--start", metavar="DIR", help="an earlier fit to fewer of the points, to spare the search"
    )
    add_fit_arguments(parser)
    add_data_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Runs the command, and returns its exit status."""
    from tevglow.fitting.results.result import load_result
    from tevglow.outputs.fit_folder import require_free

    config = config_from(args, args.files)
    require_free(args.out, args.overwrite)
    compile_ahead("mixture", "solver")
    start = None if args.start is None else load_result(args.start)
    return exit_status(fit_into_folder(config.read_data(), config.options, args, config=config, start=start))


def config_from(args: argparse.Namespace, paths: list[str]) -> FitConfig:
    """The TOML file among `paths`, if there is one, with the other files and the flags on top."""
    stated = [path for path in paths if path.lower().endswith(".toml")]
    if len(stated) > 1:
        raise OptionError(f"give one TOML file, not {' and '.join(stated)}")
    base = load_config(stated[0]) if stated else FitConfig()
    files = [*base.files, *((path, base.common) for path in paths if path not in stated)]
    if not files:
        raise OptionError(f"{stated[0]} names no data files: list them as [[files]], or on the command line")
    return FitConfig(data_files_from(args, files), fit_options_from(args, base.options))


def fit_into_folder(
    data: "Dataset",
    options: "FitOptions",
    args: argparse.Namespace,
    *,
    config: FitConfig | None = None,
    start: "FitResult | None" = None,
    title: str | None = None,
) -> "FitResult":
    """Fits `data` with a show of progress, writes the folder `args.out` and prints the summary."""
    from tevglow.fitting.fit import fit
    from tevglow.outputs.fit_folder import CHECKPOINT_NAME, write_fit_folder

    folder, report = Path(args.out), getattr(args, "report", True)
    if (checkpoint := folder / CHECKPOINT_NAME).exists():
        print(f"tevglow: found {checkpoint}; if it is of this fit, the chains carry on", file=sys.stderr)
    with fit_progress() as progress:
        result = fit(data, options=options, progress=progress, start=start, checkpoint=checkpoint)
    try:
        write_fit_folder(result, folder, config=config, overwrite=args.overwrite, report=report, title=title)
    finally:
        print(result)
    print(f"wrote {folder / ('report.html' if report else 'result.h5')}")
    return result


def exit_status(result: "FitResult") -> int:
    """A poor fit is still the right posterior of its model; an unconverged or unvalidated one is not."""
    if result.status in ("ok", "poor_fit"):
        return 0
    print(f"tevglow: error: the fit is {result.status}: do not trust its posterior", file=sys.stderr)
    return EXIT_UNTRUSTWORTHY
