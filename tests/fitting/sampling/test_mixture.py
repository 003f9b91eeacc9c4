"""The learned proposal: its draws, its density and its local steps must agree with each other."""

import numpy as np
import pytest
from scipy import stats

from tevglow.fitting.sampling.mixture_density import DEGREES_OF_FREEDOM
from tevglow.fitting.sampling.mixture_fit import fit_components, learn_mixture


def test_the_mixture_draws_from_its_own_density_and_local_steps_keep_it():
    rng = np.random.default_rng(0)
    x = rng.beta(2, 1, (3000, 3))
    x[:, 2] = 0.1 + 0.7 * x[:, 0] * x[:, 1] + rng.normal(0, 0.02, 3000)
    mixture = learn_mixture(x, np.ones(3000), rng)
    uniform, drawn = rng.random((400_000, 3)), mixture.sample(rng, 40_000)
    weights, inside = np.exp(mixture.log_density(uniform)), (drawn > 0).all(axis=1)
    assert weights.mean() == pytest.approx(inside.mean(), rel=0.02)
    moved = drawn[inside]
    for _ in range(5):
        proposed = mixture.nudge(rng, moved, mixture.locate(moved)[0], np.full((len(moved), 1), 0.6))
        moved = np.where((proposed > 0).all(axis=1, keepdims=True), proposed, moved)
    for points in (drawn[inside], moved):
        for power in (1, 2):
            np.testing.assert_allclose(
                np.mean(points**power, axis=0), weights @ uniform**power / weights.sum(), atol=0.008
            )


def curved_ridge(rng, dim):
    x = rng.beta(4, 4, (4000, dim))
    x[:, -1] = 0.1 + 0.7 * x[:, 0] * x[:, -2] + rng.normal(0, 0.01, len(x))
    return x


def test_an_axis_is_drawn_from_students_t():
    rng = np.random.default_rng(0)
    mixture = fit_components(rng.normal(0.5, 0.001, (500, 1)), np.ones((500, 1)))
    mixture = mixture._replace(uses_logit=np.zeros((1, 1), bool))
    centre, spread = mixture.centre[0, 0, 0], mixture.spread[0, 0, 0]
    law = stats.t(
        DEGREES_OF_FREEDOM, centre + spread * mixture.coefficients[0, 0, 0], spread * mixture.scale[0, 0]
    )
    drawn = mixture.sample(rng, 50_000)
    assert stats.kstest(drawn[:, 0], law.cdf).pvalue > 0.01
    np.testing.assert_allclose(mixture.log_density(drawn), law.logpdf(drawn[:, 0]), atol=1e-4)


@pytest.mark.parametrize("dim", [2, 10, 18])
def test_the_density_is_that_of_the_draws_with_many_axes(dim):
    """Weighted by a ratio of densities, one mixture's draws must count as many as the other's."""
    rng = np.random.default_rng(dim)
    first, second = (learn_mixture(curved_ridge(rng, dim), np.ones(4000), rng) for _ in range(2))
    shares = []
    for own, other in ((first, second), (second, first)):
        drawn = own.sample(rng, 40_001)
        inside = drawn[(drawn > 0).all(axis=1)]
        ratio = np.exp(other.log_density(inside) - own.log_density(inside))
        shares.append(np.sum(ratio / (1 + ratio)) / len(drawn))
    assert shares[0] == pytest.approx(shares[1], rel=0.02) and shares[0] > 0.2
