"""The global search: sequential Monte Carlo, which carries particles from the prior to the posterior.

Tempering gives each mode its proper weight. Every state that the particles visit is reused.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tevglow.fitting.priors.distributions import Array, OptionError
from tevglow.fitting.results.record import resample
from tevglow.fitting.sampling.emulator import Emulator, spread
from tevglow.fitting.sampling.mixture import Mixture, blend
from tevglow.fitting.sampling.mixture_fit import (
    MOST_TRAINING_POINTS,
    Samples,
    distinct_states,
    effective_size,
    fit_components,
    learn_mixture,
    near_miss_weights,
    thin_weighted,
)
from tevglow.fitting.sampling.moves import fresh_points, metropolis, nearby_points
from tevglow.fitting.sampling.optimise import find_peaks
from tevglow.fitting.sampling.posterior import Posterior

PARTICLES = 1500
_OVERSAMPLING = 4  # starting points for each particle
_KEPT_SHARE = 0.3  # of the effective sample, at each step in temperature
_RENEWAL = 0.7  # independent moves a particle, at each temperature
_MOST_SWEEPS = 14
_PASSING_POINTS = 2  # a particle, to train a proposal that serves only one temperature
_SOFT = 0.7  # training weights follow the temperature only to this power, which keeps the proposal wide
_STARTS, _FINALISTS = 48, 6
_SHARP = 8.0  # nats gained over the prior, beyond which a narrow peak could hide from the particles
_FIRST_EXAMPLES, _EXAMPLES = 0.8, 1 / 3  # for the emulator, for each particle
_SPOT_CHECK = 64
_TRAINING_STEPS, _FINAL_STEPS = 160, 300
_GOOD_ERROR, _BAD_ERROR = 0.5, 1.5  # spreads of the emulator's error in log density
_SETTLING, _MOST_SETTLING = 2.0, 10  # independent moves a round, and rounds
_SETTLED = 0.13  # the largest drift in a round, in standard deviations; fewer particles are noisier
_END = (0, 1.0)

Path = Callable[[Posterior, Array], Array]


class Cloud(NamedTuple):
    """Equally weighted, correlated samples of the posterior, and a proposal that fits them."""

    points: Array
    mixture: Mixture
    training_points: Array  # the points that it learned from
    training_weights: Array  # their weights


class _Particles(NamedTuple):
    """Points, with their log densities at every node of the tempering path."""

    points: Array
    densities: Array

    def take(self, rows: Any) -> "_Particles":
        return _Particles(self.points[rows], self.densities[rows])

    def at(self, temperature: tuple[int, float]) -> Samples:
        """As samples of the density that lies a share of the way along a stage."""
        stage, position = temperature
        with np.errstate(invalid="ignore"):
            tempered = (1 - position) * self.densities[:, stage] + position * self.densities[:, stage + 1]
        return Samples(self.points, np.where(np.isnan(tempered), -np.inf, tempered), np.ones(len(tempered)))


class _Tempered(NamedTuple):
    cloud: Cloud
    densities: Array
    log_evidence: float
    history: Array  # particles from each temperature but the first few


def _join(groups: list[_Particles]) -> _Particles:
    return _Particles(*map(np.concatenate, zip(*groups, strict=True)))


def search(
    posterior: Posterior,
    emulator: Emulator,
    rng: np.random.Generator,
    size: int = PARTICLES,
    hint: Mixture | None = None,
) -> Cloud:
    """Carries `size` particles from the prior to the posterior, and trains `emulator` on the way.

    At the end they are offered the peaks that they missed, and those of a `hint`.
    """
    points = posterior.coordinates.sample_prior(rng, _OVERSAMPLING * size)
    found = _temper(posterior, emulator, Posterior.path_densities, points, None, rng, most_steps=400)
    assert found is not None
    gained = np.mean(found.densities[:, -1] - found.densities[:, 0]) - found.log_evidence
    cloud, could_hide = found.cloud, gained > _SHARP and not posterior.work.exhausted
    missed = _missed_peaks(posterior, emulator, found, rng) if could_hide else None
    if others := [mixture for mixture in (missed, hint) if mixture is not None]:
        for mixture in others:
            cloud = cloud._replace(mixture=blend(cloud.mixture, mixture, 0.3))
        examples = fresh_points(cloud.mixture, posterior.coordinates, rng, round(_EXAMPLES * size))
        _train_emulator(posterior, emulator, examples, rng)
    return equilibrate(posterior, emulator, cloud, rng, size)


def equilibrate(
    posterior: Posterior, emulator: Emulator, cloud: Cloud, rng: np.random.Generator, size: int = PARTICLES
) -> Cloud:
    """Moves `size` particles at the final temperature until they stop drifting and the emulator holds.

    Narrow regions that fit better gain weight only here. Many particles find them sooner than few walkers.
    """
    points, mixture, training, importance = cloud
    points = points[np.resize(rng.permutation(len(points)), size)]
    least_error = np.inf
    for _ in range(_MOST_SETTLING):
        if posterior.work.exhausted:
            break
        emulated = partial(_prior_to_posterior, emulator.approximate(posterior))
        before = _Particles(points, emulated(points))
        visited, new, new_importance, mixture = _mutate(
            posterior, emulated, _END, before, mixture, rng, _SETTLING
        )
        after = visited.take(slice(-size, None))
        old, now = (
            np.column_stack([particles.points, particles.densities[:, -1]]) for particles in (before, after)
        )
        drift = float((np.abs(now.mean(axis=0) - old.mean(axis=0)) / (now.std(axis=0) + 1e-12)).max())
        points, training = after.points, np.concatenate([training, new.points])
        importance = np.concatenate([importance * (0.1 if drift > 0.5 else 0.5), new_importance])
        training, importance = thin_weighted(training, importance, rng, MOST_TRAINING_POINTS)
        mixture = learn_mixture(training, importance, rng, mixture, after.at(_END))
        error = _spot_check(posterior, emulator, _prior_to_posterior, after, _END, rng)
        if error > max(_BAD_ERROR, least_error) and drift < 0.5:
            break  # the model is too rough to be emulated, and the chains will mostly do without
        least_error = min(least_error, 0.85 * error)
        if error > _GOOD_ERROR:
            _train_emulator(
                posterior,
                emulator,
                training[resample(np.sqrt(importance), round(_EXAMPLES * size), rng)],
                rng,
                _FINAL_STEPS,
            )
        if drift < _SETTLED * math.sqrt(PARTICLES / size) and error < _BAD_ERROR:
            break
    return Cloud(points, mixture, training, importance)


def _prior_to_posterior(posterior: Posterior, points: Array) -> Array:
    return posterior.path_densities(points, guided=False)


def _spot_check(
    posterior: Posterior,
    emulator: Emulator,
    path: Path,
    particles: _Particles,
    temperature: tuple[int, float],
    rng: np.random.Generator,
) -> float:
    """The spread of the emulator's error in log density."""
    spots = particles.take(rng.integers(len(particles.points), size=_SPOT_CHECK))
    checked = _Particles(spots.points, path(emulator.recording(posterior), spots.points))
    return spread(checked.at(temperature).log_density - spots.at(temperature).log_density)


