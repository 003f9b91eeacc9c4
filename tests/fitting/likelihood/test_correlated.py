"""The likelihood for real light curves, against dense Gaussians and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import tevglow as tg
from tevglow.fitting.likelihood.binning import bin_light_curves
from tevglow.fitting.likelihood.correlated import MISFIT_LENGTH, CorrelatedLikelihood
from tevglow.fitting.likelihood.kalman import within_room
from tevglow.fitting.likelihood.regimes import scintillation

NOISE = {"misfit": 0.2, "offset": 0.1, "scatter:xray": 0.05, "scatter:optical": 0.08, "scatter:radio": 0.3}


def light_curves(rng, size=70):
    nu = rng.choice([3e9, 4e14, 6e14, 2e17], size)
    t = 10 ** rng.uniform(2, 6, size)
    # Telescopes come and go, so the filter reuses their states.
    instrument = np.where(
        nu == 2e17, "XRT", np.where(nu == 3e9, "VLA", (np.log10(t) + rng.random(size)) // 1)
    )
    model = 1e-12 * (t / 1e3) ** -1.1
    value = model * np.exp(0.2 * rng.standard_normal(size))
    return tg.Dataset.from_arrays(t=t, nu=nu, value=value, error=0.07 * value, instrument=instrument), model


def one_row(value, **columns):
    data = tg.Dataset.from_arrays(t=1e3, nu=2e17, value=value * 1e-12, error=1e-12, **columns)
    return lambda model, scatter=0.0, **keys: CorrelatedLikelihood(data, {}, **keys).log_likelihood(
        1e-12 * np.atleast_1d(model)[:, None], {"scatter:xray": scatter}
    )


@pytest.mark.parametrize("seed", range(3))
def test_without_strays_it_is_the_dense_multivariate_normal(seed):
    rng = np.random.default_rng(seed)
    data, model = light_curves(rng)
    optical, radio = (data.nu > 1e14) & (data.nu < 1e15), data.nu < 1e10
    group = np.where(optical, 0, data.nu)
    gap = np.sqrt(3) * np.abs(np.log(data.t / data.t[:, None])) / MISFIT_LENGTH
    smooth = (1 + gap) * np.exp(-gap) * (group == group[:, None])
    series = (data.nu == data.nu[:, None]) & (data.instrument == data.instrument[:, None]) & optical
    white = np.select([optical, radio], [0.08, 0.3 * scintillation(data.nu)], 0.05)

    misfit = rng.uniform(0.02, 0.5, 70)  # more draws than the filter takes at a time
    predicted = model * np.exp(0.1 * rng.standard_normal((misfit.size, 1)))
    found = CorrelatedLikelihood(data, NOISE, stray_width=0).log_likelihood(predicted, {"misfit": misfit})
    for draw in (0, 63, 69):
        covariance = misfit[draw] ** 2 * smooth + 0.1**2 * series + np.diag(white**2 + 0.07**2)
        expected = multivariate_normal.logpdf(np.log(data.value / predicted[draw]), cov=covariance)
        assert found[draw] == pytest.approx(expected - np.log(data.value).sum(), abs=1e-5)


def test_telescopes_beyond_the_filters_room_keep_their_offset_as_white_noise():
    series = np.r_[np.tile(np.arange(20), 2), np.arange(6, 20), 20, 20]
    admitted = within_room(series)
    assert set(series[admitted]) == set(range(6, 21)) and set(series[~admitted]) == set(range(6))


def test_too_bright_costs_as_much_as_too_faint():
    bright, faint, right = one_row(10)([200, 0.5, 10], scatter=0.5)
    assert bright == pytest.approx(faint) and bright < right - 7


@pytest.mark.parametrize("value", [-2.0, 0.0, 1.5])
def test_zero_and_negative_fluxes_are_gaussian_in_the_flux(value):
    model = np.array([0.0, 0.5, 2.5])
    expected = norm.logpdf(value, model) - np.log(1e-12)
    assert one_row(value)(model, stray_width=0) == pytest.approx(expected, abs=1e-6)


def test_a_limit_is_the_chance_of_a_measurement_below_it():
    limit = one_row(3, upper_limit=True)
    model = np.array([0.0, 2.0, 3.0, 5.0])
    assert limit(model, stray_width=0) == pytest.approx(norm.logcdf(3 - model), abs=1e-6)
    # With scatter, against quadrature over a log-normal factor.
    factors = np.exp(0.4 * norm.ppf((np.arange(4000) + 0.5) / 4000))
    for level in (1.0, 3.0, 8.0):
        expected = np.log(norm.cdf(3 - level * factors).mean())
        assert limit(level, 0.4, stray_width=0)[0] == pytest.approx(expected, rel=0.25, abs=0.03)
    assert limit(60.0, 0.4)[0] < -8


def test_a_stray_point_hardly_pulls():
    data, model = light_curves(np.random.default_rng(0))
    spoilt = replace(data, value=data.value * np.where(np.arange(len(data)) == 5, 20, 1))
    factors = np.exp(np.linspace(-0.5, 0.5, 201))

    def best(table, **keys):
        likelihood = CorrelatedLikelihood(table, NOISE | {"misfit": 0.0, "scatter:xray": 0.2}, **keys)
        return np.log(factors[likelihood.log_likelihood(factors[:, None] * model, {}).argmax()])

    assert (
        abs(best(spoilt) - best(data)) < 0.015 < abs(best(spoilt, stray_width=0) - best(data, stray_width=0))
    )


def test_the_squares_of_the_deviations_are_the_deviance():
    rng = np.random.default_rng(1)
    data, model = light_curves(rng)
    row = np.arange(len(data))
    data = replace(data, upper_limit=row % 9 == 0, value=np.where(row % 9 == 1, 0, data.value))
    likelihood = CorrelatedLikelihood(data, NOISE)
    predicted, values = model * np.exp(rng.standard_normal((5, 1))), {"misfit": rng.uniform(0.05, 0.5, 5)}
    squares = np.square(likelihood.deviations(predicted, values)).sum(axis=1)
    assert np.ptp(squares + 2 * likelihood.log_likelihood(predicted, values)) < 1e-4


def test_bins_of_a_power_law_are_unbiased_and_have_honest_errors():
    rng = np.random.default_rng(2)
    t = np.geomspace(1e2, 1e7, 3000)
    # The quoted errors are half the true noise, and one point in a hundred is wild.
    value = t**-1.5 * np.exp(0.1 * rng.standard_normal(t.size) + 2 * (np.arange(t.size) % 100 == 7))
    binned, index = bin_light_curves(tg.Dataset.from_arrays(t=t, nu=2e17, value=value, error=0.05 * value))
    pulls = (binned.value - binned.t**-1.5) / binned.error_high
    assert len(binned) < 50 and np.abs(np.log(binned.t[index] / t)).max() < 0.25
    assert abs(pulls.mean()) < 0.4 and 0.75 < pulls.std() < 1.25


def test_faint_rows_add_up_and_rows_set_aside_become_limits():
    rng = np.random.default_rng(3)
    t = np.concatenate([np.linspace(1e3, 1.1e3, 400), [1e4, 1.01e4, 1e5]])
    value = np.concatenate([1 + rng.standard_normal(400), [50, 50, 3]])
    data = tg.Dataset.from_arrays(t=t, nu=2e17, value=value, error=1, upper_limit=t == 1e5)
    binned = bin_light_curves(data, set_aside=value == 50).data
    assert binned.value == pytest.approx([value[:400].mean(), 50, 3])
    assert binned.error_high[0] == pytest.approx(0.05) and binned.upper_limit.tolist() == [False, True, True]
