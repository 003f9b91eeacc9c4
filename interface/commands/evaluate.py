"""`tevglow evaluate`: a surrogate's errors in observed flux, on bursts that it has never seen."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from tevglow.outputs.evaluation_page import write_evaluation
from tevglow.simulator.errors import ParameterError
from tevglow.storage.files import write_whole
from tevglow.surrogate.model import Surrogate, model_path
from tevglow.surrogate.modelfile import ModelFile
from tevglow.training.evaluate import JETS, TRUSTED_DEPTH, evaluate

EVALUATION_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        nargs="?",
        default="steady",
        metavar="MODEL",
        help="steady (default), kinetic, general, reverse, or a model file",
    )
    parser.add_argument("--bursts", type=int, default=400, metavar="N", help="default: 400")
    parser.add_argument(
        "--jet", choices=JETS, help="seen on and off axis (default: sphere; tophat for general and reverse)"
    )
    parser.add_argument("--no-absorption", dest="absorption", action="store_false", help="the paper's model")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument("--out", metavar="DIR", help="write a page with plots, and errors.json")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier evaluation in DIR")
    parser.add_argument("--record", action="store_true", help="store the figures in the model's file")


def run(args: argparse.Namespace) -> int:
    if args.bursts < 1 or args.seed < 0:
        raise ParameterError("--bursts must be at least 1, and --seed at least 0")
    path = model_path(args.model)
    surrogate = Surrogate(absorption=args.absorption, path=path)
    jet = args.jet or ("sphere" if surrogate.dynamics == "plain" else "tophat")
    folder = Path(args.out) if args.out else None
    if folder:
        if (folder / "errors.json").exists() and not args.overwrite:
            raise FileExistsError(f"{folder} holds an evaluation: choose another --out, or pass --overwrite")
        folder.mkdir(parents=True, exist_ok=True)
    with tqdm(total=args.bursts, desc="evaluate", unit="burst", leave=False, disable=None) as bar:
        found = evaluate(surrogate, args.bursts, jet, args.seed, bar.update)
    figures, setting = (
        found.summary() | {"seed": args.seed},
        jet + ", no absorption" * (not args.absorption),
    )
    title = f"{surrogate.electrons} electrons, {surrogate.dynamics} dynamics, {setting}"
    listed = ", ".join(f"{name} {figures[name]:.2%}" for name in ("median", "p95", "p99", "worst"))
    print(f"{title}, {args.bursts} bursts: {listed}")
    print(f"down to {TRUSTED_DEPTH} decades below the peak, at most a factor {found.largest_factor():.3g}")
    if found.refused:
        print(f"{found.refused} of them were refused: they leave the range of the network's inputs")
    if folder:
        write_evaluation(found, f"{path.name}: {title}", folder)
        about = {"format_version": EVALUATION_VERSION, "model": surrogate.fingerprint, "setting": setting}
        write_whole(folder / "errors.json", json.dumps(about | figures, indent=2))
        print(f"wrote {folder / 'index.html'}")
    if args.record:
        model = ModelFile.load(path)
        replace(model, errors=model.errors | {setting: figures}).save(path)
    return 0
