"""Whole fits: against direct integration, and with the guards made to fire."""

from dataclasses import replace

import numpy as np
import pytest

import tevglow as tg
from tevglow.fitting.fit import fit_problem
from tevglow.fitting.forward.emission import Emission
from tevglow.fitting.forward.mock import censor, observe
from tevglow.fitting.problem import Problem
from tevglow.fitting.results.physics_warnings import physics_warnings
from tevglow.fitting.sampling.chains import begin_chains
from tevglow.observations.constants import HZ_PER_EV
from tevglow.observations.dataset import Dataset


class Biased:
    """The surrogate, times a factor of the burst and the points."""

    def __init__(self, factor):
        self.model, self.factor = tg.Surrogate(), factor
        self.covers = self.model.covers

    def evaluate(self, burst, points):
        return self.model.evaluate(burst, points) * self.factor(burst, points)


def fit_with_bias(case, factor, **changes):
    return fit_problem(
        Problem(case.data, case.options.updated(changes)), Emission(tg.Solver(), Biased(factor))
    )


def codes(result):
    return {warning.code for warning in result.warnings}


def test_the_posterior_is_that_of_a_direct_integral(small_case, small_fit):
    assert small_fit.status == "ok" and small_fit.ess >= 300 and small_fit.validation.n_exact == 200
    log_likelihood = tg.LogLikelihood(small_case.data, options=small_case.options)
    # The priors are flat in ln e_iso, ln eps_b and p. The box spans 6 sigma along the principal axes.
    flat = np.column_stack(
        [np.log(small_fit.samples["e_iso"]), np.log(small_fit.samples["eps_b"]), small_fit.samples["p"]]
    )
    cube = np.stack(np.meshgrid(*[np.linspace(-6, 6, 17)] * 3), axis=-1).reshape(-1, 3)
    grid = flat.mean(axis=0) + cube @ np.linalg.cholesky(np.cov(flat.T)).T
    log_weights = log_likelihood(np.column_stack([np.exp(grid[:, :2]), grid[:, 2]]))
    weights = np.exp(log_weights - log_weights.max())
    mean, sigma = (
        np.average(grid, axis=0, weights=weights),
        np.sqrt(np.diag(np.cov(grid.T, aweights=weights))),
    )
    assert (np.abs(small_fit.weights @ flat - mean) < 0.3 * sigma).all()
    np.testing.assert_allclose(np.sqrt(np.diag(np.cov(flat.T, aweights=small_fit.weights))), sigma, rtol=0.2)


def test_chi2_is_that_of_the_best_fit_by_the_solver(small_case, small_fit):
    data = small_case.data
    flux = tg.Solver().nu_f_nu(small_fit.afterglow(), data.t, data.nu)
    assert small_fit.chi2 == pytest.approx(np.square((data.value - flux) / data.error_high).sum())
    best = tg.LogLikelihood(data, options=small_case.options, exact=True)(small_fit.best)
    assert best >= small_fit.log_likelihood.max() - 1e-9


def test_the_same_seed_gives_the_same_result_on_any_number_of_threads(small_case, small_fit):
    stages = []
    again = tg.fit(small_case.data, options=small_case.options, threads=3, progress=stages.append)
    assert again.summary() == small_fit.summary()
    assert stages[-1][:2] == ("done", 1) and (np.diff([stage.fraction for stage in stages]) >= 0).all()


def test_a_biased_surrogate_is_caught_and_corrected(small_case, small_fit, assert_same_posterior):
    def tilt(burst, points):
        return (points.nu / 1e14) ** 0.03 * np.reshape(burst.p / 2.2, (-1, 1))

    result = fit_with_bias(small_case, tilt)
    assert result.status == "ok" and result.validation.method == "corrected surrogate"
    assert np.median(result.surrogate_predictions / result.exact_predictions) > 1.2
    assert_same_posterior(small_fit, result)


@pytest.mark.parametrize("power", [0.002, 0.05])
def test_a_biased_draft_leaves_no_trace(power, small_case, small_fit, assert_same_posterior):
    draft = Biased(lambda burst, points: (points.nu / 1e12) ** power)
    emission = Emission(tg.Solver(), tg.Surrogate(), draft=draft)
    result = fit_problem(Problem(small_case.data, small_case.options), emission)
    assert result.status == "ok" and result.validation.method == "surrogate"
    assert result.log_evidence == pytest.approx(small_fit.log_evidence, abs=0.2)
    assert_same_posterior(small_fit, result)


def jitter(burst, points):
    """An error that no smooth correction can learn."""
    return 1 + 0.05 * np.sin(1e6 * np.reshape(burst.p, (-1, 1)) + np.log(points.nu))


def test_a_surrogate_beyond_repair_hands_over_to_the_solver(small_case, small_fit, assert_same_posterior):
    result = fit_with_bias(small_case, jitter, min_ess=200)
    assert result.status == "ok" and result.validation.method == "solver"
    assert_same_posterior(small_fit, result)


