"""`tevglow forecast`: predict fluxes and detectability from a fit or from data."""

import argparse
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tevglow.commands.data_options import add_data_arguments, data_files_from
from tevglow.commands.fit import config_from, exit_status
from tevglow.commands.fit_options import add_fit_arguments, fit_options_from
from tevglow.fitting.config import FitConfig, load_config
from tevglow.fitting.forecasting.errors import ForecastError
from tevglow.fitting.forecasting.forecast import (
    check_model_error,
    forecast,
    names_a_fit,
    with_population_note,
)
from tevglow.fitting.forecasting.inputs import DEFAULT_EFFICIENCY, informed_options
from tevglow.fitting.forecasting.noise import MODEL_ERROR
from tevglow.fitting.forecasting.product import Forecast
from tevglow.fitting.forecasting.request import plan_targets, split_by_band
from tevglow.fitting.options import FitOptions
from tevglow.fitting.population.named import PopulationPrior, load_prior
from tevglow.fitting.results.result import FitResult, load_result
from tevglow.fitting.rows import fitted_rows
from tevglow.observations.dataset import Dataset
from tevglow.observations.options import OPTION_NAMES, ReadOptions
from tevglow.outputs.fit_folder import require_free, write_fit_folder
from tevglow.outputs.forecast_folder import FORECAST_NAMES, require_no_forecast, write_forecast
from tevglow.precompile import compile_ahead
from tevglow.progress import fit_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags on `parser`."""
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="DIR|FILE",
        help="a fit's folder, data files, or a fit's folder and files with new points",
    )
    parser.add_argument("--out", metavar="DIR", help="write the JSON, table and plot there, with any new fit")
    parser.add_argument("--overwrite", action="store_true", help="replace results that are already there")
    parser.add_argument(
        "--watch", metavar="FOLDER", help="forecast from the files there, and again whenever they change"
    )
    parser.add_argument("--json", action="store_true", help="print the JSON in place of the table")
    parser.add_argument("--report", action="store_true", help="also write a new fit's report")
    wanted = parser.add_argument_group("forecast", "All but the last may be repeated.")
    for flag, metavar, text in (
        ("band", "BAND", "radio, xrt, bat, lat, tev, a filter, '0.3-1 TeV', or with a unit: '6 GHz [mJy]'"),
        ("time", "TIME", "seconds since the trigger, '2 h', '2019-01-14T22:00', 'MJD 58497.9' or 'now+1h'"),
        ("exposure", "[BAND=]TIME", "average over an exposure that starts at each time"),
        ("limit", "[BAND=]LIMIT", "a limiting flux or magnitude: r=23, 'radio=30 uJy in 1 h'"),
        ("sensitivity", "[BAND=]FILE", "a table of sensitivity against exposure"),
    ):
        wanted.add_argument(f"--{flag}", action="append", metavar=metavar, help=text)
    wanted.add_argument(
        "--model-error",
        type=float,
        metavar="SIGMA",
        help=f"of the decay index after the last point (default: {MODEL_ERROR:g}; with a smooth misfit, 0)",
    )
    priors = parser.add_argument_group("priors", "Without --z the redshift is unknown.")
    priors.add_argument("--prompt-energy", type=float, metavar="ERG", help="isotropic gamma-ray energy")
    priors.add_argument(
        "--efficiency",
        type=float,
        metavar="F",
        help=f"of the prompt emission (default: {DEFAULT_EFFICIENCY})",
    )
    priors.add_argument(
        "--population",
        metavar="swift|DIR",
        help="take priors from Swift's bursts, or from `tevglow population`",
    )
    add_fit_arguments(parser)
    add_data_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Run the command with the parsed `args`, and return its exit status."""
    population = None if args.population is None else load_prior(args.population)
    if args.watch is not None:
        return _watch(args, population)
    if not args.sources:
        raise ForecastError("give data files, a fit's folder, or --watch FOLDER")
    fits = [path for path in args.sources if names_a_fit(path)]
    files = [path for path in args.sources if path not in fits]
    if len(fits) > 1:
        raise ForecastError(f"give one fit, not {' and '.join(fits)}")
    if args.report and not args.out:
        raise ForecastError("--report needs --out")
    earlier = load_result(fits[0]) if fits else None
    source: FitResult | Dataset
    if earlier is None:
        config = config_from(args, files)
        base, stated, source, new_data = config.options, config.options, config.read_data(), None
    else:
        base, stated, source = fit_options_from(args, earlier.options), fit_options_from(args), earlier
        config, new_data = _new_points(args, files, earlier, Path(fits[0]))
    options = informed_options(base, stated, args.prompt_energy, args.efficiency, population)
    refitting = earlier is None or new_data is not None or options != earlier.options
    if args.out:
        require_no_forecast(args.out, args.overwrite)
        if refitting:
            require_free(args.out, args.overwrite)

    compile_ahead("mixture", "solver")
    with fit_progress() as progress:
        # Stating it again keeps new points from switching the search for flares back on.
        unwanted = {"find_flares": False} if "find_flares" in stated.stated and not stated.find_flares else {}
        made = _forecast(
            args, population, source, new_data=new_data, options=options, progress=progress, **unwanted
        )
    assert made.fit is not None
    # Someone is waiting for the table: the files come second.
    print(made.to_json().rstrip() if args.json else made, flush=True)
    if args.out:
        if refitting:
            kept = config if earlier is None or _reproduces(config, made.fit) else None
            write_fit_folder(made.fit, args.out, config=kept, overwrite=args.overwrite, report=args.report)
        write_forecast(made, args.out, overwrite=args.overwrite)
        print(f"wrote {', '.join(FORECAST_NAMES)}{' and the fit' * refitting} to {args.out}", file=sys.stderr)
    return exit_status(made.fit)


