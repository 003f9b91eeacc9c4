"""Warnings about the sampling, the quality of the fit and the priors."""

from collections.abc import Iterator

import numpy as np

from tevglow.fitting.likelihood.misfit import smooth_misfit_reason
from tevglow.fitting.options import SWITCHES, flag_of
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.problem import Problem
from tevglow.fitting.results.information import InformationGain
from tevglow.fitting.results.record import FitWarning, Interval, interval
from tevglow.fitting.results.result import FitResult
from tevglow.fitting.sampling.convergence import LARGEST_R_HAT, TAIL_SHARE
from tevglow.fitting.validation.refinement import LARGEST_PARETO_K, LEAST_ESS_FRACTION
from tevglow.observations.constants import LYMAN_ALPHA, SOFTEST_X_RAY
from tevglow.observations.dataset import Dataset, factorise

LARGE_SCATTER = 0.2
UNCONSTRAINED_BITS = 0.2


def misfit(problem: Problem, result: FitResult) -> str | None:
    """Why the model does not describe the data, or None if it does."""
    from scipy.special import chdtrc

    data = problem.data
    if problem.options.smooth_misfit:
        return smooth_misfit_reason(data, result.calibrated_prediction)
    likelihood = problem.independent(data)
    pulls = likelihood.standardise(result.best_prediction[None], result.best)[0][0]
    pulls = np.where(data.upper_limit, np.minimum(pulls, 0), pulls)
    count = max(int(np.count_nonzero(pulls)), 1)
    far, chi2 = int((np.abs(pulls) > 3).sum()), float(pulls @ pulls)
    if problem.options.robust:
        if far > max(0.1 * count, 2):
            return f"{far} of {count} points lie more than 3 sigma from it"
    elif chi2 > 2 * count and chdtrc(count, chi2) < 1e-3:
        return f"chi2 is {chi2:.0f} for {count} points, with any scatter included"
    for name in result.names:
        if (
            name.startswith("scatter")
            and (found := interval(result.samples[name], result.weights)).low > LARGE_SCATTER
        ):
            where = f" for {name.partition(':')[2]}" if ":" in name else ""
            return f"it needs a scatter of {found.median:.0%}{where} on top of the quoted errors"
    if result.chi2 > 1.5 * count and _run_significance(data, pulls) > 5:
        return "its residuals run in long waves, as flares, plateaus and steep decays make them"
    quoted = likelihood.quoted_residuals(result.best_prediction)
    for band in dict.fromkeys(data.band):
        own = (data.band == band) & ~data.upper_limit
        if _is_wavy(data.select(own), pulls[own], quoted[own]):
            return f"its residuals in {band} run in long waves"
    return smooth_misfit_reason(data, result.best_prediction)


def _is_wavy(data: Dataset, pulls: Array, quoted: Array) -> bool:
    return bool(quoted @ quoted > 1.5 * len(data) and _run_significance(data, pulls) > 5)


def _run_significance(data: Dataset, pulls: Array) -> float:
    """In sigma: how much neighbours in a light curve agree in the sign of their residuals."""
    band = factorise(data.band)[1]
    order = np.lexsort((data.t, band))
    order = order[~data.upper_limit[order]]
    agreement = np.sign(pulls[order][1:] * pulls[order][:-1])[np.diff(band[order]) == 0]
    return float(agreement.sum() / np.sqrt(max(agreement.size, 1)))


def poor_fit_warning(result: FitResult, reason: str) -> FitWarning:
    """`reason` is from `misfit`. It suggests `auto`, and names the effects that the fit lacks."""
    options = result.options
    missing = [flag_of(name) for name in SWITCHES if name not in options.effects]
    advice = (
        "The intervals allow for some misfit, but the parameters may stand in for missing physics."
        if options.smooth_misfit
        else "The intervals assume that the model is right."
    )
    if not options.auto:
        advice += " Try --auto, which sets flares aside and chooses the effects."
        advice += f" Physics that this fit leaves out: {', '.join(missing)}." if missing else ""
    return FitWarning("poor_fit", f"Poor fit: {reason}. {advice}")


