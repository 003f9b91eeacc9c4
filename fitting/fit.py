"""`fit`: from a table to a validated posterior."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from tevglow.fitting.auto.selection import Choice, choose_model
from tevglow.fitting.forward.emission import SOLVER_COST, Emission
from tevglow.fitting.forward.prediction import Predictor
from tevglow.fitting.identity import identify_fit
from tevglow.fitting.options import FitOptions
from tevglow.fitting.priors.distributions import Array, PriorLike
from tevglow.fitting.problem import Problem
from tevglow.fitting.results.best_fit import find_best
from tevglow.fitting.results.fit_warnings import (
    misfit,
    poor_fit_warning,
    prior_warnings,
    rival_warnings,
    sampling_warnings,
)
from tevglow.fitting.results.flux_table import FluxTable
from tevglow.fitting.results.information import measure_information
from tevglow.fitting.results.modes import find_modes
from tevglow.fitting.results.physics_warnings import physics_warnings, predict_otherwise
from tevglow.fitting.results.record import FitWarning, resample
from tevglow.fitting.results.result import FitResult
from tevglow.fitting.sampling.checkpoint import Checkpoint
from tevglow.fitting.sampling.mixture import Mixture
from tevglow.fitting.sampling.mixture_fit import learn_mixture
from tevglow.fitting.sampling.posterior import Posterior, Progress, Work
from tevglow.fitting.validation.comparison import Comparison
from tevglow.fitting.validation.refinement import Outcome, Refinement
from tevglow.observations.dataset import Dataset
from tevglow.storage.files import PathLike

_STORED_STEPS = 200
_STORED_PREDICTIONS, _RECOMPUTED_PREDICTIONS = 100, 25
_TABULATED_SAMPLES = 60


def fit(
    data: Dataset,
    *,
    z: PriorLike | None = None,
    options: FitOptions | None = None,
    progress: Callable[[Progress], object] | None = None,
    start: FitResult | None = None,
    threads: int | None = None,
    checkpoint: PathLike | None = None,
    **changes: Any,
) -> FitResult:
    """Fit one burst. Look at the result's `status` and `warnings` before you trust it. See docs/fitting.md.

    data: the measurements, from `read_data` or `Dataset.from_arrays`.
    z: the redshift: a number, a prior, or "unknown".
    options, changes: a `FitOptions`, and any of its fields on top, as in `jet="sphere"`, `priors={"k": 0}`,
        `auto=True` or `components=[...]`; also the priors `scatter`, `host_av` and `nh_host`.
    progress: called often, with the stage and the fraction done. It may raise to cancel the fit.
    start: an earlier fit to some of the same points, which spares the global search.
    threads: for the models; by default all cores. The result does not depend on it.
    checkpoint: a file in which chains on the solver are saved, and from which they resume.
    """
    choice = choose_model(data, (options or FitOptions()).updated({**changes, "z": z}), threads, progress)
    emission = Emission.for_options(choice.problem.options, threads=threads)
    return fit_problem(
        choice.problem, emission, progress=progress, start=start, checkpoint=checkpoint, choice=choice
    )


def fit_problem(
    problem: Problem,
    emission: Emission,
    *,
    progress: Callable[[Progress], object] | None = None,
    start: FitResult | None = None,
    checkpoint: PathLike | None = None,
    choice: Choice | None = None,
) -> FitResult:
    """`fit`, with the two models given. It starts from the search behind a `choice`."""
    options, data, choice = problem.options, problem.data, choice or Choice(problem)
    on_solver = options.exact or emission.surrogate is None
    work = Work(options.max_evaluations * (SOLVER_COST if on_solver else 1), choice.remaining(progress))
    work.counts.update(choice.evaluations)
    exact = problem.posterior(emission.exact(), work)
    rough = exact if emission.surrogate is None else problem.posterior(emission, work)
    saved = None if checkpoint is None else Checkpoint(Path(checkpoint), identify_fit(data, options))
    refinement = Refinement(rough, exact, problem.errors, options, saved)
    # The matrices are small, and with one thread their sums have one order on any number of cores.
    with threadpool_limits(1, "blas"):
        outcome = refinement.run(partial(_warm_mixture, problem, start), choice.exploration)
        best = find_best(outcome, exact, problem.close_scoring(), refinement.rng)
        result = _with_tables(problem, emission, _collect(problem, emission, outcome, best, exact))
        result = _with_warnings(
            problem, emission, replace(result, decisions=choice.decisions), refinement.rng
        )
    work.report("done")
    return result


def _warm_mixture(problem: Problem, start: FitResult | None, rng: np.random.Generator) -> Mixture | None:
    """An earlier posterior covers the new one only if it had the same model and fewer of the same data."""

    def model_of(options: FitOptions) -> FitOptions:
        return replace(options, priors={}, seed=0, exact=False, min_ess=50, n_exact=100, max_evaluations=1000)

    def rows_of(data: Dataset) -> set[tuple[float, ...]]:
        return set(zip(data.t, data.nu, data.value, data.error_high, data.upper_limit, strict=True))

    if start is None or not start.converged or start.prior != problem.prior:
        return None
    if model_of(start.options) != model_of(problem.options) or not rows_of(start.data) <= rows_of(
        problem.data
    ):
        return None
    points = problem.coordinates.points({name: chain.ravel() for name, chain in start.chains.items()})
    return learn_mixture(points, np.ones(len(points)), rng)


def _collect(
    problem: Problem, emission: Emission, outcome: Outcome, best_point: Array, exact: Posterior
) -> FitResult:
    prior, options, coordinates = problem.prior, problem.options, problem.coordinates
    _, chains, weighed, weights, validation, evidence = outcome
    comparison = weighed.comparison
    full = prior.reported(coordinates.values(weighed.points))
    names = [*prior.names, *prior.derived]
    samples = {name: np.broadcast_to(full[name], weights.shape).copy() for name in names}
    best = {name: float(np.squeeze(x)) for name, x in prior.reported(coordinates.values(best_point)).items()}
    prediction = problem.predictor.predict(emission.exact(), best)[0]
    residuals = problem.independent(problem.data).quoted_residuals(prediction)

    stored = slice(chains.burn_in, None, -(-len(chains.kept) // _STORED_STEPS))
    points = chains.points[stored]
    traces = coordinates.values(points.reshape(-1, points.shape[2]))
    by_solver, by_surrogate = _both_predictions(problem, emission, comparison)
    other = replace(options, electrons="kinetic" if options.electrons == "steady" else "steady")
    # Steady electrons are not conserved under the effects, so they are no alternative there.
    comparable = not (other.electrons == "steady" and other.has_dynamics)
    return FitResult(
        data=problem.data,
        left_out=problem.left_out,
        options=options,
        prior=prior,
        samples=samples,
        weights=weights,
        log_likelihood=weighed.log_likelihood,
        chains={name: trace.reshape(points.shape[:2]) for name, trace in traces.items()},
        chain_log_posterior=chains.log_density[stored],
        best={name: best[name] for name in dict.fromkeys([*names, *best])},
        best_prediction=prediction,
        residuals=residuals,
        chi2=float(residuals @ residuals),
        exact_predictions=by_solver,
        surrogate_predictions=None if emission.surrogate is None else by_surrogate,
        other_electrons_prediction=predict_otherwise(problem, best, other) if comparable else None,
        ess=chains.convergence.ess,
        tail_ess=chains.convergence.tail_ess,
        r_hat=chains.convergence.r_hat,
        converged=chains.convergence.reached(options.min_ess),
        validation=validation,
        log_evidence=evidence.log_z,
        log_evidence_error=evidence.error,
        modes=find_modes(chains.mixture, weighed.points, samples, weights),
        constraint={},
        information={},
        poor_fit=False,
        warnings=(),
        evaluations=dict(exact.work.counts),
        model_fingerprint=emission.fingerprint(prior.afterglow(best)),
    )


def _both_predictions(problem: Problem, emission: Emission, comparison: Comparison) -> tuple[Array, Array]:
    """The fitted rows by the solver and by the surrogate, for a few evenly spaced samples."""
    count = _STORED_PREDICTIONS if problem.sampled is problem.data else _RECOMPUTED_PREDICTIONS
    shown, decode = slice(0, None, -(-len(comparison.points) // count)), problem.positive_rows.decode
    if problem.sampled is problem.data:
        return decode(comparison.exact[shown]), decode(comparison.surrogate[shown])
    values = problem.coordinates.values(comparison.points[shown])
    return problem.predictor.predict(emission.exact(), values), problem.predictor.predict(emission, values)


def _with_tables(problem: Problem, emission: Emission, result: FitResult) -> FitResult:
    """With the rows that were not fitted, and with the user's components as tables."""
    table, prior, options = problem.table, problem.prior, problem.options
    if not table.usable.all():
        predicted = np.full(len(table), np.nan)
        predicted[table.usable] = result.best_prediction
        if (others := problem.predictable & ~table.usable).any():
            aside = Predictor(table.select(others), options, prior)
            predicted[others] = aside.predict(emission.exact(), result.best)[0]
        result = replace(result, table=table, table_prediction=predicted)
    if not options.components:
        return result
    chosen = resample(result.weights, _TABULATED_SAMPLES, np.random.default_rng(options.seed))
    free = {name: np.r_[result.best[name], result.samples[name][chosen]] for name in prior.names}
    values = prior.complete(free) | {"d_l": prior.afterglow(free).distance}
    tables = {one.name: FluxTable.of(one, values, 1 + chosen.size, result.data) for one in options.components}
    return replace(result, flux_tables=tables, tabulated_samples=chosen)


