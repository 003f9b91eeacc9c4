"""The search, the chains and their diagnostics, on densities whose answers are known."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from tevglow.fitting.priors.coordinates import Coordinates
from tevglow.fitting.priors.distributions import Uniform
from tevglow.fitting.priors.joint import JointPrior
from tevglow.fitting.results.modes import find_modes
from tevglow.fitting.sampling.chains import begin_chains, run_chains
from tevglow.fitting.sampling.convergence import diagnose_chains
from tevglow.fitting.sampling.emulator import Emulator
from tevglow.fitting.sampling.exploration import explore, search_from
from tevglow.fitting.sampling.mixture_fit import learn_mixture
from tevglow.fitting.sampling.moves import DelayedAcceptanceMove
from tevglow.fitting.sampling.posterior import Posterior, Work
from tevglow.fitting.sampling.smc import search
from tevglow.fitting.validation.importance import smoothed_weights

NAMES = ("k", "p", "slope", "theta_w", "host_av")  # any that are sampled linearly


class Squares:
    """A likelihood whose 'predictions' are already standardised residuals."""

    parameters = ()

    def log_likelihood(self, predicted, values):
        return -np.square(predicted).sum(axis=1) / 2

    def guide(self, predicted):
        return -np.hypot(predicted / 20, 1).sum(axis=1)

    def deviations(self, predicted, values):
        return predicted


def toy_posterior(residuals, limit):
    free = dict.fromkeys(NAMES, Uniform(0, 1))
    prior = JointPrior(free=free, fixed={}, cuts={}, n0_follows_k=False, jet="sphere", d_l=None)
    work = Work(limit)

    def predict(values):
        work.spend("surrogate", len(values["k"]))
        return residuals(np.column_stack([values[name] for name in NAMES]))

    rows = residuals(np.full((1, len(NAMES)), 0.5)).shape[1]
    return Posterior(Coordinates(prior), Squares(), predict, work), Emulator.blank(np.ones(rows), len(NAMES))


def sample(residuals, limit=100_000):
    (posterior, emulator), rng = toy_posterior(residuals, limit), np.random.default_rng(0)
    chains = begin_chains(posterior, search(posterior, emulator, rng), rng)
    chains = run_chains(posterior, emulator, chains, rng, 1000)
    points = chains.kept.reshape(-1, len(NAMES))
    weights = np.full(len(points), 1 / len(points))
    return chains, points, find_modes(chains.mixture, points, {"x": points[:, 0]}, weights)


def test_a_wrong_emulator_costs_time_but_not_accuracy():
    """The emulator's peak is a standard deviation off in one direction, and too wide in another."""
    truth, rng = toy_posterior(lambda x: (x - 0.5) / 0.05, 1e6)[0], np.random.default_rng(0)
    wrong = toy_posterior(lambda x: (x - [0.55, 0.5, 0.5, 0.5, 0.5]) / [0.05, 0.1, 0.05, 0.05, 0.05], 1e6)[0]
    mixture = learn_mixture(rng.normal(0.52, 0.07, (300, 5)), np.ones(300), rng)
    move, points = DelayedAcceptanceMove(truth, wrong, mixture, 2, rng), rng.normal(0.5, 0.05, (2000, 5))
    state = SimpleNamespace(coords=points, log_prob=truth.log_density(points))
    for _ in range(10):
        state = move.propose(None, state)[0]
    assert (state.coords != points).any(axis=1).mean() > 0.9
    for column in state.coords.T:
        assert stats.kstest(column, stats.norm(0.5, 0.05).cdf).pvalue > 0.002


def test_the_emulator_learns_a_broken_power_law_and_keeps_it_when_it_zooms_in():
    def flux(x):
        return 1e4 / (10 ** (3 * x[:, :1] - x[:, 1:2] * np.arange(4)) + 10 ** (2 * x[:, 2:3]))

    (posterior, emulator), rng = toy_posterior(flux, 1e6), np.random.default_rng(0)
    unseen = dict(zip(NAMES, rng.uniform(0.3, 0.5, (5, 200)), strict=True))
    for low, high, steps, tolerance in ((0, 1, 300, 0.05), (0.3, 0.5, 0, 0.05), (0.3, 0.5, 300, 0.005)):
        emulator.recording(posterior).log_density(rng.uniform(low, high, (1000, 5)))
        emulator.learn(posterior, rng, steps, 1000)
        ratio = emulator.approximate(posterior).predict(unseen) / posterior.predict(unseen)
        assert np.quantile(np.abs(ratio - 1), 0.9) < tolerance


def test_a_thin_curved_ridge_between_walls():
    def ridge(x):
        return np.column_stack(
            [(x[:, 1] - 0.5 - 0.3 * np.sin(5 * x[:, 0] * x[:, 2])) / 0.003, x[:, 3] / 0.05]
        )

    chains, points, modes = sample(ridge)
    assert chains.convergence.reached(1000) and len(modes) == 1
    for found, law in (
        *((points[:, axis], stats.uniform) for axis in (0, 2, 4)),
        (ridge(points)[:, 0], stats.norm),
        (points[:, 3], stats.halfnorm(scale=0.05)),
    ):
        assert stats.kstest(found, law.cdf).statistic < 0.05


def two_peaks(x):
    wide = np.column_stack([(x - 0.3) / 0.02, np.full(len(x), np.sqrt(2 * np.log(2**5 * 0.3 / 0.7)))])
    narrow = np.column_stack([(x - 0.7) / 0.01, np.zeros(len(x))])
    return np.where((np.square(wide).sum(axis=1) < np.square(narrow).sum(axis=1))[:, None], wide, narrow)