def test_running_out_of_work_is_said_loudly(small_case):
    result = fit_with_bias(small_case, lambda burst, points: 3.0, max_evaluations=1000)
    assert result.status == "unconverged" and not result.validation.passed
    assert {"unconverged", "unvalidated"} <= codes(result) and "NOT VALIDATED" in str(result)


def test_an_exact_fit_resumes_and_agrees_with_the_surrogate(
    small_case, small_fit, assert_same_posterior, tmp_path
):
    settings = {"options": small_case.options, "exact": True, "checkpoint": tmp_path / "chains.h5"}

    def interrupt(progress):
        """Part of the way through a block, after the first has been saved."""
        if progress.stage == "sampling":
            seen.append(progress.evaluations)
            if seen[-1] > seen[0] + 100:
                raise KeyboardInterrupt

    seen, stages = [], []
    with pytest.raises(KeyboardInterrupt):
        tg.fit(small_case.data, **settings, min_ess=1200, progress=interrupt)
    result = tg.fit(small_case.data, **settings, min_ess=1200, progress=stages.append)
    assert stages[0].evaluations == seen[0] < seen[-1]
    assert result.status == "ok" and result.validation.method == "solver"
    assert_same_posterior(small_fit, result)


def test_a_warm_start_is_cheaper_and_ends_in_the_same_place(
    small_case, small_fit, assert_same_posterior, monkeypatch
):
    searches = []  # their evaluations of the emulator; the chains cost the same either way

    def begin(posterior, *rest):
        searches.append(posterior.work.counts["sketch"])
        return begin_chains(posterior, *rest)

    monkeypatch.setattr("tevglow.fitting.validation.refinement.begin_chains", begin)
    earlier = tg.fit(small_case.data.select(slice(0, 11)), options=small_case.options, n_exact=100)
    updated = tg.fit(small_case.data, options=small_case.options, start=earlier)
    assert updated.status == "ok"
    assert searches[-1] < 0.5 * searches[0], searches
    assert updated.evaluations["surrogate"] < small_fit.evaluations["surrogate"]
    assert_same_posterior(small_fit, updated)


def test_outside_the_surrogates_domain_the_solver_steps_in(small_case):
    options = small_case.options.updated({"priors": {"e_iso": "loguniform(1e52,1e58)"}})
    rough, exact = (tg.LogLikelihood(small_case.data, options=options, exact=flag) for flag in (False, True))
    rows = [[3e53, 1e-3, 2.4], [5e57, 1e-3, 2.4]]
    assert rough(rows)[1] == exact(rows)[1] and rough(rows)[0] != exact(rows)[0]


def test_an_outlier_makes_a_poor_fit_unless_the_likelihood_is_robust(small_case):
    data = replace(small_case.data, value=small_case.data.value * np.where(np.arange(12) == 5, 3, 1))
    plain, robust = (
        tg.fit(data, options=small_case.options, n_exact=100, robust=flag) for flag in (False, True)
    )
    assert plain.status == "poor_fit" and "poor_fit" in codes(plain)
    assert robust.status == "ok"
    assert robust.parameters["p"].median == pytest.approx(small_case.truth["p"], abs=0.06)


def test_warnings_name_what_the_prior_decided(small_case):
    priors = {"p": "uniform(2.6,3)", "gamma0": "loguniform(1000,2000)", "k": 0}
    result = tg.fit(small_case.data, options=small_case.options, priors=priors, scatter="fit", n_exact=100)
    said = {warning.code: warning.message for warning in result.warnings}
    assert "p piles up at the lower end" in " ".join(map(str, result.warnings))
    assert "gamma0" in said["prior_dominated"] and "e_iso" not in said["prior_dominated"]
    assert result.constraint["gamma0"] < 0.2 and result.constraint["e_iso"] > 0.9


