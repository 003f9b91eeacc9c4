"""Prompt tails and flares, on light curves whose parts are known."""

import numpy as np
import pytest

import tevglow as tg
from tevglow.fitting.auto.flares import find_flares
from tevglow.fitting.likelihood.intervals import TimeInterval, reasons_set_aside
from tevglow.fitting.priors.distributions import OptionError

T = np.geomspace(60, 1e6, 220)


def broken(t, when, before, after):
    return 1e-11 * ((t / when) ** (-3 * before) + (t / when) ** (-3 * after)) ** (-1 / 3)


def pulse(t, when, height):
    return height * np.exp(-0.5 * (np.log(t / when) / 0.15) ** 2)


def measured(flux, seed, nu=2e17, noise=0.15, **columns):
    value = flux * (1 + noise * np.random.default_rng(seed).standard_normal(T.size))
    return tg.Dataset.from_arrays(t=T, nu=nu, value=value, error=noise * flux, **columns)


@pytest.mark.parametrize(
    "shape", [(1e3, -1.2, -1.2), (1e4, -0.2, -1.4), (500, 2.0, -1.3), (3e4, -1.0, -2.6), (1e3, -1.0, -2.4)]
)
def test_plateaus_onsets_and_jet_breaks_are_afterglow(shape):
    assert [find_flares(measured(broken(T, *shape), seed)) for seed in range(5)] == [[]] * 5


@pytest.mark.parametrize("when", [300, 2e4])
def test_a_flare_is_set_aside_and_little_else(when):
    lift = pulse(T, when, 5)
    for seed in range(5):
        data = measured(broken(T, 1e3, -0.8, -1.3) * (1 + lift), seed)
        (found,) = find_flares(data)
        assert found.reason == "flare" and found.rows(data)[lift > 0.6].all()
        assert when / 3 < found.start and found.stop < 3 * when


def test_a_flare_under_way_at_the_first_point_takes_that_point_too():
    for seed in range(5):
        data = measured(broken(T, 1e3, -0.8, -1.3) * (1 + pulse(T, 85, 20)), seed)
        assert any(found.rows(data)[0] for found in find_flares(data))


def test_a_curve_that_ends_in_a_fading_flare_keeps_its_last_point():
    for seed in range(5):
        data = measured(broken(T, 1e3, -0.8, -1.3) * (1 + pulse(T, 85, 20)), seed).select(T < 135)
        reasons = reasons_set_aside(data, [str(one) for one in find_flares(data)])
        assert reasons[:-1].astype(bool).sum() > 10 and not reasons[-1]


def test_a_prompt_tail_is_set_aside_until_the_plateau_takes_over():
    afterglow = broken(T, 1e4, -0.3, -1.3)
    tail = 3e-11 * (T / 300) ** -3.2
    for seed in range(5):
        data = measured(afterglow + tail, seed)
        (found,) = find_flares(data)
        assert found.reason == "prompt tail" and found.rows(data)[tail > afterglow].all()
        assert not found.rows(data)[tail < 0.03 * afterglow].any()


def test_an_optical_flare_is_told_from_colours_and_offsets():
    row = np.arange(T.size)
    nu, telescope = np.where(row % 2, 4e14, 7e14), np.where(row % 3, "north", "south")
    flux = broken(T, 1e3, -0.8, -1.3) * np.where(row % 2, 3, 1) * np.where(row % 3, 1.25, 1)
    assert find_flares(measured(flux, 0, nu, 0.05, instrument=telescope)) == []
    (found,) = find_flares(measured(flux * (1 + pulse(T, 800, 4)), 0, nu, 0.05, instrument=telescope))
    assert found.band == "optical" and found.start < 700 and found.stop > 950


def test_intervals_read_back_and_keep_wins():
    interval = TimeInterval.around("xray", 123.45, 1.2345e6, "prompt tail")
    assert str(interval) == "xray:123-1240000:prompt tail" and TimeInterval.parse(str(interval)) == interval
    reasons = reasons_set_aside(measured(T, 0), ["xray:0-1e3", "optical:0-inf"], keep=["xray:100-200"])
    assert ((reasons == "by request") == ((T < 100) | ((T > 200) & (T <= 1e3)))).all()


@pytest.mark.parametrize("text", ["xray", "xray:300-100", "100-300", "xray:1.2.3-5", 5])
def test_a_bad_interval_is_refused(text):
    with pytest.raises(OptionError, match="interval"):
        TimeInterval.parse(text)