def _with_warnings(
    problem: Problem, emission: Emission, result: FitResult, rng: np.random.Generator
) -> FitResult:
    draws = result.draw(result.weights.size)
    gains = measure_information(problem.prior, draws, rng)
    reason = misfit(problem, result)
    warnings = list(sampling_warnings(result))
    if reason:
        warnings.append(poor_fit_warning(result, reason))
    warnings += [*rival_warnings(result), *prior_warnings(result, gains)]
    if emission.surrogate is None and not problem.options.exact:
        message = "No surrogate has this physics, so the solver did the whole fit."
        advice = " The shipped one for these effects has kinetic electrons." * problem.options.has_dynamics
        warnings.append(FitWarning("outside_domain", message + advice))
    elif emission.surrogate is not None and not problem.options.exact:
        outside = 1 - emission.surrogate.covers(result.afterglow(draws), problem.predictor.points).mean()
        if outside > 0:
            message = (
                f"The solver stood in for {outside:.1%} of the posterior, outside the surrogate's domain."
            )
            warnings.append(FitWarning("outside_domain", message))
    return replace(
        result,
        constraint={name: found.shrinkage for name, found in gains.items()},
        information={name: found.bits for name, found in gains.items()},
        poor_fit=reason is not None,
        warnings=(*warnings, *physics_warnings(problem, result)),
    )
