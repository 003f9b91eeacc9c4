"""Detection and information, against cases that have a closed form."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import tevglow as tg
from tevglow.fitting.forecasting.detection import chances, windows
from tevglow.fitting.forecasting.fluxes import LightCurves
from tevglow.fitting.forecasting.information import information_gain, prior_shares, share_beyond_data
from tevglow.fitting.forecasting.noise import log_scatter
from tevglow.fitting.forecasting.sensitivity import Sensitivity, background_limited
from tevglow.fitting.likelihood.independent import Likelihood

DEVIATES = norm.ppf((np.arange(1000) + 0.5) / 1000)
TIMES = np.geomspace(100, 1e7, 60)
# 1e6 t^-1.5, uncertain by one e-fold
CURVES = LightCurves(TIMES, np.log(1e6 * TIMES**-1.5) + DEVIATES[:, None])


def mean_flux(start, exposure):
    return 2e6 * (start**-0.5 - (start + exposure) ** -0.5) / exposure


def test_exposures_are_averaged():
    flux = CURVES.mean(np.array([100.0, 3e3]), np.array([1e4, 10.0]))
    assert np.median(flux, axis=0) == pytest.approx([mean_flux(100, 1e4), mean_flux(3e3, 10)], rel=1e-4)


def test_probability_and_last_useful_time_for_a_plain_limit():
    odds = chances(CURVES, TIMES, Sensitivity("", np.array([1.0])), 0.0)
    assert odds.probability == pytest.approx(norm.cdf(np.log(1e6 * TIMES**-1.5)), abs=2e-3)
    for window in windows(TIMES, odds.probability, None):
        assert window.closes == pytest.approx(1e4 * np.exp(-norm.ppf(window.probability) / 1.5), rel=0.01)
        assert window.opens == 100 and not window.open_ended
    near = np.abs(np.log(TIMES / 1e4)) < 1
    assert odds.exposure_50[near] == pytest.approx((TIMES[near] / 1e4) ** 3, rel=0.01)


def test_exposure_needed_allows_for_the_fading():
    odds = chances(CURVES, np.array([2e4, 1e6]), background_limited(1.0, 300), 300)
    needed = brentq(lambda exposure: mean_flux(2e4, exposure) - (exposure / 300) ** -0.5, 3, 2e4)
    assert needed > 1.2 * 300 * 2**3  # what a steady source would take
    assert odds.exposure_50[0] == pytest.approx(needed, rel=0.02)
    assert odds.probability[0] == pytest.approx(norm.cdf(np.log(mean_flux(2e4, 300))), abs=2e-3)
    assert np.isinf(odds.exposure_50[1])


def test_a_rising_source_has_a_window_that_opens_late():
    half, tenth = windows(np.array([1.0, 100, 1e4]), np.array([0.3, 0.7, 0.3]), None)
    assert (half.opens, half.closes) == pytest.approx((10, 1000))
    assert tenth.open_ended and not half.open_ended


@pytest.mark.parametrize("spread", [0.1, 1, 5, 30])
def test_information_of_a_gaussian_channel(spread):
    bits = information_gain(spread * DEVIATES, np.ones(1000), np.random.default_rng(0))
    assert bits == pytest.approx(np.log2(1 + spread**2) / 2, abs=0.08)


def test_prior_share_of_a_linear_problem():
    """The data measure x + y to 0.1 and say nothing of x - y."""
    covariance = np.linalg.inv(np.eye(2) + np.ones((2, 2)) / 0.1**2)
    x, y = scores = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 4000).T
    shares = prior_shares(scores.T, np.exp(np.column_stack([x + y, x - y]))).sum(axis=0)
    assert shares == pytest.approx([1 / 201, 1], abs=0.04)
    # The last does not change on average when a prior shifts, yet the data say nothing of it.
    flux = np.exp(np.column_stack([x + y, x - y, (x - y) ** 2]))
    pulls = ((x + y) / 0.1)[:, None]
    assert share_beyond_data(pulls, flux, flux) == pytest.approx([1 / 201, 1, 1], abs=0.05)
    scattered = flux * np.exp(np.random.default_rng(1).normal(0, np.sqrt(2), (4000, 1)))
    assert share_beyond_data(pulls, flux, scattered)[1] == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("scatter", [0.05, 0.4, 0.9])
def test_scatter_has_the_distribution_of_the_likelihood(scatter, robust):
    """The likelihood of a sharp upper limit is the chance that a measurement falls below it."""
    steady = LightCurves(np.array([1.0, 2.0]), np.zeros((4000, 2)))
    noise = log_scatter(np.full(4000, scatter), robust, np.random.default_rng(0))
    measured = steady.scaled(noise).mean(np.array([1.0]))
    assert (measured > 0).all()
    for limit in (0.01, 0.5, 0.95, 1.1, 2.0):
        row = tg.Dataset.from_arrays(t=1, nu=1e9, value=limit, error=1e-6, upper_limit=True)
        chance = np.exp(Likelihood(row, robust, {"scatter": scatter}).log_likelihood(np.ones((1, 1)), {}))
        assert np.mean(measured < limit) == pytest.approx(chance[0], abs=1e-3)
