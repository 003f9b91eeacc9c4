"""What the data have told, for posteriors whose answer is known."""

import numpy as np
import pytest

from tevglow.fitting.priors.distributions import Uniform
from tevglow.fitting.priors.joint import JointPrior
from tevglow.fitting.results.information import measure_information


@pytest.mark.parametrize("size", [100, 1000])
@pytest.mark.parametrize("bits", [0, 2])
def test_the_gain_does_not_grow_with_fewer_samples(size, bits):
    prior = JointPrior(
        free={"k": Uniform(0, 1)}, fixed={}, cuts={}, n0_follows_k=False, jet="sphere", d_l=None
    )
    rng = np.random.default_rng(0)
    found = [measure_information(prior, {"k": rng.random(size) / 2**bits}, rng)["k"].bits for _ in range(200)]
    assert np.mean(found) == pytest.approx(bits, abs=0.04)
