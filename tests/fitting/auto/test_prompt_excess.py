"""Early X-rays that outshine the fitted afterglow."""

import numpy as np
import pytest

import tevglow as tg
from tevglow.fitting.auto.prompt_excess import prompt_excess

T = np.geomspace(80, 1e5, 25)


def found(ratio, nu=2e17):
    data = tg.Dataset.from_arrays(t=T, nu=nu, value=ratio, error=0.1 * ratio)
    interval = prompt_excess(data, np.ones(T.size))
    return interval and interval.rows(data)


def test_a_leading_excess_is_set_aside_until_the_curve_meets_the_model():
    ratio = 1 + 4 * (T / 80) ** -1.5
    np.testing.assert_array_equal(found(ratio), ratio > 1.5)
    assert found(ratio, nu=5e14) is None


@pytest.mark.parametrize(
    "ratio",
    [
        np.where(T < 300, 1.8, 1),
        np.where(T < 1e4, 3.0, 1),
        np.where((T > 200) & (T < 900), 3.0, 1),
        3 + 0 * T,
    ],
    ids=["mild", "lasting", "not first", "throughout"],
)
def test_any_other_misfit_is_left_to_the_verdict(ratio):
    assert found(ratio) is None
