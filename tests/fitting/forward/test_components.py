"""A fit's model as a sum of components, a user's own among them."""

import csv
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import tevglow as tg
from tevglow.fitting.config import load_config
from tevglow.fitting.forward.emission import Emission
from tevglow.fitting.forward.mock import observe
from tevglow.fitting.problem import Problem
from tevglow.outputs.fit_folder import write_fit_folder

BURST = {"e_iso": 1e51, "gamma0": 300.0, "n0": 0.01, "k": 0.0, "eps_e": 0.1, "eps_b": 1e-3, "p": 2.3}
TRUTH = {"e_iso": 1e51, "velocity": 0.2, "temperature": 5000.0}
PRIORS = {"velocity": "loguniform(0.03, 0.5)", "temperature": "normal(5500, 1000, 2000, 9000)"}
DAY = 86400.0


def kilonova(t, nu, velocity, temperature, z, d_l):
    """A black body that expands freely and cools."""
    days, emitted = t / (1 + z) / DAY, nu * (1 + z)
    planck = 1.4745e-47 * emitted**3 / np.expm1(4.799e-11 * emitted / (temperature * days**-0.5))
    return (1 + z) * np.pi * planck * (velocity * 2.998e10 * days * DAY / d_l) ** 2


KILONOVA = tg.Component("kilonova", kilonova, PRIORS)


def problem_for(data, component, **changes):
    settings = {"z": 0.1, "jet": "sphere", "scatter": 0, "components": [component], **changes}
    return Problem(data, tg.FitOptions(priors=BURST | {"e_iso": "free"}).updated(settings))


@pytest.fixture(scope="module")
def fitted():
    t = np.tile(np.geomspace(3e3, 8e5, 7), 3)
    nu = np.repeat([1.8e14, 5e14, 2.4e17], 7)
    burst = tg.Afterglow(**BURST, z=0.1)
    with np.errstate(over="ignore"):
        flux = tg.Solver().flux_density(burst, t, nu) + kilonova(t, nu, 0.2, 5000, 0.1, burst.distance)
    plan = tg.Dataset.from_arrays(t=t, nu=nu, quantity="flux_density", value=1, error=1)
    data = observe(plan, flux, 0.08 * flux, np.random.default_rng(2))
    beyond_lyman_alpha = tg.Dataset.from_arrays(t=1e4, nu=3e15, value=1e-13, error=1e-14)
    unread = replace(beyond_lyman_alpha, reason=["flagged"])
    bound = tg.Dataset.from_arrays(t=1e3, nu=5e14, value=1e-6, error=1e-7)
    table = tg.Dataset.concatenate([unread, beyond_lyman_alpha, data, bound])
    options = problem_for(data, KILONOVA).options
    return tg.fit(table, options=options, set_aside="optical:0-2000", min_ess=300, n_exact=100)


def test_a_kilonova_of_the_users_own_is_recovered(fitted):
    assert fitted.status == "ok" and set(fitted.names) == set(TRUTH)
    for name, value in TRUTH.items():
        median, low, high = fitted.parameters[name]
        assert abs(median - value) < 1.5 * (high - low) < 0.3 * value, name
    parts = fitted.predict_components(exact=True)
    assert list(parts) == ["forward_shock", "kilonova"]
    np.testing.assert_allclose(sum(parts.values())[0], fitted.best_prediction)


def test_its_result_reopens_and_reports_without_the_function(fitted, tmp_path):
    fitted.save(tmp_path / "saved.h5")
    loaded = tg.load_result(tmp_path / "saved.h5")
    assert loaded.summary() == fitted.summary() and str(loaded) == str(fitted)
    assert r"\mathrm{velocity}" in loaded.to_latex()
    with pytest.raises(tg.OptionError, match=r"'kilonova'.*load_result\(path, components="):
        loaded.predict()

    between = replace(fitted.data, **dict.fromkeys(("t", "t_start", "t_stop"), 1.37 * fitted.data.t))
    plotted = loaded.for_plots()
    for values in (plotted.best, plotted.draw(5)):
        np.testing.assert_allclose(
            plotted.predict(between, values), fitted.predict(between, values), rtol=0.02
        )
    write_fit_folder(loaded, tmp_path)
    assert "kilonova (dotted)" in (tmp_path / "report.html").read_text()
    with pytest.raises(tg.OptionError, match="files do not hold its function"):
        tg.fit(fitted.data, options=load_config(tmp_path / "fit.toml").options)

    whole = tg.load_result(tmp_path, components=[KILONOVA])
    np.testing.assert_array_equal(whole.predict(between), fitted.predict(between))
    with pytest.raises(tg.OptionError, match="did you mean 'kilonova'"):
        tg.load_result(tmp_path, components=[replace(KILONOVA, name="kilonovae")])


