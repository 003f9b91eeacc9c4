"""The tiled sum behind every spectrum, beside its definition."""

import numpy as np
import pytest

from tevglow.simulator.radiation.synchrotron import correlate


@pytest.mark.parametrize("stride", [-1, 1, 2])
def test_tiles_of_any_size_add_up_to_the_plain_sum(stride):
    rng = np.random.default_rng(0)
    for count, size in rng.integers(1, [70, 200], (60, 2)):
        weights, kernel, out = (
            rng.random(count),
            rng.random(abs(stride) * (count - 1) + size),
            rng.random(size),
        )
        origin = count - 1 if stride < 0 else 0
        expected = out + weights @ kernel[origin + stride * np.arange(count)[:, None] + np.arange(size)]
        correlate(weights, kernel, origin, stride, out)
        np.testing.assert_allclose(out, expected, rtol=1e-12)
