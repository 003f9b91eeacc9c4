"""Runs emcee in blocks until it converges. The proposal is frozen within a block and relearned after it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import emcee
import numpy as np

from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.sampling.convergence import Convergence, diagnose_chains
from tevglow.fitting.sampling.emulator import Emulator, spread
from tevglow.fitting.sampling.mixture import Mixture
from tevglow.fitting.sampling.mixture_fit import (
    MOST_TRAINING_POINTS,
    Samples,
    distinct_states,
    learn_mixture,
    thin_weighted,
)
from tevglow.fitting.sampling.moves import DelayedAcceptanceMove, MixtureMove
from tevglow.fitting.sampling.posterior import Posterior
from tevglow.fitting.sampling.smc import Cloud

WALKERS = 64
_FIRST_BLOCK, _LONGEST_BLOCK = 16, 32  # steps; a walker stays stuck in a rare mode until the next relearning
_LONGEST_CHAIN = 512  # stored steps; beyond it the chain is thinned
_FEWEST_SUBSTEPS, _MOST_SUBSTEPS = 4, 24
_GOOD_ERROR, _USELESS_ERROR = 0.45, 2.0  # spreads of the emulator's error in log density
_MEMORY = 0.22  # the correlation that a sub-chain may leave
_TRAINING_STEPS, _TRAINING_PER_STEP = 200, 10  # of the emulator after a block
# Shares of the steps for moves that owe nothing to the emulator, and nothing to the mixture either.
_DIRECT_SHARE, _DIFFERENTIAL_SHARE = 0.06, 0.03


@dataclass(frozen=True)
class Chains:
    """The state of a run: enough to report it or to carry on."""

    points: Array  # (steps, walkers, dim)
    log_density: Array  # (steps, walkers)
    mixture: Mixture
    training_points: Array  # the points that the next mixture will learn from
    training_weights: Array  # their weights
    substeps: int = 8  # of each sub-chain on the emulator
    emulator_error: float = 0.0  # in the last block
    thinning: int = 1
    burn_in: int = 0  # stored steps that do not count
    convergence: Convergence = Convergence()

    @property
    def kept(self) -> Array:
        """The points after the burn-in."""
        return self.points[self.burn_in :]

    def spread_samples(self, size: int) -> Samples:
        """`size` samples after the burn-in, spread evenly along every walker."""
        steps, walkers = self.kept.shape[:2]
        walker, step = np.divmod(np.linspace(0, steps * walkers, size, endpoint=False).astype(int), steps)
        return Samples(self.kept[step, walker], self.log_density[self.burn_in + step, walker], np.ones(size))

    def diagnosed(self) -> "Chains":
        """The same chains, with the convergence of their coordinates and log density after the burn-in."""
        quantities = np.concatenate([self.points, self.log_density[..., None]], axis=2)
        return replace(self, convergence=diagnose_chains(quantities[self.burn_in :]))


def begin_chains(posterior: Posterior, cloud: Cloud, rng: np.random.Generator) -> Chains:
    """Walkers drawn from `cloud`, before their first step."""
    walkers = max(WALKERS, 2 * cloud.points.shape[1] + 2)
    points = rng.choice(cloud.points, walkers, replace=False)
    return Chains(
        points[None],
        posterior.log_density(points)[None],
        cloud.mixture,
        cloud.training_points,
        cloud.training_weights,
    )


def run_chains(
    posterior: Posterior,
    emulator: Emulator,
    chains: Chains,
    rng: np.random.Generator,
    min_ess: float,
    after_block: Callable[[Chains], None] | None = None,
) -> Chains:
    """Carries on until the chains have converged or the work runs out."""
    while not chains.convergence.reached(min_ess):
        if len(chains.points) > 1 and posterior.work.exhausted:
            break
        length = _block_length(chains, min_ess)
        chains = _assess(_extend(posterior, emulator, chains, rng, length), min_ess)
        posterior.work.report("sampling", chains.convergence.ess / min_ess)
        if chains.convergence.shortfall(min_ess) > 1.3:
            chains = _relearn(chains, rng)
            if chains.emulator_error > _GOOD_ERROR:
                steps = length * chains.thinning
                emulator.learn(posterior, rng, _TRAINING_STEPS + _TRAINING_PER_STEP * steps, steps * WALKERS)
        if after_block is not None:
            after_block(chains)
    return chains


def _relearn(chains: Chains, rng: np.random.Generator) -> Chains:
    recent = slice(None, len(chains.points) // 5, -(1 + len(chains.points) // 60))
    points, log_density = np.concatenate(chains.points[recent]), chains.log_density[recent].ravel()
    target = Samples(points, log_density, np.ones(len(points)))
    return replace(
        chains,
        mixture=learn_mixture(chains.training_points, chains.training_weights, rng, chains.mixture, target),
    )


def _block_length(chains: Chains, min_ess: float) -> int:
    """Stored steps: what should finish the run, but not so many that a better proposal comes too late."""
    done = len(chains.points)
    wanted = 1.1 * (chains.convergence.shortfall(min_ess) - 1) * (done - chains.burn_in)
    length = int(np.clip(wanted, 4 + done // 12, max(_FIRST_BLOCK, done // 2)))
    return min(length, -(-_LONGEST_BLOCK // chains.thinning))


def _extend(
    posterior: Posterior, emulator: Emulator, chains: Chains, rng: np.random.Generator, length: int
) -> Chains:
    _, walkers, dim = chains.points.shape
    recorded = emulator.recording(posterior)
    emulated = DelayedAcceptanceMove(
        recorded, emulator.approximate(posterior), chains.mixture, chains.substeps, rng
    )
    direct = MixtureMove(recorded, chains.mixture, rng)
    share = 0.7 if chains.emulator_error > _USELESS_ERROR else _DIRECT_SHARE
    moves = [
        (emulated, 1 - share - _DIFFERENTIAL_SHARE),
        (direct, share),
        (emcee.moves.DEMove(), _DIFFERENTIAL_SHARE),
    ]
    sampler = emcee.EnsembleSampler(walkers, dim, posterior.log_density, moves=moves, vectorize=True)
    random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(
        chains.points[-1], log_prob=chains.log_density[-1], random_state=random_state, copy=True
    )
    points, log_density = list(chains.points), list(chains.log_density)
    steps = sampler.sample(
        state, iterations=length, thin_by=chains.thinning, store=False, skip_initial_state_check=True
    )
    for state in steps:
        points.append(state.coords.copy())
        log_density.append(state.log_prob.copy())
        if posterior.work.exhausted and len(points) > 16:
            break

    visited = np.concatenate(points[len(chains.points) :])
    rows, weights = distinct_states(visited)
    parts = [(chains.training_points, chains.training_weights), (visited[rows], weights), *direct.near_misses]
    parts += emulated.near_misses if share == _DIRECT_SHARE else []
    training_points, training_weights = map(np.concatenate, zip(*parts, strict=True))
    training_points, training_weights = thin_weighted(
        training_points, training_weights, rng, MOST_TRAINING_POINTS
    )
    every = 2 if len(points) > _LONGEST_CHAIN else 1
    kept = slice((len(points) - 1) % every, None, every)
    return Chains(
        np.array(points[kept]),
        np.array(log_density[kept]),
        chains.mixture,
        training_points,
        training_weights,
        _next_substeps(chains.substeps, np.array(points[len(chains.points) - 1 :])),
        spread(np.concatenate(emulated.errors)) if emulated.errors else chains.emulator_error,
        chains.thinning * every,
    )


def _next_substeps(substeps: int, block: Array) -> int:
    """Sub-chains grow until one nearly forgets where it began. Steps that the model refused do not count."""
    moved = (block[1:] != block[:-1]).any(axis=2)
    if moved.sum() < WALKERS:
        return substeps
    jumps = np.square(np.diff(block, axis=0)[moved]).mean(axis=0)
    memory = np.clip(1 - (jumps / (2 * block.var(axis=(0, 1)))).min(), 0.01, 0.9)
    return int(np.clip(substeps * np.log(_MEMORY) / np.log(memory), _FEWEST_SUBSTEPS, _MOST_SUBSTEPS))


def _assess(chains: Chains, min_ess: float) -> Chains:
    """Drops the start of the run: a tenth, or more if the proposal was still poor or the chains drifting."""
    steps = len(chains.points)
    tried = [
        replace(chains, burn_in=start).diagnosed() for start in (max(steps // 10, 1), steps // 4, steps // 2)
    ]
    return min(tried, key=lambda chains: chains.convergence.shortfall(min_ess))