def rival_warnings(result: FitResult) -> Iterator[FitWarning]:
    """About each other model that is nearly as good, with the parameter that it moves most."""
    if result.decisions is None:
        return
    chosen, own = result.decisions.chosen, result.parameters
    for rival in result.decisions.rivals:
        shifts = {
            name: _in_sigma(median, own[name])
            for name, (median, *_) in rival.parameters.items()
            if name in own and result.prior.describe(name).owner != "noise"
        }
        message = f"Nearly as good: {rival.name} (ln Z {rival.log_evidence - chosen.log_evidence:+.1f})."
        if shifts and shifts[name := max(shifts, key=shifts.__getitem__)] > 1:
            message += (
                f" It moves {name} most, from {own[name].median:.3g} to {rival.parameters[name][0]:.3g}."
            )
        else:
            message += " Its medians lie within this fit's 68 % intervals."
        yield FitWarning("rival_model", message)


def _in_sigma(value: float, found: Interval) -> float:
    reach = found.high - found.median if value > found.median else found.median - found.low
    return abs(value - found.median) / reach if reach > 0 else 0.0


def sampling_warnings(result: FitResult) -> Iterator[FitWarning]:
    """About convergence, validation and separate modes."""
    validation, options = result.validation, result.options
    if not result.converged:
        yield FitWarning(
            "unconverged",
            f"NOT CONVERGED: the work limit ended the chains at {result.ess:.0f} effective samples (needed: "
            f"{options.min_ess}), {result.tail_ess or 0:.0f} in the tails (needed: "
            f"{TAIL_SHARE * options.min_ess:.0f}) and R-hat {result.r_hat:.3f} (needed: at most "
            f"{LARGEST_R_HAT}). Do not trust these intervals: raise --max-evaluations, or narrow the priors.",
        )
    if not validation.passed:
        yield FitWarning(
            "unvalidated",
            f"NOT VALIDATED: the exact solver disagrees with the samples (effective fraction "
            f"{validation.ess_fraction:.2f}, needed: {LEAST_ESS_FRACTION}; Pareto k "
            f"{validation.pareto_k:.2f}, needed: below {LARGEST_PARETO_K}). "
            "Raise --max-evaluations, or use --exact.",
        )
    if len(result.modes) > 1:
        shares = ", ".join(f"{mode.weight:.0%}" for mode in result.modes)
        yield FitWarning(
            "multimodal",
            f"The posterior has {len(result.modes)} separate modes ({shares}). The overall medians may lie "
            "between them: read the modes one by one.",
        )


def prior_warnings(result: FitResult, gains: dict[str, InformationGain]) -> Iterator[FitWarning]:
    """About parameters that the prior decided, and redshifts at which absorption is not modelled."""
    owners = {name: result.prior.describe(name).owner for name in gains}
    physical = {name: found for name, found in gains.items() if owners[name] not in ("noise", "host")}
    for name, found in gains.items():
        # No scatter, no dust and no host light are answers, not the fault of a prior.
        if found.bound and (name in physical or found.bound == "upper"):
            prior = (
                "its prior"
                if name == "n0" and result.prior.n0_follows_k
                else f"its prior, {result.prior.free[name]}"
            )
            yield FitWarning("at_bound", f"{name} piles up at the {found.bound} end of {prior}.")
    loose = [name for name, found in physical.items() if found.bits < UNCONSTRAINED_BITS]
    if loose:
        yield FitWarning("prior_dominated", f"The prior, not the data, sets {', '.join(loose)}.")
    if "z" in result.prior.free:
        data = result.data
        highest = interval(result.samples["z"], result.weights).high
        exposed = (data.nu_max * (1 + highest) > LYMAN_ALPHA) & (data.nu < SOFTEST_X_RAY)
        if exposed.any():
            bands = ", ".join(sorted(set(data.band[exposed])))
            yield FitWarning(
                "lyman_alpha",
                f"At z = {highest:.1f}, which the fit allows, {bands} would lie blueward of Lyman alpha. "
                "That absorption is not modelled: a detection there puts an upper bound on z, which belongs "
                "in its prior.",
            )
