"""The shipped models against the solver."""

from dataclasses import replace

import numpy as np
import pytest

import tevglow as tg
from tevglow.simulator.observer.points import Points
from tevglow.surrogate.draft import Draft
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


@pytest.mark.parametrize(("name", "median", "p95"), [("general", 0.003, 0.015), ("reverse", 0.005, 0.02)])
def test_the_models_of_the_effects_on_unseen_bursts(name, median, p95):
    model = ModelFile.load(model_path(name))
    assert same_solver(model.solver_signature, "kinetic"), "the solver has changed: retrain the model"
    assert Recipe.load(model_path(name).with_suffix(".toml")) == Recipe.parse(model.recipe)
    found = evaluate(tg.Surrogate(path=model_path(name)), 400, "tophat", seed=7)
    errors = found.summary()
    assert found.largest_factor() <= 10
    assert errors["median"] <= median
    assert errors["p95"] <= p95
    assert errors["refused"] <= 4


SHOCK = tg.ReverseShock(30, 0.1, 0.01, 2.3)


@pytest.mark.parametrize(
    "change", [{"n_floor": 0.1}, {"injection": tg.Injection(1e54, 1e3)}, {"reverse_shock": SHOCK}]
)
def test_steady_electrons_with_an_effect_name_the_remedy(change):
    with pytest.raises(tg.DomainError, match='electrons="kinetic"'):
        tg.Surrogate().nu_f_nu(replace(BURST, **change), 100, 1e17)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"injection": tg.Injection(1e57, 1e3)}, "e_inj / e_iso = 2500"),
        ({"injection": tg.Injection(1e54, 1e3, q=-3)}, "q = -3"),
        ({"reverse_shock": replace(SHOCK, duration=1e5)}, "duration_reverse"),
        ({"reverse_shock": replace(SHOCK, p=3.5)}, "p_reverse = 3.5"),
    ],
)
def test_an_effect_outside_its_range_is_named(change, words):
    with pytest.raises(tg.DomainError, match=words):
        tg.Surrogate("kinetic").nu_f_nu(replace(BURST, **change), 100, 1e17)


def test_an_input_outside_the_networks_training_is_refused(tmp_path):
    model = ModelFile.load(model_path("general"))
    narrow = model.input_range.copy()
    narrow[1, 2] = 0.0  # ln B
    replace(model, input_range=narrow).save(tmp_path / "narrow.h5")
    surrogate = tg.Surrogate(path=tmp_path / "narrow.h5", radiative=True)
    bursts = replace(BURST, eps_b=[1e-7, 0.1])
    with pytest.raises(tg.DomainError, match=r"input 'ln B' = .* of burst 1"):
        surrogate.nu_f_nu(bursts, 100, 1e17)
    assert surrogate.covers(bursts, Points(100, 1e17)).tolist() == [True, False]


def test_the_reverse_shock_alone_follows_the_solver():
    burst = replace(BURST, gamma0=500, jet=tg.TopHat(0.2), reverse_shock=SHOCK)
    t, nu = np.array([10, 40, 300, 3e3, 1e4, 1e5]), np.array([5e14, 5e14, 5e14, 1e11, 6e9, 6e9])
    found, exact = (kind("kinetic").nu_f_nu(burst, t, nu, "reverse") for kind in (tg.Surrogate, tg.Solver))
    assert found == pytest.approx(exact, rel=0.04, abs=0)


@pytest.mark.parametrize("kind", [tg.Solver, tg.Surrogate])
def test_the_reverse_shock_does_not_flash_up_as_its_light_ends(kind):
    shock, jet = tg.ReverseShock(3.15, 0.517, 9.7e-7, 2.34, g=0.51), tg.TopHat(0.0215)
    burst = tg.Afterglow(1.41e48, 743, 6.19, 1.968, 8.89e-3, 3.45e-3, 2.826, 4.44, jet=jet, theta_obs=0.118)
    model = kind("kinetic", radiative=True)
    flux = model.nu_f_nu(replace(burst, reverse_shock=shock), np.geomspace(4, 12, 30), 2.5e23, "reverse")
    assert flux.max() < 1.5 * flux[0] and flux[-1] < 1e-3 * flux[0]


@pytest.mark.parametrize(
    "change",
    [{}, {"jet": tg.Gaussian(0.1), "theta_obs": 0.3}, {"reverse_shock": SHOCK, "jet": tg.TopHat(0.1)}],
)
def test_the_draft_is_rough_but_never_far_off(change):
    burst, t, nu = replace(BURST, **change), np.geomspace(1e2, 1e7, 30)[:, None], [6e9, 5e14, 2.4e17]
    draft, full = (kind("kinetic", radiative=True).nu_f_nu(burst, t, nu) for kind in (Draft, tg.Surrogate))
    errors = np.abs(draft / full - 1)
    assert 0 < errors.max() < 0.25 and np.median(errors[15:]) < 0.03  # after any off-axis rise


def test_a_solver_that_differs_by_a_percent_counts_as_another():
    assert not same_solver(solver_signature("steady") + 0.01, "steady")
    assert not same_solver(solver_signature("kinetic"), "steady")


@each_model
@pytest.mark.parametrize(
    ("jet", "absorption", "bursts"),
    [("sphere", True, 400), ("sphere", False, 100), ("tophat", True, 400), ("gaussian", True, 12)],
)
def test_errors_on_unseen_bursts(electrons, jet, absorption, bursts):
    errors = evaluate(tg.Surrogate(electrons, absorption), bursts, jet, seed=7).summary()
    assert errors["median"] <= 0.002
    assert errors["p95"] <= 0.01
    assert errors["worst"] <= 1


def test_the_solver_leaves_no_shelf_beyond_the_inverse_compton_edge():
    jet = {"jet": tg.TopHat(0.0215), "theta_obs": 0.118}
    burst = tg.Afterglow(1.41e48, 743, 6.19, 1.968, 8.89e-3, 3.45e-3, 2.826, 4.44, **jet)
    flux = tg.Solver().nu_f_nu(burst, 25393, np.geomspace(2e26, 1.5e27, 20))
    assert (np.diff(np.log(flux)) < -0.3).all()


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