def test_points_csv_has_every_row_and_never_replaces_a_file_of_the_users(fitted, tmp_path):
    (tmp_path / "points.csv").write_text("t,flux\n")
    write_fit_folder(fitted, tmp_path, report=False)
    assert (tmp_path / "points.csv").read_text() == "t,flux\n"
    (tmp_path / "fit_points.csv").replace(tmp_path / "points.csv")
    write_fit_folder(tg.load_result(tmp_path), tmp_path, report=False, overwrite=True)
    assert not (tmp_path / "fit_points.csv").exists()
    unread, absorbed, *rows, set_aside = csv.DictReader((tmp_path / "points.csv").read_text().splitlines())
    assert unread["model"] == absorbed["model"] == "" and "Lyman" in absorbed["reason"]
    np.testing.assert_allclose([float(row["model"]) for row in rows], fitted.best_prediction, rtol=1e-9)
    expected = fitted.predict(fitted.table.select(-1), exact=True)
    assert float(set_aside["model"]) == pytest.approx(expected[0, 0], abs=0, rel=1e-6)


def test_a_function_of_plain_numbers_is_averaged_dimmed_and_calibrated_like_the_afterglow():
    def flare(t, nu, peak):
        return 1e-26 * math.sqrt(peak) * np.exp(-np.square(np.log(t / 1e4) / 0.3))

    data = tg.Dataset.from_arrays(
        t_start=9e3, t_stop=1.2e4, nu=[5e14, 6e9], quantity="flux_density", value=1, error=1, instrument="A"
    )
    component = tg.Component("flare", flare, {"peak": "uniform(0, 10)"}, frequencies=(1e13, 1e16))
    values = {"e_iso": np.full(2, 1e51), "peak": np.array([1.0, 4.0])}

    def parts(**changes):
        return problem_for(data, component, **changes).predictor.predict_components(
            Emission(tg.Solver()), values
        )

    bare, dimmed = parts(), parts(galactic_ebv=0.2, host_av=0.5, priors={"calibration:A": 1.3})
    mean = quad(lambda t: flare(t, 0, 1), 9e3, 1.2e4)[0] / 3e3
    np.testing.assert_allclose(bare["flare"], [[mean, 0], [2 * mean, 0]], rtol=0.01)
    factors = [dimmed[name][:, 0] / bare[name][:, 0] for name in bare]
    np.testing.assert_allclose(*factors)
    assert factors[0][0] < 0.6


@pytest.mark.parametrize(
    ("function", "priors", "cause"),
    [
        (lambda t, nu, a: a, {"b": "uniform(0,1)"}, r"needs a function\(t, nu, b\)"),
        (lambda t, nu, a: a, {"a": "<3"}, "no default prior to cut"),
        (lambda t, nu, p: p, {"p": "uniform(0,1)"}, "the name is taken"),
        (lambda t, nu, theta_j: 0, {}, "takes theta_j, which this fit does not have"),
        (lambda t, nu, a: np.log(-t), {"a": "normal(0,1)"}, "a flux of nan at t = 1000"),
        (lambda t, nu, a: np.ones(5), {"a": 1}, "one flux for each of the 2 pairs"),
        (3, {}, "needs a function"),
    ],
)
def test_a_faulty_component_is_named_with_its_fault(function, priors, cause):
    data = tg.Dataset.from_arrays(t=[1e3, 1e4], nu=5e14, value=1e-12, error=1e-13)
    with pytest.raises(tg.OptionError, match=cause):
        own = tg.Component("mine", function, priors)
        likelihood = tg.LogLikelihood(data, z=1, jet="sphere", exact=True, components=[own])
        likelihood(likelihood.prior_transform(np.full(len(likelihood.names), 0.5)))
