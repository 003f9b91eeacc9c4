"""Chooses a model by its evidence. Each addition is searched from the best so far, and kept if it pays."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tevglow.fitting.auto.candidates import CANDIDATES, Candidate, Clues
from tevglow.fitting.auto.flares import looks_for_flares, with_flares_found
from tevglow.fitting.auto.prompt_excess import prompt_excess
from tevglow.fitting.forward.emission import Emission, make_surrogate
from tevglow.fitting.likelihood.regimes import regime_of
from tevglow.fitting.options import FitOptions
from tevglow.fitting.priors.declared import PARAMETERS
from tevglow.fitting.priors.distributions import Array, Fixed
from tevglow.fitting.priors.nuisance import labels_with_prior
from tevglow.fitting.problem import Problem
from tevglow.fitting.results.decisions import Decisions, Trial
from tevglow.fitting.results.record import interval
from tevglow.fitting.rows import fitted_rows
from tevglow.fitting.sampling.exploration import Exploration, explore
from tevglow.fitting.sampling.posterior import Progress, Work
from tevglow.observations.dataset import Dataset
from tevglow.simulator.parameters import EFFECTS

_FEWEST_CLEAR = 10  # particles next to A_V = 0, for a density there
_PARTICLES = 400
_TRIAL_SHARE = 0.25  # of `max_evaluations`, for each model that is tried
_SHARE = 0.6  # of the progress bar

Listener = Callable[[Progress], object]


@dataclass(frozen=True)
class Choice:
    """The chosen model, with every decision stated in its options, and any search to start from."""

    problem: Problem
    exploration: Exploration | None = None
    decisions: Decisions | None = None
    evaluations: dict[str, int] = field(default_factory=dict)  # that the choice took

    def remaining(self, progress: Listener | None) -> Listener | None:
        """The listener for the fit that follows, whose fractions start where the choice's ended."""
        if progress is None or self.decisions is None:
            return progress
        return lambda now: progress(now._replace(fraction=1 - (1 - _SHARE) * (1 - now.fraction)))


class _Tried(NamedTuple):
    problem: Problem
    exploration: Exploration
    trial: Trial


class _Search:
    """Explores one model after another, and keeps the account of them."""

    def __init__(self, table: Dataset, seed: int, threads: int | None, progress: Listener | None) -> None:
        self._table, self._threads, self._progress = table, threads, progress
        self._rng = np.random.default_rng([seed, 1])
        self.tried: list[_Tried] = []
        self.evaluations: Counter[str] = Counter()

    def attempt(self, options: FitOptions, reason: str, related: _Tried | None = None) -> _Tried:
        problem, name = Problem(self._table, options, strict=True), _name(options)
        work = Work(_TRIAL_SHARE * options.max_evaluations, partial(self._report, name))
        posterior = problem.posterior(Emission.for_options(options, threads=self._threads), work)
        found = explore(posterior, problem.errors, self._rng, related and related.exploration, _PARTICLES)
        self.evaluations.update(work.counts)
        self.tried.append(
            _Tried(problem, found, Trial(name, reason, *found.evidence, _intervals(found.values)))
        )
        return self.tried[-1]

    def _report(self, name: str, now: Progress) -> None:
        if self._progress is not None:
            fraction = _SHARE * (1 - 0.5 ** (len(self.tried) + now.fraction))
            done = self.evaluations["surrogate"] + self.evaluations["solver"]
            self._progress(Progress(f"trying {name}", fraction, done + now.evaluations))


def choose_model(
    table: Dataset, options: FitOptions, threads: int | None = None, progress: Listener | None = None
) -> Choice:
    """Finds flares if `options` ask for it, and under `auto` decides whatever they leave unstated."""
    with threadpool_limits(1, "blas"):  # the matrices are small, and their sums keep one order
        return _choose(table, options, threads, progress)


def _choose(table: Dataset, options: FitOptions, threads: int | None, progress: Listener | None) -> Choice:
    start = with_flares_found(table, options)
    if not options.auto:
        return Choice(Problem(table, start))
    start = _starting_options(table, start)
    fits_dust = "host_av" in start.priors and "host_av" not in options.priors
    candidates = [one for one in CANDIDATES if _is_open(one.option, start)]
    if not (candidates or fits_dust):
        return Choice(Problem(table, start))

    search = _Search(table, options.seed, threads, progress)
    best, untried = _step_through(search, start, candidates)

    chosen, winner, compared = best.problem.options, best.trial, [one.trial for one in search.tried]
    if fits_dust and (clear := _without_dust(best)):
        compared.append(clear)
        if clear.log_evidence > winner.log_evidence:
            chosen, winner = chosen.updated({"host_av": 0}), clear
            # The others gain as much without dust, and may then be nearly as good.
            compared += filter(None, (_without_dust(one) for one in search.tried if one is not best))
    chosen = chosen.updated({one.option: getattr(chosen, one.option) for one in CANDIDATES})
    clues = _clues(best) if looks_for_flares(options) else None
    if prompt := clues and prompt_excess(clues.data, clues.predicted):
        chosen = chosen.updated({"set_aside": [*chosen.set_aside, str(prompt)]})
    # With the same model, rows and likelihood, the sampler carries on where the search stopped.
    same = winner is best.trial and not (prompt or chosen.smooth_misfit)
    problem = best.problem.restated(chosen) if same else Problem(table, chosen)
    trials = tuple(replace(trial, chosen=trial is winner) for trial in compared)
    decisions = Decisions(trials, tuple(untried), options.choices())
    return Choice(problem, best.exploration, decisions, dict(search.evaluations))


