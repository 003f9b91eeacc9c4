"""`tevglow batch`: fit every burst of a catalogue."""

import argparse
from dataclasses import replace

from tevglow.commands.data_options import add_data_arguments, read_options_from
from tevglow.commands.fit import EXIT_UNTRUSTWORTHY
from tevglow.commands.fit_options import add_fit_arguments, fit_options_from
from tevglow.fitting.batch.run import DEFAULT_TIMEOUT
from tevglow.fitting.batch.store import INDEX, SUMMARY
from tevglow.fitting.config import FitConfig
from tevglow.outputs.batch_folder import fit_configured
from tevglow.precompile import compile_ahead


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags on `parser`."""
    parser.add_argument(
        "catalogue",
        metavar="CATALOGUE",
        help="a table with name, file and z; further columns override options for their burst",
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="run again with the same DIR to resume")
    parser.add_argument("--overwrite", action="store_true", help="also fit what is finished and unchanged")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, as tcp://HOST:8786")
    parser.add_argument(
        "--timeout",
        type=float,
        default=DEFAULT_TIMEOUT,
        metavar="SECONDS",
        help="stop a fit that takes longer (default: %(default)g)",
    )
    add_fit_arguments(parser, redshift=False)
    add_data_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Run the command with the parsed `args`, and return its exit status."""

    def configure(config: FitConfig) -> FitConfig:
        files = tuple((path, read_options_from(args, path, own)) for path, own in config.files)
        return replace(config, files=files, options=fit_options_from(args, config.options))

    read_options_from(args)
    how = {name: getattr(args, name) for name in ("workers", "scheduler", "timeout", "overwrite")}
    compile_ahead("mixture", "solver")
    batch = fit_configured(args.catalogue, args.out, configure, progress=True, **how)
    print(f"{len(batch.bursts)} bursts: " + ", ".join(f"{n} {status}" for status, n in batch.counts.items()))
    print(f"wrote {batch.folder / SUMMARY} and {batch.folder / INDEX}")
    return 0 if set(batch.counts) <= {"ok", "poor_fit"} else EXIT_UNTRUSTWORTHY
