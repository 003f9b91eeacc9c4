"""Warnings that a fit has landed where the model leaves out physics that matters."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tevglow.fitting.forward.emission import Emission, make_solver
from tevglow.fitting.likelihood.regimes import within_reach_of_reverse_shock
from tevglow.fitting.options import FitOptions
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.problem import Problem
from tevglow.fitting.results.record import FitWarning
from tevglow.fitting.results.result import FitResult
from tevglow.simulator.solver import Solver

_DRAWS = 9  # a regime is reported when the median draw is in it
LARGE_RADIATED_FRACTION = 0.25
LARGE_THOMSON_DEPTH = 0.1
_LARGE_MAGNETISATION = 0.1  # the reverse shock's eps_b
_GAMMA_RAY = 1e21  # Hz
_SEED_FREQUENCIES = np.geomspace(1e11, 1e21, 21)


def predict_otherwise(problem: Problem, best: dict[str, float], options: FitOptions) -> Array:
    """The best fit's predictions under other physics."""
    return problem.predictor.predict(Emission.for_options(options, exact=True, threads=1), best)[0]


def physics_warnings(problem: Problem, result: FitResult) -> Iterator[FitWarning]:
    """About choices of physics that move the fluxes, and regimes that the model leaves out."""
    options, data = result.options, result.data
    other = "kinetic" if options.electrons == "steady" else "steady"
    if result.other_electrons_prediction is not None and (
        shift := _shift(result, result.other_electrons_prediction)
    ):
        yield FitWarning(
            "electrons",
            f"With {other} electrons the best fit's fluxes {shift}. The parameters depend on that choice: "
            f"compare a fit with --electrons {other}.",
        )
    absorbed = predict_otherwise(problem, result.best, replace(options, absorption=not options.absorption))
    if not options.absorption and (shift := _shift(result, absorbed)):
        yield FitWarning("absorption", f"Absorption is off, but with it the best fit's fluxes {shift}.")
    detected = data.is_flux & ~data.upper_limit
    if (
        options.absorption
        and ((absorbed > 2 * result.best_prediction) & (data.nu > _GAMMA_RAY) & detected).any()
    ):
        yield FitWarning(
            "pairs",
            "Pair production in the shell absorbs over half of the gamma rays at some of the data. What "
            "those pairs radiate in turn is not modelled.",
        )
    yield from _regime_warnings(result)


def _shift(result: FitResult, other: Array) -> str | None:
    """Words for a change that exceeds the errors, with the scatter, at a tenth of the detections or more."""
    data, best = result.data, result.best_prediction
    seen = data.is_flux & ~data.upper_limit & (best > data.error_high)
    sizes = (np.abs(other - best) / np.hypot(data.error_high, result.scatter()[0] * best))[seen]
    if not seen.any() or (np.mean(sizes > 1) < 0.1 and sizes.max() < 3):
        return None
    ratio = other[seen] / best[seen]
    return (
        f"change by factors of {ratio.min():.2f} to {ratio.max():.2f}, more than the errors at "
        f"{(sizes > 1).sum()} of {seen.sum()} points"
    )


def _reverse_shock_warnings(result: FitResult, solver: Solver) -> Iterator[FitWarning]:
    burst, data = result.afterglow(), result.data
    assert burst.reverse_shock is not None
    fitted = result.parameters.get("eps_b_reverse")
    eps_b = fitted.median if fitted else burst.reverse_shock.eps_b
    if eps_b > _LARGE_MAGNETISATION:
        yield FitWarning(
            "magnetisation",
            f"The reverse shock's eps_b is about {eps_b:.2f}. A field that strong would weaken the shock and "
            "speed up its crossing, which is not modelled.",
        )
    t = np.unique(data.t[data.is_flux & ~data.upper_limit & (data.nu > _GAMMA_RAY)])
    forward, reverse = (
        solver.nu_f_nu(burst, t[:, None], _SEED_FREQUENCIES, shock).sum(axis=1)
        for shock in ("forward", "reverse")
    )
    if (reverse > forward / 3).any():
        share = np.max(reverse / (forward + reverse))
        yield FitWarning(
            "cross_scattering",
            f"At the times of some gamma-ray points the reverse shock gives {share:.0%} of the soft "
            "photons. Each shock scatters only its own, so the model may lack gamma rays there.",
        )


def _regime_warnings(result: FitResult) -> Iterator[FitWarning]:
    data, draws, effects = (
        result.data.select(result.data.is_flux),
        result.draw(_DRAWS),
        result.options.effects,
    )
    seen = ~data.upper_limit if not data.upper_limit.all() else data.upper_limit
    first, last = data.t[seen].min(), data.t[seen].max()
    solver = make_solver(result.options, threads=1)
    bursts = [
        result.afterglow({name: float(x[index]) for name, x in draws.items()}) for index in range(_DRAWS)
    ]
    times = np.array([first, last])
    states = [solver.diagnose(burst, times) for burst in bursts]

    angle = draws.get("theta_j", draws.get("theta_c"))
    past_break = angle is not None and np.median(np.array([state.gamma[-1] for state in states]) * angle) < 1
    if past_break and "spreading" not in effects:
        yield FitWarning(
            "lateral_spreading",
            "The data reach past the jet break, where the Lorentz factor falls below one over the jet's "
            "angle. Lateral spreading would steepen the decline, and p and the angles may be making up for "
            "it: add --spreading.",
        )
    t_dec, redshift = float(np.median(draws["t_dec"])), float(np.median(draws["z"]))
    on_axis = angle is None or np.median(draws["theta_obs"] / angle) < 1.5
    count = int(within_reach_of_reverse_shock(data, t_dec, redshift).sum())
    if "reverse_shock" in effects:
        yield from _reverse_shock_warnings(result, solver)
    elif on_axis and count and not (result.options.auto and "reverse_shock" in result.options.stated):
        yield FitWarning(
            "reverse_shock",
            f"The reverse shock, which this fit lacks, may add to {count} of the early radio or optical "
            f"points (T_dec is about {float(f'{t_dec:.2g}'):g} s). Add --reverse-shock.",
        )
    radiated = np.median([state.radiated_fraction[-1] for state in states])
    if radiated > LARGE_RADIATED_FRACTION and "radiative" not in effects:
        yield FitWarning(
            "radiative",
            f"By the last point the shell has radiated about {radiated:.0%} of its energy. The dynamics "
            "ignore that loss, so e_iso is an effective value, and the true decline would be steeper: add "
            "--radiative.",
        )
    depth = np.median([state.thomson_depth.max() for state in states])
    if depth > LARGE_THOMSON_DEPTH:
        yield FitWarning(
            "thomson_depth",
            f"The shell's Thomson depth is about {depth:.2g} at the first point, but the model scatters "
            "photons only once and lets them escape freely.",
        )