def test_dust_ebl_limits_host_and_a_miscalibrated_instrument_are_recovered():
    """The data are made here by hand from the solver's fluxes, not by the fit's own predictions."""
    from astropy import units
    from dust_extinction.averages import G03_SMCBar
    from dust_extinction.parameter_averages import F99

    fixed = {"gamma0": 300.0, "n0": 0.1, "k": 0.0, "eps_e": 0.1, "eps_b": 1e-3}
    truth = {"e_iso": 3e53, "p": 2.4, "host_av": 0.8, "calibration:B": 1.4, "host_flux:600 nm": 2e-29}
    nu = np.repeat([1.5e14, 2.99792458e17 / 600, 8e14, 2.4e17, 2.4e17, 3e11 * HZ_PER_EV], 6)
    t, instrument = np.tile(np.geomspace(200, 2e7, 6), 6), np.repeat(list("OOOABT"), 6)
    flux = tg.Solver().nu_f_nu(tg.Afterglow(e_iso=3e53, p=2.4, z=0.5, **fixed), t, nu, ebl="dominguez")
    wavenumber = nu[:18] / 2.99792458e14 / units.micron
    flux[:18] *= G03_SMCBar().extinguish(1.5 * wavenumber, Av=0.8)
    flux[6:12] += 2e-29 * nu[6:12]
    flux[:18] *= F99(Rv=3.1).extinguish(wavenumber, Ebv=0.1)
    flux[instrument == "B"] *= 1.4
    plan = Dataset.from_arrays(t=t, nu=nu, value=1, error=1, instrument=instrument)
    errors = np.hypot(0.04 * flux, np.where(instrument == "T", 1e-12, 3e-16))
    data = censor(observe(plan, flux, errors, np.random.default_rng(0)))
    assert data.upper_limit.sum() >= 4

    result = tg.fit(
        data,
        **{"z": 0.5, "jet": "sphere", "scatter": 0, "priors": fixed, "min_ess": 300, "n_exact": 200},
        **{
            "ebl": "dominguez",
            "galactic_ebv": 0.1,
            "host_av": "fit",
            "calibrate": "B",
            "host_flux": "600 nm",
        },
    )
    assert result.status == "ok"
    for name, value in truth.items():
        median, low, high = result.parameters[name]
        assert abs(median - value) < 1.5 * (high - low) < 0.6 * value, name


def test_angles_and_the_accelerated_fraction_are_recovered():
    fixed = {"e_iso": 3e53, "gamma0": 300.0, "n0": 0.1, "k": 0.0, "eps_e": 0.1, "eps_b": 1e-3, "p": 2.4}
    truth = {"theta_j": 0.1, "theta_obs": 0.25, "xi_e": 0.4}
    t, nu = np.tile(np.geomspace(1e5, 1e7, 5), 2), np.repeat([1e10, 5e14], 5)
    burst = tg.Afterglow(**fixed, z=0.2, jet=tg.TopHat(0.1), theta_obs=0.25, xi_e=0.4)
    flux = tg.Solver().nu_f_nu(burst, t, nu)
    data = observe(
        tg.Dataset.from_arrays(t=t, nu=nu, value=1, error=1), flux, 0.1 * flux, np.random.default_rng(0)
    )
    priors = fixed | {"theta_obs": "free", "xi_e": "free"}
    result = tg.fit(data, z=0.2, scatter=0, priors=priors, min_ess=300, n_exact=200)
    assert result.status == "ok" and "lateral_spreading" in codes(result)
    for name, value in truth.items():
        median, low, high = result.parameters[name]
        assert abs(median - value) < 1.5 * (high - low) < 0.6 * value, name


def test_one_upper_limit_and_one_parameter_give_the_prior_below_it(small_case):
    fixed = small_case.options.priors | {"eps_b": 1e-3, "p": 2.4}
    burst = tg.Afterglow(e_iso=1e53, gamma0=300, n0=0.1, k=0, eps_e=0.1, eps_b=1e-3, p=2.4, z=0.5)
    limit = tg.Solver().nu_f_nu(burst, 1e4, 2.4e17)
    data = tg.Dataset.from_arrays(t=1e4, nu=2.4e17, value=limit, error=limit / 3, upper_limit=True)
    result = tg.fit(data, options=small_case.options, priors=fixed, min_ess=1000, n_exact=500)
    assert result.status == "ok"
    quartiles = np.quantile(np.log10(result.draw(500)["e_iso"]), [0.25, 0.5, 0.75])
    np.testing.assert_allclose(quartiles, [50, 51, 52], atol=0.25)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"eps_e": 0.5, "eps_b": 0.1, "n0": 30.0}, "radiative"),
        ({"gamma0": 60.0}, "reverse_shock"),
    ],
)
def test_regimes_that_the_model_leaves_out_are_named(small_case, small_fit, changes, code):
    def warnings(values):
        best = small_fit.best | values
        best["t_dec"] = tg.Afterglow(**{name: best[name] for name in (*small_case.truth, *values, "z")}).t_dec
        result = replace(
            small_fit,
            samples={name: np.full(200, value) for name, value in best.items()},
            best=best,
            other_electrons_prediction=None,
        )
        return {warning.code for warning in physics_warnings(problem, result)}

    problem = Problem(small_case.data, small_case.options)
    ordinary = {"gamma0": 1000.0, "n0": 0.1, "k": 0.0, "eps_e": 0.02}
    assert code not in warnings(ordinary) and code in warnings(ordinary | changes)


def test_the_other_electrons_are_a_warning_only_beyond_the_errors(small_case, small_fit):
    data = small_case.data
    kinetic = tg.Solver("kinetic").nu_f_nu(small_fit.afterglow(), data.t, data.nu)
    np.testing.assert_allclose(small_fit.other_electrons_prediction, kinetic)
    assert "electrons" in codes(small_fit)
    vague = replace(small_fit, data=replace(data, error_low=0.5 * data.value, error_high=0.5 * data.value))
    assert "electrons" not in {
        said.code for said in physics_warnings(Problem(data, small_case.options), vague)
    }