def _step_through(
    search: _Search, start: FitOptions, candidates: list[Candidate]
) -> tuple[_Tried, list[str]]:
    """The best model, and the labels of the candidates that showed no sign."""
    best, untried = search.attempt(start, "the starting point"), []
    gains: dict[Candidate, float] = {}
    for candidate in candidates:
        if (reason := candidate.sign(_clues(best))) is None:
            untried.append(candidate.label)
            continue
        tried = search.attempt(candidate.switched(best.problem.options, True), reason, best)
        if not tried.trial.beats(best.trial):
            continue
        best, gains[candidate] = tried, tried.trial.log_evidence - best.trial.log_evidence
        for earlier in [one for one, gain in gains.items() if gain < gains[candidate]]:
            reason = f"{earlier.label} may have stood in for {candidate.label}"
            without = search.attempt(earlier.switched(best.problem.options, False), reason, best)
            if not best.trial.beats(without.trial):
                best = without
                del gains[earlier]
    return best, untried


def _starting_options(table: Dataset, options: FitOptions) -> FitOptions:
    """The effects that cost no parameter, the likelihood for real data, and dust wherever it could show."""
    independent = options.robust or options.scatter_per_instrument
    independent |= bool(set(labels_with_prior(options, "scatter")) & set(table.instrument))
    wanted: dict[str, object] = {"smooth_misfit": not independent}
    wanted |= {name: _is_open(name, options) for name in ("radiative", "spreading")}
    wanted |= {one.option: True for one in CANDIDATES if _has_prior(one.option, options)}
    data = fitted_rows(table, options)
    if ((regime_of(data) == "optical") & ~data.host_dust_corrected).any():
        wanted["host_av"] = "free"
    options = options.updated({name: value for name, value in wanted.items() if name not in options.stated})
    for one in CANDIDATES:
        options = one.switched(options, True) if getattr(options, one.option) else options
    return options


def _has_prior(option: str, options: FitOptions) -> bool:
    """A prior on a parameter of an effect asks for that effect."""
    return any(PARAMETERS[name].owner == option for name in options.priors.keys() & PARAMETERS.keys())


def _is_open(option: str, options: FitOptions) -> bool:
    """Whether `auto` may switch it on: the user has not decided it, and a surrogate has that physics."""
    if option in options.stated or (option == "host_light" and "host_flux" in options.stated):
        return False
    return option not in EFFECTS or make_surrogate(options.updated({option: True})) is not None


def _name(options: FitOptions) -> str:
    parts = ["blast wave", *(one.label for one in CANDIDATES if getattr(options, one.option))]
    return " + ".join(parts + ["host dust"] * (options.priors.get("host_av", Fixed(0)) != Fixed(0)))


def _intervals(values: dict[str, Array]) -> dict:
    return {name: interval(column, np.ones(column.size)) for name, column in values.items()}


def _clues(tried: _Tried) -> Clues:
    problem, emission = tried.problem, Emission.for_options(tried.problem.options, threads=1)
    predicted = problem.sampled_predictor.predict(emission, tried.exploration.best)[0]
    medians = problem.prior.complete({name: one[0] for name, one in tried.trial.parameters.items()})
    medians["d_l"] = float(np.squeeze(problem.prior.afterglow(medians).distance))
    return Clues(problem.sampled, predicted, medians)


def _without_dust(dusty: _Tried) -> Trial | None:
    """The same model at A_V = 0, by the Savage-Dickey ratio; None if its posterior keeps clear of zero."""
    values, prior = dusty.exploration.values, dusty.problem.prior.free["host_av"]
    edge = 0.3 * float(values["host_av"].std())
    near = values["host_av"] < edge
    if near.sum() < _FEWEST_CLEAR:
        return None
    return Trial(
        _name(dusty.problem.options.updated({"host_av": 0})),
        "the host's extinction may be zero",
        dusty.trial.log_evidence + math.log(near.mean() / float(prior.cdf(edge))),
        math.hypot(dusty.trial.log_evidence_error, (2 / near.sum()) ** 0.5),
        _intervals({name: column[near] for name, column in values.items() if name != "host_av"}),
    )
