import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import tevglow as tg
from tevglow.fitting.options import FitOptions
from tevglow.fitting.priors.coordinates import Coordinates
from tevglow.fitting.priors.declared import PARAMETERS
from tevglow.fitting.priors.distributions import Bounded, Fixed, OptionError, parse_assignment, parse_prior
from tevglow.fitting.priors.joint import JointPrior, build_prior


def prior_for(**settings):
    return build_prior(FitOptions.from_dict({"z": 1, **settings}))


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("uniform(2, 3)", stats.uniform(2, 1)),
        ("Log-Uniform(1e-3,10)", stats.loguniform(1e-3, 10)),
        ("normal(2.3, 0.2, 2, 3)", stats.truncnorm(-1.5, 3.5, 2.3, 0.2)),
        ("lognormal(5, 0.3)", stats.lognorm(0.3 * math.log(10), scale=5)),
    ],
)
def test_priors_match_scipy(text, reference):
    prior, fractions = parse_prior(text), np.linspace(0.01, 0.99, 9)
    values = reference.ppf(fractions)
    np.testing.assert_allclose(prior.quantile(fractions), values, rtol=1e-9)
    np.testing.assert_allclose(prior.cdf(values), fractions, rtol=1e-9)
    np.testing.assert_allclose(prior.log_density(values), reference.logpdf(values), atol=1e-9)
    assert prior.log_density(-1.0) == -np.inf
    assert parse_prior(str(prior)) == prior


@pytest.mark.parametrize("text", ["isotropic", "isotropic(5deg, 0.9)", "starformation"])
def test_other_densities_integrate_to_their_quantiles(text):
    prior = parse_prior(text)
    values = np.linspace(prior.low, float(prior.quantile(0.7)), 20001)
    assert np.trapezoid(np.exp(prior.log_density(values)), values) == pytest.approx(0.7, rel=1e-3)


def test_half_of_all_directions_lie_within_sixty_degrees_of_either_jet():
    assert parse_prior("isotropic").quantile(0.5) == pytest.approx(math.radians(60))
    assert quad(lambda x: math.exp(parse_prior("isotropic").log_density(x)), 0, math.pi / 2)[
        0
    ] == pytest.approx(1)


def test_assignments():
    assert parse_assignment("k=0") == ("k", Fixed(0))
    assert parse_assignment(" t_dec <= 20") == ("t_dec", Bounded(high=20))
    assert parse_assignment("theta_obs=18 deg") == ("theta_obs", Fixed(math.pi / 10))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"priors": {"p": "uniform(3,2)"}}, "p: .*low < high"),
        ({"priors": {"p": "gauss(2,1)"}}, "cannot read the prior"),
        ({"priors": {"p": float("nan")}}, "cannot read the prior"),
        ({"priors": {"p": "uniform(1.5,3)"}}, "p must lie between"),
        ({"priors": {"p": "normal(1,0.01)"}}, "p must lie between"),
        ({"priors": {"e_iso": "uniform(50,55)"}}, "e_iso must lie between"),
        ({"priors": {"eps_b": "loguniform(-6,-1)"}}, "not their logarithms"),
        ({"priors": {"eps_B": 0.1}}, "did you mean 'eps_b'"),
        ({"priors": {"theta_c": 0.1}}, "'tophat' has no parameter theta_c"),
        ({"priors": {"t_dec": 20, "gamma0": 300}}, "t_dec sets gamma0"),
        ({"priors": {"n0": ">100", "k": 2}}, "n0 ends at 10 for k = 2"),
        ({"priors": {"t_inj": 1e3}}, "add --injection"),
        ({"priors": {"n_floor": "free"}}, "add --density-floor"),
        ({"priors": {"e_jet": 1e51}}, "follows from the other parameters"),
        ({"injection": True, "priors": {"e_inj": "<1e53"}}, "bound that, or give e_inj a whole prior"),
        ({"injection": True, "priors": {"e_inj": 1e53, "e_inj_ratio": 3}}, "not on both"),
        ({"spreading": "yes"}, "spreading must be true or false"),
        ({"nh_galactic": 0.03}, "atoms / cm2"),
        ({"position": "12 95"}, "Dec must be"),
        ({"position": "12"}, "position must be RA and Dec"),
        ({"jet": "cone"}, "jet must be one of"),
        ({"seeds": 1}, "did you mean 'seed'"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"z": None}, "redshift is missing"),
        ({"z": -1}, "z must lie between"),
    ],
)
def test_bad_options_name_their_cause(settings, cause):
    with pytest.raises(OptionError, match=cause):
        prior_for(**settings)


