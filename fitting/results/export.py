"""A result as JSON, text, LaTeX, a pandas frame and ArviZ's InferenceData."""

import inspect
import math
import re
import textwrap
import warnings
from dataclasses import asdict
from importlib import import_module
from typing import Any

import numpy as np

from tevglow import __version__
from tevglow.fitting.likelihood.intervals import TimeInterval
from tevglow.fitting.likelihood.misfit import band_misfits
from tevglow.fitting.options import flag_of
from tevglow.fitting.results.record import FitRecord, Interval

SUMMARY_VERSION = 1
_LATEX_UNITS = {
    "cm-2": "cm$^{-2}$",
    "cm-3": "cm$^{-3}$",
    "erg/(cm2 s Hz)": "erg cm$^{-2}$ s$^{-1}$ Hz$^{-1}$",
}
_LATEX_WORDS = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def summarise(result: FitRecord) -> dict[str, Any]:
    """The content of summary.json."""

    def intervals(parameters: dict[str, Interval]) -> dict[str, dict[str, float]]:
        return {name: found._asdict() for name, found in parameters.items()}

    summary = {
        "format": "tevglow summary",
        "format_version": SUMMARY_VERSION,
        "tevglow": __version__,
        "status": result.status,
        "effects": [flag_of(name).removeprefix("--") for name in result.options.effects],
        "parameters": intervals(result.parameters),
        "fixed": dict(result.prior.fixed),
        "best": result.best,
        "chi2": result.chi2,
        "log_evidence": result.log_evidence,
        "log_evidence_error": result.log_evidence_error,
        "n_data": len(result.data),
        "n_limits": int(result.data.upper_limit.sum()),
        "n_set_aside": len(result.set_aside),
        "set_aside": [one._asdict() for one in map(TimeInterval.parse, result.options.set_aside)],
        "band_misfits": [one._asdict() for one in band_misfits(result.data, result.calibrated_prediction)],
        "offsets": [
            {"instrument": instrument, "band": band, "offset": mean, "error": error}
            for instrument, band, mean, error in result.offsets.listed()
        ],
        "models_tried": [
            asdict(trial) | {"parameters": intervals({n: Interval(*x) for n, x in trial.parameters.items()})}
            for trial in (result.decisions.trials if result.decisions else ())
        ],
        "ess": result.ess,
        "tail_ess": result.tail_ess,
        "r_hat": result.r_hat,
        "converged": result.converged,
        "validation": asdict(result.validation),
        "modes": [{"weight": mode.weight, "parameters": intervals(mode.parameters)} for mode in result.modes],
        "constraint": result.constraint,
        "information_bits": result.information,
        "priors": {name: str(prior) for name, prior in {**result.prior.free, **result.prior.cuts}.items()},
        "prior_correlations": list(result.prior.correlations),
        "warnings": [asdict(warning) for warning in result.warnings],
        "notices": list(result.data.notices),
        "left_out": list(result.left_out),
        "evaluations": result.evaluations,
        "model_fingerprint": result.model_fingerprint,
        "options": result.options.to_dict(),
    }
    return _finite(summary)