def test_modes_of_different_widths_get_their_true_weights():
    """The narrow one has a thirtieth of the other's volume, and 30 % of the mass."""

    chains, points, modes = sample(two_peaks)
    assert chains.convergence.reached(1000)
    assert [mode.weight for mode in modes] == pytest.approx([0.7, 0.3], abs=0.04)
    assert [mode.parameters["x"].median for mode in modes] == pytest.approx([0.3, 0.7], abs=0.003)


def test_a_search_with_tails_finds_both_a_related_peak_and_what_lies_far_from_it():
    """Each peak has half the mass. The related posterior is the narrow one, to which no slope leads."""

    def hidden_peak(x):
        broad = np.column_stack([(x - 0.3) / 0.05, np.full(len(x), np.sqrt(2 * np.log(5**5)))])
        narrow = np.column_stack([(x - 0.9) / 0.01, np.zeros(len(x))])
        return np.where((np.abs(x - 0.9) < 0.06).all(axis=1)[:, None], narrow, broad)

    rng = np.random.default_rng(0)
    related = explore(toy_posterior(lambda x: (x - 0.9) / 0.01, 1e5)[0], np.ones(5), rng, particles=400)
    posterior, emulator = toy_posterior(hidden_peak, 2e5)
    cloud = search_from(posterior, emulator, related, rng, 1500, with_tails=True)
    chains = run_chains(posterior, emulator, begin_chains(posterior, cloud, rng), rng, 1000)
    assert np.mean(chains.kept[..., 0] > 0.8) == pytest.approx(0.5, abs=0.06)


def test_the_work_limit_ends_a_run_as_unconverged():
    chains, _, _ = sample(lambda x: np.sin(40 * x) / 1e-3, limit=5000)
    assert not chains.convergence.reached(1000)


def autoregressive(rho, steps=600):
    noise = np.random.default_rng(0).standard_normal((steps + 200, 64, 2))
    return lfilter([1], [1, -rho], noise, axis=0)[200:]


def test_effective_size_matches_theory_and_arviz():
    arviz = pytest.importorskip("arviz")
    chains = autoregressive(0.8)[..., :1]
    found = diagnose_chains(chains)
    assert found.ess == pytest.approx(chains.size * 0.2 / 1.8, rel=0.1)
    assert found.ess == pytest.approx(arviz.ess(chains[..., 0].T), rel=0.03)


@pytest.mark.parametrize("kind", ["plain", "unequal widths", "with repeats"])
def test_r_hat_and_the_tails_effective_size_match_arviz(kind):
    arviz = pytest.importorskip("arviz")
    chains = autoregressive(0.8)[..., :1]
    if kind == "unequal widths":
        chains[:, :32] *= 0.4
    elif kind == "with repeats":
        chains = np.exp(chains[np.arange(len(chains)) // 3 * 3] / 2)
    found = diagnose_chains(chains)
    assert found.r_hat == pytest.approx(arviz.rhat(chains[..., 0].T, method="rank"), abs=1e-6)
    assert found.tail_ess == pytest.approx(arviz.ess(chains[..., 0].T, method="tail"), rel=0.03)


@pytest.mark.parametrize(
    "fault", ["frozen", "half frozen at the centre", "one stuck far away", "two groups", "drifting"]
)
def test_faulty_chains_are_not_called_converged(fault):
    chains = autoregressive(0.5)
    assert diagnose_chains(chains).reached(1000)
    if fault == "frozen":
        chains[:] = chains[0]
    elif fault == "half frozen at the centre":
        chains[:, :32] = 0.1 * chains[0, :32]
    elif fault == "one stuck far away":
        chains[:, 0, 1] = 30
    elif fault == "two groups":
        chains[:, :8, 0] += 3
    else:
        chains[..., 1] += np.linspace(0, 2, len(chains))[:, None]
    assert not diagnose_chains(chains).reached(1000)


@pytest.mark.parametrize("shape", [0.1, 0.5, 1.0])
def test_smoothed_weights_match_arviz(shape):
    arviz = pytest.importorskip("arviz")
    log_ratios = np.log(stats.genpareto(shape).rvs(20_000, random_state=1))
    weights, found = smoothed_weights(log_ratios)
    expected, their_shape = arviz.psislw(log_ratios.copy())
    assert found == pytest.approx(float(their_shape), abs=1e-6) and found == pytest.approx(shape, abs=0.25)
    np.testing.assert_allclose(weights, np.exp(expected), rtol=1e-6)


def test_pareto_k_judges_only_weights_that_vary_enough_to_matter():
    heavy = stats.genpareto(1.0).ppf((np.arange(1000) + 0.5) / 1000)
    weights, shape = smoothed_weights(np.log1p(1e-4 * heavy))
    assert shape == 0 and weights.max() < 1.2 * weights.min()
    assert smoothed_weights(np.log1p(0.1 * heavy))[1] > 0.7


def test_importing_the_sampler_hides_no_module_from_other_threads():
    watch = """
import sys
hidden = []
sys.addaudithook(lambda *_: hidden.append(sys.modules.get("scipy.stats", 0) is None))
import tevglow.fitting.sampling.chains
sys.exit(any(hidden))
"""
    assert subprocess.run([sys.executable, "-c", watch]).returncode == 0