def test_options_and_priors_survive_storage():
    options = FitOptions.from_dict({"z": "unknown", "calibrate": "XRT", "priors": {"t_dec": "<20.123456789"}})
    assert FitOptions.from_dict(options.to_dict()) == options == pickle.loads(pickle.dumps(options))
    assert JointPrior.from_dict(build_prior(options).to_dict()) == build_prior(options)


def test_the_viewing_angle_is_free_only_for_structured_jets_or_when_asked():
    assert prior_for().fixed["theta_obs"] == 0
    assert str(prior_for(jet="gaussian").free["theta_obs"]).startswith("isotropic")
    freed = prior_for(priors={"theta_obs": "free", "xi_e": "free"})
    assert {"theta_obs", "xi_e"} <= set(freed.names)


def test_a_fixed_deceleration_time_holds_for_the_burst_itself():
    prior = prior_for(priors={"t_dec": 20})
    burst = prior.afterglow(prior.sample(np.random.default_rng(0), 200))
    np.testing.assert_allclose(burst.t_dec, 20, rtol=1e-9)
    assert burst.gamma0.min() >= 20 and burst.gamma0.max() <= 2000
    bounded = prior_for(priors={"t_dec": "<20"})
    assert bounded.afterglow(bounded.sample(np.random.default_rng(0), 200)).t_dec.max() <= 20


CENTRE_OUTSIDE = {"eps_b": "lognormal(1,2,1e-6,0.3)", "n0": "medium(0.1,2,1e-5,1e3)"}
OCCASIONAL = {"e_inj_ratio": "sometimes(0.4,6,0.6,0.01,100)"}


@pytest.mark.parametrize(
    ("injection", "more"), [(False, {}), (True, {}), (False, CENTRE_OUTSIDE), (True, OCCASIONAL)]
)
def test_the_density_in_the_box_is_that_of_the_prior(injection, more):
    """Uniform points weighted by it must reproduce direct draws, Jacobian and all."""
    priors = {"p": "normal(2.4,0.5,2.02,3.2)", "eps_e": "uniform(0,0.5)"} | more
    prior = prior_for(jet="gaussian", priors=priors, injection=injection)
    coordinates, rng = Coordinates(prior), np.random.default_rng(1)
    points = rng.random((100_000, len(prior.names)))
    weights, values, direct = (
        np.exp(coordinates.log_prior(points)),
        coordinates.values(points),
        prior.sample(rng, 20_000),
    )
    assert weights.mean() == pytest.approx(1, rel=0.05)
    for name in prior.names:
        assert np.average(values[name] < np.median(direct[name]), weights=weights) == pytest.approx(
            0.5, abs=0.03
        )
    assert (direct["n0"] <= 10 ** (3 - direct["k"])).all()
    np.testing.assert_allclose(coordinates.points(values), points, atol=1e-9)


@pytest.mark.parametrize("k", [2, "free"])
@pytest.mark.parametrize("cut", [">1e-3", ">30", "<500", "free"])
def test_a_cut_on_the_density_only_narrows_its_prior(k, cut):
    if (k, cut) == (2, ">30"):
        k = 1
    prior, bounds = prior_for(priors={"k": k, "n0": cut}), parse_prior(cut)
    draws = prior.complete(prior.sample(np.random.default_rng(0), 3000))
    assert (draws["n0"] <= 10.0 ** (3 - draws["k"]) * (1 + 1e-9)).all()
    assert bounds.low <= draws["n0"].min() and draws["n0"].max() <= bounds.high
    assert np.isfinite(prior.log_density(draws)).all()


