"""Samples on the surrogate, checks the samples with the solver, and goes on until the check passes."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tevglow.fitting.options import FitOptions
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.priors.joint import Values
from tevglow.fitting.results.record import Validation
from tevglow.fitting.sampling.chains import Chains, begin_chains, run_chains
from tevglow.fitting.sampling.checkpoint import Checkpoint
from tevglow.fitting.sampling.correction import PILOT_SAMPLES, Correction, learn_correction
from tevglow.fitting.sampling.drafting import LARGE_SPREAD, follow_change
from tevglow.fitting.sampling.emulator import Emulator, spread
from tevglow.fitting.sampling.evidence import Evidence, estimate_evidence, mean_weight
from tevglow.fitting.sampling.exploration import Exploration, search_from
from tevglow.fitting.sampling.mixture import Mixture
from tevglow.fitting.sampling.mixture_fit import effective_size
from tevglow.fitting.sampling.posterior import Posterior
from tevglow.fitting.sampling.smc import PARTICLES, Cloud
from tevglow.fitting.validation.comparison import Comparison, Referee, Weighed
from tevglow.fitting.validation.importance import smoothed_weights

LEAST_ESS_FRACTION = 0.5
LARGEST_PARETO_K = 0.7
_TOLERABLE_SPREAD = 0.3  # of the log weights; 0.83 would bring the effective fraction down to a half
_CORRECTIONS = 2


class Outcome(NamedTuple):
    """The end of a fit: the chains, and the solver's verdict on them."""

    sampled: Posterior  # what the chains ran on
    chains: Chains
    samples: Weighed
    weights: Array  # of those samples, summing to 1
    validation: Validation
    evidence: Evidence  # by the solver


class _Checked(NamedTuple):
    samples: Weighed
    weights: Array
    validation: Validation


class Refinement:
    """One fit's way from the surrogate, through its corrections, to the solver itself if need be."""

    def __init__(
        self,
        rough: Posterior,
        exact: Posterior,
        errors: Array,
        options: FitOptions,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.rough, self.exact, self.errors, self.options = rough, exact, errors, options
        self.checkpoint, self.work = checkpoint, rough.work
        self.rng = np.random.default_rng(options.seed)
        self.emulator = Emulator.blank(errors, len(rough.coordinates.names))
        self.correction: Correction | None = None
        self.latest: Comparison | None = None

    def run(
        self, warm: Callable[[np.random.Generator], Mixture | None], explored: Exploration | None = None
    ) -> Outcome:
        """Search, sample and validate, or resume from the checkpoint.

        warm: gives a mixture near the posterior, if there is one.
        explored: a search of the same problem to carry on from, or of a similar one to start from.
        """
        rng, emulator = self.rng, self.emulator
        if self.checkpoint and (chains := self.checkpoint.load(rng, self.work, emulator)):
            return self._finish_exactly(chains)
        cloud = search_from(self.rough, emulator, explored, rng, PARTICLES, warm(rng), with_tails=True)
        sampled, cloud = self._prepare(cloud)
        if self.options.exact or sampled is self.exact:
            return self._finish_exactly(begin_chains(self.exact, cloud, rng))

        for remaining in reversed(range(1 + _CORRECTIONS)):
            chains = run_chains(
                sampled, emulator, begin_chains(sampled, cloud, rng), rng, self.options.min_ess
            )
            checked = self._validate(sampled, chains)
            if checked.validation.passed or self.work.exhausted:
                return self._conclude(sampled, chains, checked)
            known = self.latest = checked.samples.comparison
            sampled = self._corrected(known) if remaining else self.exact
            cloud = Cloud(known.points, chains.mixture, chains.training_points, chains.training_weights)
            cloud = self._follow(sampled, cloud, known)
        return self._finish_exactly(begin_chains(self.exact, cloud, rng))

    def _prepare(self, cloud: Cloud) -> tuple[Posterior, Cloud]:
        """A few exact samples tell, before any chain runs, whether to correct the surrogate or give it up."""
        sampled = self.rough
        for remaining in reversed(range(1 + _CORRECTIONS)):
            points = self.rng.choice(cloud.points, PILOT_SAMPLES, replace=False)
            pilot = self.latest = self._referee(sampled).compare(points)
            error = spread(pilot.log_ratio)
            if error <= _TOLERABLE_SPREAD or self.work.exhausted:
                break
            sampled = self._corrected(pilot) if remaining or error < LARGE_SPREAD else self.exact
            cloud = self._follow(sampled, cloud, pilot)
            if error < LARGE_SPREAD:
                break
        return sampled, cloud

    def _finish_exactly(self, chains: Chains) -> Outcome:
        def save(chains: Chains) -> None:
            if self.checkpoint:
                self.checkpoint.save(chains, self.rng, self.work, self.emulator)

        save(chains)
        chains = run_chains(self.exact, self.emulator, chains, self.rng, self.options.min_ess, save)
        return self._conclude(self.exact, chains, self._validate(self.exact, chains))

    def _conclude(self, sampled: Posterior, chains: Chains, checked: _Checked) -> Outcome:
        """Adds the evidence of what was sampled. The mean weight of the validation makes it the solver's."""
        ess, samples = chains.convergence.ess, chains.spread_samples(self.options.n_exact)
        evidence = estimate_evidence(sampled, self.emulator, chains.mixture, samples, ess, self.rng)
        return Outcome(sampled, chains, *checked, evidence.times(mean_weight(checked.samples.log_ratio, ess)))

    def _follow(self, posterior: Posterior, cloud: Cloud, known: Comparison) -> Cloud:
        error = spread(known.log_ratio)
        if posterior is self.exact and error >= LARGE_SPREAD and not self.work.exhausted:
            self.emulator.forget()
        return follow_change(posterior, self.emulator, cloud, error, self.rng, PARTICLES)

    def _corrected(self, known: Comparison) -> Posterior:
        earlier = self.correction
        correction = self.correction = learn_correction(
            known.points, known.exact, known.surrogate, self.errors
        )
        self.emulator.revise(lambda points, predicted: correction.apply(points, predicted, earlier))

        def predict(values: Values) -> Array:
            return correction.apply(self.rough.coordinates.points(values), self.rough.predict(values))

        return replace(self.rough, predict=predict, draft=None)

    def _referee(self, sampled: Posterior) -> Referee:
        return Referee(self.rough, self.exact, sampled, self.correction, self.errors)

    def _validate(self, sampled: Posterior, chains: Chains) -> _Checked:
        """None of these samples was used to correct the surrogate that drew them."""
        points, log_density, _ = chains.spread_samples(self.options.n_exact)
        every = "n_exact" in self.options.stated
        weighed = self._referee(sampled).weigh(points, log_density, self.latest, every)
        weights, pareto_k = smoothed_weights(weighed.log_ratio)
        fraction = min(effective_size(weights) / weights.size, 1.0)
        method = (
            "solver"
            if sampled is self.exact
            else "surrogate"
            if sampled is self.rough
            else "corrected surrogate"
        )
        passed = fraction >= LEAST_ESS_FRACTION and pareto_k < LARGEST_PARETO_K
        recomputed = len(weighed.comparison.points)
        validation = Validation(recomputed, fraction, pareto_k, passed, method, weighed.error_bound)
        return _Checked(weighed, weights, validation)
