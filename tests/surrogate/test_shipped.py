"""The shipped models against the solver."""

from dataclasses import replace

import numpy as np
import pytest

import tevglow as tg
from tevglow.surrogate.model import model_path
from tevglow.surrogate.modelfile import ModelFile
from tevglow.training.evaluate import evaluate
from tevglow.training.grid import same_solver, solver_signature
from tevglow.training.recipe import Recipe

BURST = tg.Afterglow(e_iso=4e53, gamma0=200, n0=0.3, k=0, eps_e=0.1, eps_b=1e-4, p=2.3, z=0.43)
each_model = pytest.mark.parametrize("electrons", ["steady", "kinetic"])


@each_model
@pytest.mark.parametrize("size", ["", "-small"])
def test_the_model_was_trained_on_this_solver_by_the_recipe_beside_it(electrons, size):
    path = model_path(electrons).with_stem(electrons + size)
    model = ModelFile.load(path)
    assert same_solver(model.solver_signature, electrons), "the solver has changed: retrain the model"
    assert Recipe.load(path.with_suffix(".toml")) == Recipe.parse(model.recipe)
    assert model.errors["sphere"]["bursts"] >= 400
    assert path.stat().st_size < 10e6


def test_a_solver_that_differs_by_a_percent_counts_as_another():
    assert not same_solver(solver_signature("steady") + 0.01, "steady")
    assert not same_solver(solver_signature("kinetic"), "steady")


@each_model
@pytest.mark.parametrize(
    ("jet", "absorption", "bursts"), [("sphere", True, 400), ("sphere", False, 100), ("gaussian", True, 12)]
)
def test_errors_on_unseen_bursts(electrons, jet, absorption, bursts):
    errors = evaluate(tg.Surrogate(electrons, absorption), bursts, jet, seed=7).summary()
    assert errors["median"] <= 0.002
    assert errors["p95"] <= 0.01


@pytest.mark.parametrize(
    ("change", "t", "words"),
    [
        ({"p": 3.5}, 100, "p = 3.5 is outside the surrogate's range, 2.02 to 3.2"),
        ({"gamma0": [100, 5000]}, 100, "gamma0 = 5000 of burst 1"),
        ({"k": 2, "n0": 30}, 100, "n0"),
        ({"xi_e": 0.01}, 100, "eps_e"),
        ({}, 1e11, "time"),
    ],
)
def test_outside_the_domain_the_quantity_and_its_range_are_named(change, t, words):
    with pytest.raises(tg.DomainError, match=words):
        tg.Surrogate().nu_f_nu(replace(BURST, **change), t, 1e17)


def promised_bursts(count, jet, seed):
    """Out to z = 20. Half of the values lie on a face of the box, so many bursts lie in corners."""
    random = np.random.default_rng(seed)
    unit = np.clip(2 * random.random((8, count)) - 0.5, 0, 1)

    def between(row, low, high):
        return low * (high / low) ** unit[row]

    k = 2 * unit[3]
    return tg.Afterglow(
        *(between(0, 1e49, 1e56), between(1, 20, 2000), between(2, 1e-6, 10 ** (3 - k)), k),
        *(between(4, 1e-3, 0.5), between(5, 1e-7, 0.3), between(6, 2.02, 3.2), between(7, 0.01, 20)),
        jet=jet(random.uniform(0.01, 0.5, count)),
        theta_obs=np.pi / 2 * random.random(count) ** 4,
    )


@each_model
@pytest.mark.parametrize(("kind", "count"), [(tg.Solver, 1000), (tg.Surrogate, 10_000)])
def test_the_whole_promised_box_gives_finite_positive_fluxes(electrons, kind, count, request):
    count = 10_000 if request.config.getoption("--thorough") else count
    t, nu = np.geomspace(1, 1e8, 5)[:, None], np.geomspace(1e9, 1e28, 8)
    for bursts in (promised_bursts(count, tg.TopHat, 0), promised_bursts(count // 100, tg.Gaussian, 1)):
        flux = kind(electrons).nu_f_nu(bursts, t, nu)
        assert np.isfinite(flux).all() and (flux >= 0).all()
        assert (flux[..., :3] > 0).all()
