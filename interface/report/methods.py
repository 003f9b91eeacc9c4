"""A fit in a few sentences that could go into a paper, and the tables of what it decided."""

from typing import Any

import numpy as np

from tevglow import __version__
from tevglow.fitting.likelihood.intervals import TimeInterval
from tevglow.fitting.likelihood.misfit import band_misfits
from tevglow.fitting.likelihood.regimes import REGIME_LABELS
from tevglow.fitting.options import SWITCHES
from tevglow.fitting.priors.declared import PARAMETERS
from tevglow.fitting.results.result import FitResult
from tevglow.wording import duration, number

_JETS = {
    "sphere": "a spherical blast wave",
    "tophat": "a top-hat jet",
    "gaussian": "a Gaussian jet",
    "powerlaw": "a power-law jet",
}
_EFFECTS = {
    "radiative": "radiative losses",
    "spreading": "lateral spreading",
    "injection": "energy injection",
    "density_floor": "a floor on the density",
    "reverse_shock": "a reverse shock",
}


def methods_paragraph(result: FitResult) -> str:
    """What was fitted to what, how, and how well."""
    return " ".join(filter(None, (step(result) for step in (_model, _set_aside, _noise, _choice, _sampling))))


def set_aside_rows(result: FitResult) -> list[dict[str, Any]]:
    """Each interval, with the number of points inside it that were set aside."""
    return [
        {
            "band": REGIME_LABELS.get(one.band, one.band),
            "times": duration(one.start, one.stop),
            "reason": one.reason or "by request",
            "points": count,
            "undo": f"--keep {one._replace(reason='')}",
        }
        for one in map(TimeInterval.parse, result.options.set_aside)
        if (count := int(one.rows(result.set_aside).sum()))
    ]


def band_rows(result: FitResult) -> list[Any]:
    """The misfit of each well-sampled band."""
    return band_misfits(result.data, result.calibrated_prediction)


def rival_rows(result: FitResult) -> list[tuple[str, list[str]]]:
    """For each parameter of the blast wave, its median and range in the chosen model and in each rival."""
    if result.decisions is None or not result.decisions.rivals:
        return []
    columns: list[Any] = [result.parameters, *(trial.parameters for trial in result.decisions.rivals)]
    names = dict.fromkeys(name for column in columns[1:] for name in column)
    return [
        (name, ["{} ({} to {})".format(*map(number, one[name])) if name in one else "" for one in columns])
        for name in names
        if (known := PARAMETERS.get(name.partition(":")[0])) is None or known.owner != "noise"
    ]


def _listed(words: list[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def _median(result: FitResult, name: str) -> float:
    return result.parameters[name].median if name in result.samples else result.prior.fixed.get(name, 0.0)


def _model(result: FitResult) -> str:
    options, data = result.options, result.data
    added = [component.description or component.name for component in options.all_components]
    named = {component.name for component in options.all_components}
    effects = [_EFFECTS.get(name, SWITCHES[name]) for name in options.effects if name not in named]
    if options.host_light or options.host_flux:
        added.append("the host galaxy's light")
    if extinction := _median(result, "host_av"):
        added.append(f"{options.host_dust.upper()} dust in the host (A_V = {number(extinction, 2)})")
    bands = len(set(data.band))
    return (
        f"We fitted {len(data)} points in {bands} band{'s' * (bands > 1)} with tevglow {__version__}, as "
        f"synchrotron and self-Compton emission of {_JETS[options.jet]} with "
        f"{_listed([f'{options.electrons} electrons', *effects])}."
        + (f" The model also holds {_listed(added)}." if added else "")
    )


def _set_aside(result: FitResult) -> str:
    parts = [f"{row['band']}, {row['times']}: {row['reason']}" for row in set_aside_rows(result)]
    count = len(result.set_aside)
    return f"Another {count} served only as upper bounds ({'; '.join(parts)})." if count else ""


def _noise(result: FitResult) -> str:
    if not result.options.smooth_misfit:
        return ""
    scatters = [
        f"{_median(result, f'scatter:{name}'):.0%} {label}"
        for name, label in REGIME_LABELS.items()
        if f"scatter:{name}" in result.best
    ]
    offset = _median(result, "offset")
    return (
        "Close points were averaged. The likelihood treats ln(data / model) as a Gaussian process in ln t "
        f"(fitted amplitude {_median(result, 'misfit'):.0%}), plus white scatter ({', '.join(scatters)})"
        + (f" and offsets between telescopes and filters ({offset:.0%})" if offset else "")
        + ", and allows for stray points."
    )


def _choice(result: FitResult) -> str:
    if result.decisions is None or len(trials := result.decisions.trials) < 2:
        return ""
    chosen = result.decisions.chosen
    others = [trial for trial in trials if not trial.chosen]
    next_best = others[int(np.argmax([trial.log_evidence for trial in others]))]
    return (
        f"We compared {len(trials)} models by their Bayesian evidence"
        f"{' under a shorter, smaller Gaussian process' * result.options.smooth_misfit}, "
        "and kept an addition only if it "
        f"raised ln Z by more than its error. The chosen one, {chosen.name}, differs by "
        f"{chosen.log_evidence - next_best.log_evidence:+.1f} in ln Z from the best other, {next_best.name}."
    )


def _sampling(result: FitResult) -> str:
    check = result.validation
    if check.method == "solver":
        return f"We drew {result.ess:.0f} effective samples with emcee, on the exact solver."
    return (
        f"We drew {result.ess:.0f} effective samples with emcee on a neural surrogate, and reweighted "
        f"them with the exact solver, which recomputed {check.n_exact}."
    )
