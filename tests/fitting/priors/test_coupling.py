"""Correlated priors, against the bivariate normal that two bell curves then make."""

import numpy as np
import pytest
from scipy import stats

import tevglow as tg
from tevglow.fitting.priors.coordinates import Coordinates
from tevglow.fitting.priors.joint import JointPrior, build_prior

KNOWN = {"z": 1, "gamma0": 300, "n0": 0.1, "k": 0, "eps_b": 1e-3, "p": 2.3}
BELLS = {"e_iso": "lognormal(1e53, 0.3)", "eps_e": "lognormal(0.03, 0.2)"}
COVARIANCE = np.array([[0.09, -0.8 * 0.06], [-0.8 * 0.06, 0.04]])
NORMAL = stats.multivariate_normal([53, np.log10(0.03)], COVARIANCE)
OPTIONS = tg.FitOptions(jet="sphere", priors=KNOWN | BELLS, correlations=["eps_e e_iso -0.8", "p k 0.5"])


def logs(values):
    return np.log10([values["e_iso"], values["eps_e"]]).T


def test_draws_and_density_are_those_of_the_bivariate_normal():
    prior = build_prior(OPTIONS)
    draws = prior.sample(np.random.default_rng(0), 4000)
    np.testing.assert_allclose(np.cov(logs(draws).T), COVARIANCE, rtol=0.1)
    per_dex = prior.log_density(draws) + np.log(draws["e_iso"] * draws["eps_e"] * np.log(10) ** 2)
    np.testing.assert_allclose(per_dex, NORMAL.logpdf(logs(draws)), atol=1e-4)
    coordinates = Coordinates(prior)
    assert np.ptp(coordinates.log_prior(coordinates.points(draws)) - per_dex) < 1e-6
    cube = prior.to_unit_cube(draws)
    assert abs(np.corrcoef(cube.T)[0, 1]) < 0.05
    np.testing.assert_allclose(logs(prior.from_unit_cube(cube)), logs(draws), atol=1e-6)
    assert JointPrior.from_dict(prior.to_dict()) == prior


def test_a_fit_to_a_useless_point_returns_them_and_stores_them(tmp_path):
    data = tg.Dataset.from_arrays(t=1e4, nu=2.4e17, value=1e-11, error=1.0)
    tg.fit(data, options=OPTIONS, scatter=0, min_ess=400, n_exact=400).save(tmp_path / "result.h5")
    result = tg.load_result(tmp_path / "result.h5")
    assert np.corrcoef(logs(result.samples).T)[0, 1] == pytest.approx(-0.8, abs=0.06)
    assert result.log_evidence == pytest.approx(result.log_likelihood.mean(), abs=0.1)
    assert max(result.constraint.values()) < 0.15
    assert result.options.correlations == OPTIONS.correlations
    assert result.summary()["prior_correlations"] == ["eps_e e_iso -0.8"]


@pytest.mark.parametrize(
    ("correlations", "words"),
    [
        (["e_iso eps_e 1"], "between -1 and 1"),
        (["e_iso e_iso 0.5"], "two parameters"),
        ("e_iso eps_e", "two parameters"),
        (["e_iso eps_ee 0.5"], "unknown parameter 'eps_ee'"),
        (["e_iso eps_e 0.9", "e_iso p 0.9", "eps_e p -0.9"], "contradict each other"),
    ],
)
def test_bad_correlations_are_refused(correlations, words):
    with pytest.raises(tg.OptionError, match=words):
        build_prior(tg.FitOptions(priors={"z": 1}, correlations=correlations)).sample(
            np.random.default_rng(0), 1
        )
