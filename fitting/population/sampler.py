"""The posterior of a population. While it settles, the bursts' draws are moved to where it needs them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import emcee
import numpy as np

from tevglow.fitting.population import copula
from tevglow.fitting.population.distributions import OVERHANG, Marginal
from tevglow.fitting.population.hierarchy import Hierarchy, split_populations
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.sampling.convergence import Convergence, diagnose_chains
from tevglow.fitting.sampling.mixture import Mixture
from tevglow.fitting.sampling.mixture_fit import Samples, distinct_states, learn_mixture
from tevglow.fitting.sampling.moves import nearby_points

MIN_ESS = 1000
_WALKERS = 64
_SETTLING = (40, 30, 60)  # steps of the first blocks, which each get fresh draws of the bursts
_BLOCK, _MOST_BLOCKS = 80, 48  # each later block proposes from what the chains have found so far


class Sampled(NamedTuple):
    """Posterior draws in random order, and the likelihood behind them."""

    populations: Array
    convergence: Convergence
    hierarchy: Hierarchy


class Hyperprior:
    """A unit box in which the prior is flat: in each width, in its centre given that, and in correlations."""

    def __init__(self, marginals: Sequence[Marginal], correlated: int) -> None:
        self._correlated, self._low = correlated, np.array([marginal.low for marginal in marginals])
        self._narrowest, self._span = np.transpose([marginal.widths for marginal in marginals])

    def populations(self, points: Array) -> Array:
        """What rows of the box stand for."""
        place, share, pairs = split_populations(points, self._low.size)
        width = self._narrowest + share * (self._span - self._narrowest)
        centre = self._low - OVERHANG * width + place * (self._span + 2 * OVERHANG * width)
        return np.hstack([centre, width, copula.from_unit_cube(pairs, self._correlated)])

    def start(self, means: Array, rng: np.random.Generator) -> Array:
        """Walkers around the mean and the spread of the bursts' own `means`, (bursts, parameters)."""
        spread = np.maximum(np.nanstd(means, axis=0), self._span / 50)
        reach = spread * min(2 / np.sqrt(len(means)), 0.5)
        centre = np.nanmean(means, axis=0) + reach * rng.uniform(-1, 1, (_WALKERS, spread.size))
        width = spread + reach * rng.uniform(-1, 1, centre.shape)
        place = (centre - self._low + OVERHANG * width) / (self._span + 2 * OVERHANG * width)
        pairs = rng.uniform(0.3, 0.7, (_WALKERS, copula.count_pairs(self._correlated)))
        return np.hstack([place, (width - self._narrowest) / (self._span - self._narrowest), pairs])


def sample_population(
    prior: Hyperprior,
    hierarchy_for: Callable[[Array], Hierarchy],
    walkers: Array,
    rng: np.random.Generator,
) -> Sampled:
    """Runs emcee from `walkers`. `hierarchy_for` gives a likelihood that is precise near some populations."""
    proposal = _Proposal(rng)
    for done, steps in enumerate([*_SETTLING, *[_BLOCK] * _MOST_BLOCKS]):
        if done < len(_SETTLING):
            hierarchy = hierarchy_for(prior.populations(walkers))
            log_posterior = partial(_log_posterior, prior, hierarchy)
            moves = [(emcee.moves.DEMove(), 0.1), *[(emcee.moves.MHMove(proposal), 0.9)] * (done > 0)]
            sampler = emcee.EnsembleSampler(*walkers.shape, log_posterior, moves=moves, vectorize=True)
            sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
        walkers = sampler.run_mcmc(walkers, steps, skip_initial_state_check=True).coords
        burn_in = sampler.iteration // 5
        chains, log_density = sampler.get_chain(discard=burn_in), sampler.get_log_prob(discard=burn_in)
        convergence = diagnose_chains(chains)
        points = chains.reshape(-1, walkers.shape[1])
        if convergence.reached(MIN_ESS):
            break
        distinct, copies = distinct_states(points)
        some = rng.choice(len(points), min(len(points), 3000), replace=False)
        target = Samples(points[some], log_density.ravel()[some], np.ones(some.size))
        proposal.mixture = learn_mixture(points[distinct], copies, rng, proposal.mixture, target)
    return Sampled(prior.populations(rng.permutation(points)), convergence, hierarchy)


def _log_posterior(prior: Hyperprior, hierarchy: Hierarchy, points: Array) -> Array:
    inside = ((points >= 0) & (points <= 1)).all(axis=1)
    found = np.full(len(points), -np.inf)
    if inside.any():
        found[inside] = hierarchy.log_likelihood(prior.populations(points[inside]))
    return found


class _Proposal:
    """For emcee: a fresh draw of the latest mixture, or a local step that frees a walker it underrates."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.mixture = rng, cast(Mixture | None, None)

    def __call__(self, current: Array, _: object) -> tuple[Array, Array]:
        mixture, rng = cast(Mixture, self.mixture), self.rng
        local = rng.random((len(current), 1)) < 0.5
        proposed = np.where(local, nearby_points(mixture, current, rng)[0], mixture.sample(rng, len(current)))
        return proposed, mixture.log_density(current) - mixture.log_density(proposed)
