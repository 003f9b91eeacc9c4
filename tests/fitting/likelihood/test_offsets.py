"""The offsets between optical telescopes, against those that were put in."""

import numpy as np
import pytest

import tevglow as tg
from tevglow.fitting.likelihood.offsets import fitted_offsets

NOISE = {"misfit": 0.2, "offset": 0.3, "scatter:optical": 0.02}
PUT_IN = {"north": 0.3, "south": -0.1, "space": -0.2}


def observed(seed, shift=0.0):
    rng = np.random.default_rng(seed)
    t, instrument = 10 ** rng.uniform(3, 6, 90), rng.choice(list(PUT_IN), 90)
    logs = shift + 0.2 * np.sin(np.log(t)) + np.vectorize(PUT_IN.get)(instrument) + rng.normal(0, 0.03, 90)
    logs[0] += 1.5  # a stray
    value = np.exp(logs)
    return tg.Dataset.from_arrays(t=t, nu=5e14, value=value, error=0.03 * value, instrument=instrument)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shift", [0, 0.5])
def test_they_are_found_beneath_a_wave_and_never_take_up_a_common_shift(seed, shift):
    offsets = fitted_offsets(observed(seed, shift), np.ones(90), NOISE)
    assert {name: mean for name, _, mean, _ in offsets.listed()} == pytest.approx(PUT_IN, abs=0.04)
    assert offsets.mean.sum() == pytest.approx(0, abs=1e-9) and (offsets.error < 0.02).all()


def test_other_telescopes_and_x_rays_get_none():
    offsets = fitted_offsets(observed(0), np.ones(90), NOISE)
    rows = tg.Dataset.from_arrays(
        t=1e7, nu=[5e14, 5e14, 2e17], value=1, error=1, instrument=["north", "new", "north"]
    )
    np.testing.assert_allclose(offsets.factors(rows), [np.exp(0.3), 1, 1], rtol=0.04)
    assert (fitted_offsets(observed(0), np.ones(90), {}).factors(rows) == 1).all()
