"""A search without chains or validation: enough to compare models, and a head start for the full fit."""

import math
from typing import NamedTuple

import numpy as np

from tevglow.fitting.priors.coordinates import Coordinates
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.sampling.drafting import on_draft
from tevglow.fitting.sampling.emulator import Emulator
from tevglow.fitting.sampling.evidence import Evidence, estimate_evidence
from tevglow.fitting.sampling.mixture import Mixture, blend
from tevglow.fitting.sampling.mixture_fit import Samples, learn_mixture
from tevglow.fitting.sampling.optimise import find_peaks
from tevglow.fitting.sampling.posterior import Posterior
from tevglow.fitting.sampling.smc import Cloud, equilibrate, far_apart, search, warm_search

_PARTICLES = 1000
_CHECKED = 100  # particles that the model itself evaluates
_CANDIDATES, _STARTS = 200, 12  # for the optimiser: of the related particles, and again of the prior
_FIRST_STEPS, _FINALISTS, _LAST_STEPS = 10, 3, 12
_PEAK_DEPTH = 10.0  # in ln Z: peaks further below the highest are dropped
_MOST_NEAR_STEPS, _MOST_WARM_STEPS = 6, 12  # in temperature
_STEADY = 0.25  # the rise of ln Z in a round at which the search ends, and the error that is enough
_MOST_ROUNDS, _RECENT_ROUNDS = 6, 3


class Exploration(NamedTuple):
    """What a search found out about one posterior."""

    posterior: Posterior
    emulator: Emulator
    cloud: Cloud
    evidence: Evidence
    samples: Samples  # some of the particles, with their log densities by the model

    @property
    def values(self) -> dict[str, Array]:
        """The free parameters of the equally weighted particles, in linear units."""
        return self.posterior.coordinates.values(self.cloud.points)

    @property
    def best(self) -> dict[str, Array]:
        """The free parameters of the sample of highest density, each as an array of one value."""
        return self.posterior.coordinates.values(self.samples.points[[self.samples.log_density.argmax()]])


def explore(
    posterior: Posterior,
    errors: Array,
    rng: np.random.Generator,
    related: Exploration | None = None,
    particles: int = _PARTICLES,
) -> Exploration:
    """Find the posterior and its evidence, with sequential Monte Carlo alone.

    The evidence is that of `posterior` as given, usually the surrogate's. It errs on the low side. Its error
    includes how far it moved in the last rounds, and is infinite if the work ran out before there were two.

    errors: the 1 sigma error of each row, in the units of the predictions.
    related: the exploration of a similar model, to start from. It may have other parameters and other rows.
    particles: how many; more are less likely to miss a mode.
    """
    emulator = Emulator.blank(errors, len(posterior.coordinates.names))
    cloud = search_from(posterior, emulator, related, rng, particles)
    # ln Z rises as the particles spread along thin ridges, after their means have long come to rest.
    history: list[float] = []
    while True:
        points = rng.permutation(cloud.points)[:_CHECKED]
        samples = Samples(points, emulator.recording(posterior).log_density(points), np.ones(len(points)))
        evidence = estimate_evidence(
            posterior, emulator, cloud.mixture, samples, len(points) / 2, rng, _STEADY
        )
        history.append(evidence.log_z)
        steady = len(history) > 1 and history[-1] - history[-2] < _STEADY
        if steady or len(history) == _MOST_ROUNDS or posterior.work.exhausted:
            break
        cloud = equilibrate(posterior, emulator, cloud, rng, particles)
    recent = history[-_RECENT_ROUNDS:]
    error = math.hypot(evidence.error, max(recent) - min(recent)) if len(history) > 1 else math.inf
    return Exploration(posterior, emulator, cloud, Evidence(evidence.log_z, error), samples)


def search_from(
    posterior: Posterior,
    emulator: Emulator,
    related: Exploration | None,
    rng: np.random.Generator,
    particles: int,
    near: Mixture | None = None,
    *,
    with_tails: bool = False,
) -> Cloud:
    """Like `search`, with all the head start that is on offer. `emulator` must be blank.

    An exploration of this very problem is carried on. From a `related` one, or from a mixture `near` the
    posterior and wider than it, the search falls back on the prior if the way proves long.
    A related posterior may be narrower, and particles that set out from it underrate the tails. So
    `with_tails` they start from the prior, and it only points out peaks.
    """
    same_rows = related is not None and np.array_equal(related.emulator.errors, emulator.errors)
    if related is not None and same_rows and related.posterior.coordinates is posterior.coordinates:
        emulator.copy_from(related.emulator)
        return equilibrate(posterior, emulator, related.cloud, rng, particles)

    def find(model: Posterior) -> Cloud:
        if cloud := near and warm_search(model, emulator, near, rng, _MOST_NEAR_STEPS, particles):
            return cloud
        start = _starting_mixture(model, related, rng, particles) if related else None
        if start and not with_tails:
            cloud = warm_search(model, emulator, start, rng, _MOST_WARM_STEPS, particles)
        return cloud or search(model, emulator, rng, particles, start)

    return on_draft(find, posterior, emulator, rng, particles)


def _translate(
    values: dict[str, Array], coordinates: Coordinates, rng: np.random.Generator, size: int
) -> Array:
    """Points that keep `values` by name. What is new, or lies outside its new prior, is drawn from that."""
    prior, rows = coordinates.prior, np.resize(rng.permutation(len(next(iter(values.values())))), size)
    drawn = prior.sample(rng, size)
    for name in drawn.keys() & values.keys():
        old = values[name][rows]
        if name == "e_iso" and "e_inj_ratio" in drawn.keys() - values.keys():
            old[::2] /= 1 + drawn["e_inj_ratio"][::2]  # these keep the late light curve, the others the early
        drawn[name] = np.where((old > prior.free[name].low) & (old < prior.free[name].high), old, drawn[name])
    points = coordinates.points(drawn)
    return points[coordinates.allows(points)]


def _starting_mixture(
    posterior: Posterior, related: Exploration, rng: np.random.Generator, particles: int
) -> Mixture | None:
    """The related particles, and the peaks that an optimiser reaches from them and from the prior."""
    near = _translate(related.values, posterior.coordinates, rng, 2 * particles)
    if len(near) < particles // 2:
        return None
    old = learn_mixture(near, np.ones(len(near)), rng, most_points=2 * particles)
    if set(posterior.coordinates.names) < set(related.posterior.coordinates.names):
        return old  # a part of a model has no peak that the whole lacks
    starts = []
    for points in (near[:_CANDIDATES], posterior.coordinates.sample_prior(rng, _CANDIDATES)):
        ranked = points[np.argsort(posterior.log_density(points))]
        starts.append(far_apart(ranked[-len(ranked) // 4 :], _STARTS))
    reached = find_peaks(posterior, np.concatenate(starts), rng, _FIRST_STEPS).points
    finalists = reached[np.argsort(posterior.log_density(reached))[-_FINALISTS:]]
    peaks = find_peaks(posterior, finalists, rng, _LAST_STEPS)
    high = peaks.log_evidence > np.nanmax(peaks.log_evidence) - _PEAK_DEPTH
    if not high.any():
        return None
    around = np.concatenate(peaks.clouds[high])
    return blend(old, learn_mixture(around, np.ones(len(around)), rng, most_points=2 * particles), 0.5)