def test_a_one_sided_cut_keeps_a_derived_gamma0_in_its_default_range():
    assert prior_for(priors={"t_dec": 20, "gamma0": "<5000"}).cuts["gamma0"] == Bounded(20, 2000)
    assert prior_for(priors={"t_dec": 20, "gamma0": "within(50,3000)"}).cuts["gamma0"] == Bounded(50, 3000)


@pytest.mark.parametrize(
    "priors",
    [
        {"t_dec": "<20"},
        {"t_dec": "within(19,21)", "k": 0, "e_iso": "lognormal(1e53,0.5)"},
        {"t_dec": "loguniform(1,100)", "z": "unknown"},
        {"t_dec": ">300", "gamma0": 200, "n0": ">1e-3"},
    ],
)
def test_the_prior_transform_fills_the_cut_prior_evenly(priors):
    """As rejection sampling does. Only then does a nested sampler find the right evidence."""
    data = tg.Dataset.from_arrays(t=1e4, nu=2.4e17, value=1e-12, error=1e-13)
    function = tg.LogLikelihood(data, jet="sphere", scatter=0, exact=True, priors={"z": 1} | priors)
    prior, cube = function.prior, stats.qmc.Sobol(len(function.names), seed=0).random(512)
    mapped = dict(zip(function.names, function.prior_transform(cube).T, strict=True))
    assert prior.allows(mapped).all()
    mapped, direct = prior.complete(mapped), prior.complete(prior.sample(np.random.default_rng(0), 8000))
    for name in {*prior.names, *prior.derived}:
        assert stats.ks_2samp(mapped[name], direct[name]).statistic < 0.045, name
    assert function.prior_transform(cube[0]).shape == (len(prior.names),)


def test_injection_is_sampled_as_a_total_and_a_ratio_and_reported_as_an_energy():
    prior = prior_for(injection=True)
    assert prior.free["e_inj_ratio"] == parse_prior("loguniform(0.01, 300)") and "e_inj" in prior.derived
    coordinates = Coordinates(prior)
    points = np.full((2, len(prior.names)), 0.5)
    points[1, prior.names.index("e_inj_ratio")] = 0.9
    burst = prior.afterglow(coordinates.values(points))
    assert burst.e_iso[1] < burst.e_iso[0] / 10
    total = burst.e_iso + burst.injection.energy
    assert total[1] == pytest.approx(total[0])

    for given in (2e53, "loguniform(1e53, 3e53)"):
        own = prior_for(injection=True, priors={"e_inj": given})
        values = own.complete(own.sample(np.random.default_rng(0), 50))
        assert np.all(np.abs(own.afterglow(values).injection.energy - 2e53) <= 1e53)
        np.testing.assert_allclose(values["e_inj_ratio"] * values["e_iso"], values["e_inj"])


def test_the_beaming_corrected_energy_counts_both_jets_and_the_injection():
    def ratio(**settings):
        prior = prior_for(**settings)
        values = prior.reported(prior.sample(np.random.default_rng(0), 5))
        return values["e_jet"] / values["e_iso"]

    np.testing.assert_allclose(ratio(priors={"theta_j": 0.2}), 1 - math.cos(0.2))
    injected = ratio(injection=True, priors={"theta_j": 0.2, "e_inj_ratio": 4})
    np.testing.assert_allclose(injected, 5 * (1 - math.cos(0.2)))
    share = quad(lambda x: math.exp(-((x / 0.1) ** 2) / 2) * math.sin(x), 0, 1)[0]
    np.testing.assert_allclose(ratio(jet="gaussian", priors={"theta_c": 0.1}), share, rtol=5e-3)
    assert "e_jet" not in prior_for(jet="sphere").derived


def test_a_parameter_may_share_anothers_value_until_it_gets_its_own(monkeypatch):
    monkeypatch.setitem(PARAMETERS, "n_floor", replace(PARAMETERS["n_floor"], shares="n0"))
    prior = prior_for(density_floor=True)
    burst = prior.afterglow(prior.sample(np.random.default_rng(0), 5))
    assert "n_floor" not in prior.names and (burst.n_floor == burst.n0).all()
    assert "n_floor" in prior_for(density_floor=True, priors={"n_floor": "free"}).names
