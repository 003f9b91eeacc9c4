"""The blast wave behind a fit: the surrogate where it holds, and the solver everywhere else."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tevglow.fitting.forward.burst import model_switches
from tevglow.fitting.options import FitOptions
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.sampling.posterior import Work
from tevglow.simulator.afterglow import Afterglow
from tevglow.simulator.errors import DomainError
from tevglow.simulator.model import Model
from tevglow.simulator.observer.points import Points
from tevglow.simulator.solver import Solver

# What one evaluation by the solver counts as, towards `max_evaluations`.
SOLVER_COST = 10


def make_solver(options: FitOptions, threads: int | None = None) -> Solver:
    """The solver with the physics of `options`."""
    return Solver(options.electrons, options.absorption, threads=threads, **model_switches(options.effects))


def make_surrogate(options: FitOptions, threads: int | None = None, *, draft: bool = False) -> Model | None:
    """The surrogate with the physics of `options`, or its `draft`; None if no network knows that physics."""
    from tevglow.surrogate.draft import Draft
    from tevglow.surrogate.model import Surrogate

    switches = model_switches(options.effects)
    try:
        surrogate = (Draft if draft else Surrogate)(
            options.electrons, options.absorption, threads=threads, path=options.surrogate, **switches
        )
    except DomainError:
        return None
    # Effects that belong to the burst, such as injection, would only be refused one call at a time.
    has_effects = surrogate.dynamics != "plain" if options.surrogate else options.electrons == "kinetic"
    return surrogate if has_effects or not options.has_dynamics else None


@dataclass(frozen=True)
class Emission:
    """Computes each burst with `surrogate` if that covers it, and else with `solver`. `work` counts them."""

    solver: Model
    surrogate: Model | None = None
    work: Work | None = None
    draft: Model | None = None  # of the surrogate, for searches

    @classmethod
    def for_options(cls, options: FitOptions, *, exact: bool = False, threads: int | None = None) -> Self:
        """Both models with the physics of `options`; with `exact`, the solver alone."""
        solver = make_solver(options, threads)
        if exact:
            return cls(solver)
        return cls(
            solver, make_surrogate(options, threads), draft=make_surrogate(options, threads, draft=True)
        )

    def exact(self) -> Self:
        """The same without the surrogate."""
        return replace(self, surrogate=None, draft=None)

    def fingerprint(self, burst: Afterglow) -> str:
        """A checksum of the network that serves `burst`, or "" if there is none."""
        of_burst = getattr(self.surrogate, "fingerprint_for", None)
        return "" if of_burst is None else str(of_burst(burst))

    def evaluate(self, burst: Afterglow, points: Points, *component: str) -> Array:
        """nu F_nu in erg / (cm^2 s), as (bursts, points): of all the light, or of one `component`."""
        return self._by_either("evaluate", burst, points, *component)

    def centroid(self, burst: Afterglow, points: Points) -> Array:
        """The image's offset along the jet's axis in radians, as (bursts, points). It is not counted."""
        return replace(self, work=None)._by_either("evaluate_centroid", burst, points)

    def _by_either(self, method: str, burst: Afterglow, points: Points, *more: str) -> Array:
        def run(model: Model, bursts: Afterglow) -> Array:
            found = getattr(model, method)(bursts, points, *more)
            if self.work is not None:
                exact = model is self.solver
                self.work.spend("solver" if exact else "surrogate", len(found), SOLVER_COST if exact else 1)
            return found

        if self.surrogate is None:
            return run(self.solver, burst)
        try:
            return run(self.surrogate, burst)
        except DomainError:
            covered = self.surrogate.covers(burst, points)
        if covered.all() or not covered.any():
            return run(self.solver, burst)
        both = np.empty((covered.size, len(points)))
        both[covered] = run(self.surrogate, burst.select(covered))
        both[~covered] = run(self.solver, burst.select(~covered))
        return both