def warm_search(
    posterior: Posterior,
    emulator: Emulator,
    mixture: Mixture,
    rng: np.random.Generator,
    most_steps: int,
    size: int,
) -> Cloud | None:
    """A search that starts from a mixture near the posterior; None if it proves to be too far."""

    def path(model: Posterior, points: Array) -> Array:
        densities = _prior_to_posterior(model, points)
        densities[:, 0] = np.where(np.isfinite(densities[:, 0]), mixture.log_density(points), -np.inf)
        return densities

    points = fresh_points(mixture, posterior.coordinates, rng, _OVERSAMPLING * size)
    if not posterior.coordinates.allows(points).all():
        return None
    found = _temper(posterior, emulator, path, points, mixture, rng, most_steps)
    return None if found is None else equilibrate(posterior, emulator, found.cloud, rng, size)


def _train_emulator(
    posterior: Posterior,
    emulator: Emulator,
    points: Array,
    rng: np.random.Generator,
    steps: int = _TRAINING_STEPS,
) -> Array:
    """Teaches the emulator what the model gives at these points, and returns their log densities."""
    log_density = emulator.recording(posterior).log_density(points)
    emulator.learn(posterior, rng, steps, len(points))
    return log_density


def _temper(
    posterior: Posterior,
    emulator: Emulator,
    path: Path,
    points: Array,
    mixture: Mixture | None,
    rng: np.random.Generator,
    most_steps: int,
) -> _Tempered | None:
    """From samples of the path's first density to samples of its last, along straight lines in log density.

    The particles move on the emulator, which is checked against the model at every temperature.
    """
    first = points[: round(_FIRST_EXAMPLES * len(points) / _OVERSAMPLING)]
    if not np.isfinite(_train_emulator(posterior, emulator, first, rng)).any():
        raise OptionError("no parameters inside the priors give these data a finite likelihood")
    emulated = partial(path, emulator.approximate(posterior))
    particles, cold = _Particles(points, emulated(points)), mixture is None
    training, importance, size = particles, np.ones(len(points)), len(points) // _OVERSAMPLING
    stage, position, log_evidence, history = 0, 0.0, 0.0, []
    stages = particles.densities.shape[1] - 1
    for step in range(most_steps):
        if position == 1:
            stage, position = stage + 1, 0.0
        slope, training_slope = (np.diff(group.densities)[:, stage] for group in (particles, training))
        hurry = posterior.work.exhausted or (cold and step >= most_steps - stages)
        stride = 1 - position if hurry else _temperature_step(slope, 1 - position)
        position = 1.0 if stride == 1 - position else position + stride
        weights = np.exp(stride * (slope - slope.max()))
        log_evidence += stride * slope.max() + np.log(weights.mean())
        if hurry:  # keep enough particles to describe where the search stands
            weights = np.maximum(weights, 1.0 * (slope >= np.quantile(slope, 0.9)))
        else:
            importance = importance * np.exp(
                _SOFT * stride * (np.minimum(training_slope, slope.max()) - slope.max())
            )

        here = (stage, position)
        particles = particles.take(resample(weights, size, rng))
        mixture = learn_mixture(
            training.points, importance, rng, mixture, particles.at(here), _PASSING_POINTS * size
        )
        particles, training, importance, mixture = _mutate(posterior, emulated, here, particles, mixture, rng)
        history.append(particles.points[rng.integers(len(particles.points), size=200)])
        if cold:
            posterior.work.report("searching", 1 - 0.85 ** (step + 1))

        error = _spot_check(posterior, emulator, path, particles, here, rng)
        if error > _GOOD_ERROR and not hurry:
            # Near misses show the emulator the flanks of the ridge too.
            examples = training.points[resample(np.sqrt(importance), round(_EXAMPLES * size), rng)]
            _train_emulator(posterior, emulator, examples, rng)
            emulated = partial(path, emulator.approximate(posterior))
            particles = _carry_over(particles, emulated, here, rng)
        if here == (stages - 1, 1):
            target = particles.take(rng.integers(len(particles.points), size=size)).at(here)
            mixture = learn_mixture(training.points, importance, rng, mixture, target)
            cloud = Cloud(particles.points, mixture, training.points, importance)
            return _Tempered(
                cloud, particles.densities, log_evidence, np.concatenate(history[len(history) // 5 :])
            )
    return None


def _carry_over(
    particles: _Particles,
    emulated: Callable[[Array], Array],
    here: tuple[int, float],
    rng: np.random.Generator,
) -> _Particles:
    """Reweights the particles for a new emulator, as far as enough of them survive it."""
    particles = particles.take(rng.permutation(len(particles.points))[: 3 * PARTICLES])
    fresh = _Particles(particles.points, emulated(particles.points))
    change = fresh.at(here).log_density - particles.at(here).log_density
    weights = np.exp(_temperature_step(change, 1.0) * (change - change.max()))
    return fresh.take(resample(weights, len(weights), rng))


def _temperature_step(slope: Array, remaining: float) -> float:
    """The longest step in temperature that keeps enough of the effective sample."""
    slope = slope[np.isfinite(slope)] - slope.max()

    def keeps_enough(stride: float) -> bool:
        return effective_size(np.exp(stride * slope)) >= _KEPT_SHARE * slope.size

    if keeps_enough(remaining):
        return remaining
    low, high = -200.0, np.log(remaining)
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_enough(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


def _mutate(
    posterior: Posterior,
    path: Callable[[Array], Array],
    temperature: tuple[int, float],
    particles: _Particles,
    mixture: Mixture,
    rng: np.random.Generator,
    wanted: float = _RENEWAL,
) -> tuple[_Particles, _Particles, Array, Mixture]:
    """Moves the particles at one temperature until most are new.

    Returns every state on the way, weighted training points for the next proposal, and this proposal.
    """

    def excess(particles: _Particles) -> Array:
        return particles.at(temperature).log_density - mixture.log_density(particles.points)

    def training_set() -> tuple[_Particles, Array]:
        states = _join(visited)
        rows, weights = distinct_states(states.points)
        return _join([states.take(rows), *misses]), np.concatenate([weights, *miss_weights])

    current, renewal, size = excess(particles), 0.0, len(particles.points)
    visited, misses, miss_weights = [], [], []
    for sweep in range(_MOST_SWEEPS):
        if sweep % 2:
            points, steps = nearby_points(mixture, particles.points, rng)
        else:
            points, steps = fresh_points(mixture, posterior.coordinates, rng, size), np.ones(1)
        proposed = _Particles(points, path(points))
        candidate = excess(proposed)
        accepted = metropolis(candidate - current, rng)
        missed = ~accepted & np.isfinite(candidate)
        misses.append(proposed.take(missed))
        miss_weights.append(near_miss_weights((candidate - current)[missed]))
        particles = _join([particles, proposed]).take(np.arange(size) + size * accepted)
        current = np.where(accepted, candidate, current)
        visited.append(particles)
        renewal += np.mean(accepted * steps)
        if renewal >= wanted or posterior.work.exhausted:
            break
        if sweep == _MOST_SWEEPS // 2 - 1 and renewal < _RENEWAL / 3:
            seen, importance = training_set()
            mixture = learn_mixture(seen.points, importance, rng, mixture, particles.at(temperature))
            current = excess(particles)
    return _join(visited), *training_set(), mixture


def _missed_peaks(
    posterior: Posterior, emulator: Emulator, found: _Tempered, rng: np.random.Generator
) -> Mixture | None:
    """Optimises from points along the search's path, for peaks that hold mass but that the particles lost.

    Far from the particles the emulator is rough, so the model itself finishes the most promising runs.
    """
    mixture, emulated = found.cloud.mixture, emulator.approximate(posterior)
    some = slice(None, None, -(-len(found.densities) // PARTICLES))
    usual = np.quantile(found.densities[some, -1] - mixture.log_density(found.cloud.points[some]), 0.99)

    peaks = find_peaks(emulated, far_apart(found.history, _STARTS), rng, steps=20)
    unreached = np.flatnonzero(mixture.log_density(peaks.points) < found.densities[:, -1].mean() - usual - 3)
    if not unreached.size:
        return None
    promising = unreached[np.argsort(peaks.log_evidence[unreached])][-3 * _FINALISTS :]
    peaks = find_peaks(
        posterior, far_apart(peaks.points[promising], min(_FINALISTS, promising.size)), rng, steps=12
    )
    underrated = posterior.log_density(peaks.points) - mixture.log_density(peaks.points) > usual + 3
    missed = np.flatnonzero(underrated & (peaks.log_evidence > found.log_evidence - 6))
    if not missed.size:
        return None
    members = np.repeat(np.eye(missed.size), peaks.clouds.shape[1], axis=0)
    return fit_components(np.concatenate(peaks.clouds[missed]), members)


def far_apart(points: Array, count: int) -> Array:
    """Each next point is the farthest from those so far, so that minorities are well represented."""
    chosen, distances = [points[-1]], np.full(len(points), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.square(points - chosen[-1]).sum(axis=1))
        chosen.append(points[distances.argmax()])
    return np.array(chosen)
