"""A surrogate's errors in observed flux, against the solver, on bursts that it has never seen."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from tevglow.simulator.afterglow import Afterglow
from tevglow.simulator.dynamics.jets import Gaussian, Jet, PowerLaw, Sphere, TopHat
from tevglow.simulator.errors import DomainError, ParameterError
from tevglow.simulator.numerics.compiled import Floats
from tevglow.simulator.solver import Solver
from tevglow.surrogate.domain import EFFECT_DIMENSIONS, REVERSE_DIMENSIONS, Domain
from tevglow.surrogate.model import Surrogate
from tevglow.training.grid import burst_of

JETS = ("sphere", "tophat", "gaussian", "powerlaw")
N_TIMES, N_FREQUENCIES = 24, 48
TIME_RANGE, FREQUENCY_RANGE, REDSHIFT_RANGE = (1.0, 1e8), (1e9, 1e28), (0.01, 8.0)
# Beyond a cut-off a tiny shift in frequency is a large error in a flux that nobody can see.
STEEPEST_SLOPE = -2.0
_SLOPE_STEP = 0.1
# Decades below a spectrum's peak, on its high side. The networks' cut-offs level off further down.
TRUSTED_DEPTH = 10


@dataclass(frozen=True)
class Evaluation:
    bursts: Afterglow
    t: Floats  # (bursts, times)
    nu: Floats  # (bursts, frequencies)
    exact: Floats  # (bursts, times, frequencies)
    errors: Floats  # surrogate / solver - 1; NaN beyond the cut-offs
    refused: (
        int  # bursts whose trajectories leave the range of the network's inputs; all their errors are NaN
    )

    def summary(self) -> dict[str, float]:
        sizes = np.abs(self.errors[~np.isnan(self.errors)])
        figures = dict(
            zip(
                ("median", "p95", "p99", "worst"),
                np.percentile(sizes, [50, 95, 99, 100]).tolist(),
                strict=True,
            )
        )
        return figures | {"bursts": len(self.t), "points": sizes.size, "refused": self.refused}

    def largest_factor(self) -> float:
        """The largest error, as a factor either way, down to `TRUSTED_DEPTH`."""
        bright = self.exact > np.maximum.accumulate(self.exact, axis=2) * 10.0**-TRUSTED_DEPTH
        ratios = 1 + self.errors[bright & ~np.isnan(self.errors)]
        return float(max(ratios.max(initial=1), 1 / max(ratios.min(initial=1), 1e-300)))

    def worst(self, count: int) -> list[tuple[int, ...]]:
        """(burst, time, frequency) indices of the largest error of each of the worst bursts."""
        sizes = np.nan_to_num(np.abs(self.errors))
        order = np.argsort(-sizes.max(axis=(1, 2)))[:count]
        return [(int(i), *map(int, np.unravel_index(sizes[i].argmax(), sizes[i].shape))) for i in order]


def _log_uniform(bounds: tuple[float, float], unit: Any) -> Floats:
    return bounds[0] * (bounds[1] / bounds[0]) ** unit


def random_bursts(
    domain: Domain, count: int, jet: str, random: np.random.Generator, dynamics: str = "plain"
) -> Afterglow:
    """Pseudo-random, so none of them is in a Sobol grid. Jets are seen from up to seven core angles away.

    Unless the `dynamics` are plain, some have injection and some a density floor.
    """
    if jet not in JETS:
        raise ParameterError(f"jet must be one of {', '.join(JETS)}, not {jet!r}")
    shells, z = domain.spread(random.random((count, 7))), _log_uniform(REDSHIFT_RANGE, random.random(count))
    core = _log_uniform((0.02, 0.4), random.random(count))
    shapes: dict[str, Jet] = {
        "sphere": Sphere(),
        "tophat": TopHat(core),
        "gaussian": Gaussian(core),
        "powerlaw": PowerLaw(core, random.uniform(1, 8, count)),
    }
    theta_obs = random.random(count) * np.minimum(7 * core, np.pi / 2)
    if dynamics != "plain":
        domain.add_effects(shells, random.random((count, EFFECT_DIMENSIONS)))
    if dynamics == "reverse":
        domain.add_reverse_shock(shells, random.random((count, REVERSE_DIMENSIONS)))
    return replace(burst_of(shells, z=z), jet=shapes[jet], theta_obs=theta_obs)


def evaluate(
    surrogate: Surrogate,
    count: int,
    jet: str = "sphere",
    seed: int = 0,
    done: Callable[[], Any] = lambda: None,
) -> Evaluation:
    """Each burst gets its own jittered grid of times and frequencies, so that no node is favoured.

    For a model of the general dynamics or the reverse shock it also gets its own mix of the effects.
    """
    random, domain = np.random.default_rng([seed, JETS.index(jet) if jet in JETS else 0]), surrogate.domain
    general, refused = surrogate.dynamics != "plain", 0
    bursts = random_bursts(domain, count, jet, random, surrogate.dynamics)
    switches = random.random((count, 2)) < 0.5 if general else np.zeros((count, 2), dtype=bool)

    @cache
    def models(radiative: bool, spreading: bool) -> tuple[Solver, Surrogate]:
        physics = surrogate.electrons, surrogate.absorption
        effects: dict[str, Any] = {"radiative": radiative, "spreading": spreading}
        return Solver(*physics, **effects), Surrogate(*physics, path=surrogate.path, **effects)

    times, frequencies = np.empty((count, N_TIMES)), np.empty((count, N_FREQUENCIES))
    exact, errors = np.empty((2, count, N_TIMES, N_FREQUENCIES))
    for i in range(count):
        burst, (solver, network) = bursts.select(i), models(*switches[i])
        held = np.multiply(domain.time, 1 + burst.z)
        span = (
            tuple(np.clip(TIME_RANGE, *held))
            if held[0] < TIME_RANGE[1] and held[1] > TIME_RANGE[0]
            else tuple(held)
        )
        t = times[i] = _log_uniform(span, (np.arange(N_TIMES) + random.random()) / N_TIMES)
        nu = frequencies[i] = _log_uniform(
            FREQUENCY_RANGE, (np.arange(N_FREQUENCIES) + random.random()) / N_FREQUENCIES
        )
        exact[i], above = solver.nu_f_nu(burst, t[:, None], nu * np.exp([0, _SLOPE_STEP])[:, None, None])
        counted = above > exact[i] * np.exp(STEEPEST_SLOPE * _SLOPE_STEP)
        errors[i] = np.nan
        try:
            miss = network.nu_f_nu(burst, t[:, None], nu) - exact[i]
            np.divide(miss, exact[i], out=errors[i], where=counted & (exact[i] > 0))
        except DomainError:
            refused += 1
        done()
    return Evaluation(bursts, times, frequencies, exact, errors, refused)