def _finite(value: Any) -> Any:
    """JSON has no infinity: it becomes null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_text(result: FitRecord) -> str:
    """The table of parameters, the checks and the warnings, for a terminal."""
    width = max(map(len, [*result.samples, "parameter"]))
    lines = [
        f"{'parameter':{width}} {'median':>10} {'16 %':>10} {'84 %':>10} {'best':>10}  constrained  unit"
    ]
    for name, found in result.parameters.items():
        numbers = " ".join(f"{value:10.4g}" for value in (*found, result.best[name]))
        constraint = f"{result.constraint[name]:.0%}" if name in result.constraint else "derived"
        unit = result.prior.describe(name).unit
        lines.append(f"{name:{width}} {numbers}  {constraint:>11}  {unit}".rstrip())
    check = result.validation
    tails = "" if result.tail_ess is None else f" ({result.tail_ess:.0f} in the tails)"
    lines += [
        "",
        f"chi2 {result.chi2:.1f} for {len(result.data)} points; {result.ess:.0f} effective samples{tails}, "
        f"R-hat {result.r_hat:.3f}",
        f"validation {'passed' if check.passed else 'FAILED'} on {check.n_exact} exact samples: "
        f"effective fraction {check.ess_fraction:.2f}, Pareto k {check.pareto_k:.2f} "
        f"(sampled on the {check.method})",
    ]
    if result.log_evidence is not None:
        lines.append(f"evidence: ln Z = {result.log_evidence:.2f} +- {result.log_evidence_error:.2f}")
    for trial in result.decisions.trials if result.decisions else ():
        evidence = f"ln Z = {trial.log_evidence:.1f} +- {trial.log_evidence_error:.1f}"
        lines.append(f"{'chose' if trial.chosen else 'tried'}: {trial.name}, {evidence}")
    for label, notes in (
        ("set aside", result.options.set_aside),
        ("left out", result.left_out),
        ("note", result.data.notices),
        ("warning", result.warnings),
    ):
        lines += [textwrap.fill(f"{label}: {note}", 110, subsequent_indent="  ") for note in notes]
    return "\n".join([*lines, f"status: {result.status}"])


def to_latex(result: FitRecord) -> str:
    """A LaTeX table of the medians and their 68 % intervals."""
    rows = []
    for name, (median, low, high) in result.parameters.items():
        parameter, label = result.prior.describe(name), name.partition(":")[2]
        escaped = re.sub(r"[\\~^&%$#_{}]", lambda hit: _LATEX_WORDS.get(hit[0], "\\" + hit[0]), label)
        unit = _LATEX_UNITS.get(parameter.unit, parameter.unit)
        title = f"${parameter.latex}$" + (f" ({escaped})" if label else "") + (f" [{unit}]" if unit else "")
        rows.append(f"{title} & ${_with_errors(median, low, high)}$ \\\\")
    head = [r"\begin{tabular}{lc}", r"\hline", r"Parameter & Median and 68\,\% interval \\", r"\hline"]
    return "\n".join([*head, *rows, r"\hline", r"\end{tabular}", ""])


def _with_errors(median: float, low: float, high: float) -> str:
    """Two digits of the smaller error."""
    power = math.floor(math.log10(median)) if median > 0 and not 0.01 <= median < 1e4 else 0
    value, below, above = (number / 10.0**power for number in (median, median - low, high - median))
    smaller = min(below, above)
    digits = max(0, 1 - math.floor(math.log10(smaller))) if smaller > 0 else 3
    text = f"{value:.{digits}f}^{{+{above:.{digits}f}}}_{{-{below:.{digits}f}}}"
    return rf"{text} \times 10^{{{power}}}" if power else text


def to_pandas(result: FitRecord) -> Any:
    """A frame of the samples, with the columns `weight` and `log_likelihood`."""
    columns = {**result.samples, "weight": result.weights, "log_likelihood": result.log_likelihood}
    return _optional("pandas").DataFrame(columns)


def to_arviz(result: FitRecord) -> Any:
    """`posterior` holds the validated samples, resampled to equal weights; `walkers` holds the raw chains."""
    arviz = _optional("arviz")
    draws = result.draw(result.weights.size)
    observed = {name: np.array(getattr(result.data, name)) for name in ("t", "nu", "value")}
    groups = {"posterior": {name: draws[name][None] for name in result.samples}, "observed_data": observed}
    dims = {name: ["row"] for name in observed}
    walkers = {name: chain.T for name, chain in result.chains.items()}
    with warnings.catch_warnings():
        # More chains than draws are usual with many walkers.
        warnings.filterwarnings("ignore", "More chains|Found chain dimension to be longer")
        if "posterior" not in inspect.signature(arviz.from_dict).parameters:  # ArviZ 1 takes one dictionary
            return arviz.from_dict(groups | {"walkers": walkers}, dims=dims)
        inference = arviz.from_dict(**groups, dims=dims)
        inference.add_groups(walkers=arviz.dict_to_dataset(walkers))
    return inference


def _optional(library: str) -> Any:
    try:
        return import_module(library)
    except ImportError as error:
        raise ImportError(f"this needs {library}: pip install {library}") from error
