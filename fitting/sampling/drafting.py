"""Searches on a model's cheap draft, and hands what they found over to the model itself."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tevglow.fitting.sampling.correction import PILOT_SAMPLES, learn_correction
from tevglow.fitting.sampling.emulator import Emulator, spread
from tevglow.fitting.sampling.posterior import Posterior
from tevglow.fitting.sampling.smc import Cloud, search, warm_search

LARGE_SPREAD = 1.5  # of the log weights, beyond which the samples of one model say little of the other
_TRAINING_STEPS = 150  # of the emulator, after a correction
_MOST_WARM_STEPS = 60


def on_draft(
    find: Callable[[Posterior], Cloud],
    posterior: Posterior,
    emulator: Emulator,
    rng: np.random.Generator,
    size: int,
) -> Cloud:
    """What `find` gives for the draft of `posterior`, with `emulator` corrected for the draft's error."""
    if posterior.draft is None:
        return find(posterior)
    cloud = find(replace(posterior, predict=posterior.draft))
    points = rng.choice(cloud.points, PILOT_SAMPLES, replace=False)
    values, score = posterior.coordinates.values(points), posterior.likelihood.log_likelihood
    true, drafted = posterior.predict(values), posterior.draft(values)
    emulator.revise(learn_correction(points, true, drafted, emulator.errors).apply)
    error = spread(score(true, values) - score(drafted, values))
    return follow_change(posterior, emulator, cloud, error, rng, size)


def follow_change(
    posterior: Posterior, emulator: Emulator, cloud: Cloud, error: float, rng: np.random.Generator, size: int
) -> Cloud:
    """Moves the emulator to a changed `posterior`, and the samples too if their log weights spread far."""
    if error < LARGE_SPREAD or posterior.work.exhausted:
        emulator.learn(posterior, rng, _TRAINING_STEPS, PILOT_SAMPLES)
        return cloud
    moved = warm_search(posterior, emulator, cloud.mixture, rng, _MOST_WARM_STEPS, size)
    return moved or search(posterior, emulator, rng, size)
