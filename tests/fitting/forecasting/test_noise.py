"""The smooth misfit, carried forward, against a Gaussian process solved with dense matrices."""

from dataclasses import replace

import numpy as np
import pytest

import tevglow as tg
from tevglow.fitting.forecasting.noise import smooth_misfit
from tevglow.fitting.likelihood.correlated import MISFIT_LENGTH


def dense_process(t, residuals, white, amplitude, later):
    def covariance(one, other):
        x = np.sqrt(3) / MISFIT_LENGTH * np.abs(np.log(one[:, None] / other))
        return amplitude**2 * (1 + x) * np.exp(-x)

    gain = np.linalg.solve(covariance(t, t) + np.diag(white), covariance(t, later)).T
    return gain @ residuals, amplitude**2 - np.diag(gain @ covariance(t, later))


def test_mean_and_variance_match_the_dense_solution():
    t, later = np.geomspace(100, 3000, 12), np.array([3000, 4000, 1e4, 1e5, 1e7])
    residuals = 0.08 * np.log(t / 100)
    rows = tg.Dataset.from_arrays(t=t, nu=2.4e17, value=np.exp(residuals), error=0.03 * np.exp(residuals))
    draws = {"misfit": np.array([0.2, 0.3]), "scatter:xray": np.full(2, 0.04)}
    mean, variance = smooth_misfit(rows, np.ones((2, 12)), draws, later)
    for place, amplitude in enumerate(draws["misfit"]):
        exact = dense_process(t, residuals, np.full(12, 0.05**2), amplitude, later)
        assert mean[place] == pytest.approx(exact[0], abs=0.003)
        assert np.sqrt(variance[place]) == pytest.approx(np.sqrt(exact[1]), abs=0.003)


def test_a_forecast_starts_at_the_points_and_relaxes_to_the_model(certain):
    exact = certain(fixed={"misfit": 0.3, "scatter:xray": 0.04}, smooth_misfit=True)
    bright = 1.4 * exact.predict(values=exact.draw(1))[0]
    data = replace(exact.data, value=bright, error_low=0.03 * bright, error_high=0.03 * bright)
    made = tg.forecast(replace(exact, data=data), bands=["xrt", "r"], times=[data.t[-1], 1e6])
    now, late = made["xrt"].predictions
    assert now.median / now.model_only.median == pytest.approx(1.4, rel=0.02)
    assert np.log(now.high68 / now.low68) / 2 == pytest.approx(0.07, abs=0.01)
    assert late.median / late.model_only.median == pytest.approx(1, rel=0.02)
    assert np.log(late.high68 / late.low68) / 2 == pytest.approx(0.31, abs=0.015)
    optical = made["r"].predictions[0]  # which shares nothing with the X-rays
    assert optical.median == pytest.approx(optical.model_only.median, abs=0.02)
    assert made.model_error == 0 and "smooth_misfit" in {note.code for note in made.notes}


@pytest.mark.parametrize(("scatter", "noted"), [(0.4, False), (0.7, True)])
def test_a_scatter_that_can_cancel_the_flux_opens_the_range_and_is_noted(certain, scatter, noted):
    made = tg.forecast(certain(fixed={"scatter": scatter}), bands=["xrt"], times=[1e4], model_error=0)
    row = made["xrt"].predictions[0]
    lowest = max(1 - 1.96 * scatter, 0)
    assert row.low95 / row.model_only.median == pytest.approx(lowest, abs=0.01)
    assert ("large_scatter" in {note.code for note in made.notes}) == noted