def _wanted(args: argparse.Namespace) -> dict[str, Any]:
    by_band = {name: split_by_band(getattr(args, name)) for name in ("exposure", "limit", "sensitivity")}
    return {"bands": args.band, **by_band}


def _forecast(
    args: argparse.Namespace, population: PopulationPrior | None, source: Any, **more: Any
) -> Forecast:
    t0 = getattr(args, "t0", None)
    made = forecast(source, times=args.time, t0=t0, model_error=args.model_error, **_wanted(args), **more)
    return with_population_note(made, population)


def _watch(args: argparse.Namespace, population: PopulationPrior | None) -> int:
    from tevglow.commands.forecast_watch import Watch

    def informed(stated: FitOptions) -> FitOptions:
        return informed_options(stated, stated, args.prompt_energy, args.efficiency, population)

    # A bad flag must end the command now, and not every update later.
    plan_targets(**_wanted(args))
    check_model_error(args.model_error)
    return Watch(args, informed, partial(_forecast, args, population)).run()


def _new_points(
    args: argparse.Namespace, files: list[str], earlier: FitResult, place: Path
) -> tuple[FitConfig, Dataset | None]:
    """All files of the updated fit, and the new points. A namesake of an earlier file is read like it."""
    saved = (place if place.is_dir() else place.parent) / "fit.toml"
    before = load_config(saved).files if saved.is_file() else ()
    if not files:
        if given := [
            name for name in (*OPTION_NAMES, "file_options") if hasattr(args, name) and name != "t0"
        ]:
            flag = "--for" if given[0] == "file_options" else "--" + given[0].replace("_", "-")
            hint = "--time chooses the times and --band the bands of a forecast"
            raise ForecastError(f"{flag} is about data files, and none was given: {hint}")
        return FitConfig(before), None
    known, names = {Path(path).name: how for path, how in before}, [Path(path).name for path in files]
    t0 = None if earlier.data.t0 is None else repr(earlier.data.t0)
    ways = [replace(known.get(name, ReadOptions()), t0=t0, t_max=None) for name in names]
    new = data_files_from(args, list(zip(files, ways, strict=True)))
    others = [(path, how) for path, how in before if Path(path).name not in names]
    return FitConfig((*others, *new)), FitConfig(new).read_data()


def _reproduces(config: FitConfig, result: FitResult) -> bool:
    """Whether the files still hold exactly the fitted points; if not, the points are saved with the fit."""
    try:
        data = config.read_data()
    except (ValueError, OSError):
        return False
    return fitted_rows(data, result.options).value.tolist() == result.data.value.tolist()
