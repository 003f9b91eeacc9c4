import numpy as np
import pytest
from scipy import stats

import tevglow as tg
from tevglow.fitting.forecasting.inputs import informed_options
from tevglow.fitting.forward.host import HOST_BRIGHTNESS, HOST_SLOPE
from tevglow.fitting.population.named import PopulationPrior, load_prior
from tevglow.fitting.priors.coordinates import Coordinates
from tevglow.fitting.priors.distributions import parse_prior
from tevglow.fitting.priors.joint import build_prior
from tevglow.fitting.priors.nuisance import MISFIT

PLATEAUS = "sometimes(0.4, 5, 0.5, 0.01, 300)"
PRIOR = PopulationPrior(
    {"injection": True, "spreading": True, "smooth_misfit": True, "find_flares": True}
    | {
        "priors": {"e_inj_ratio": PLATEAUS, "theta_j": "lognormal(0.1, 0.3)", "misfit": "lognormal(0.1, 0.3)"}
    },
    "some bursts",
)


def informed(population=PRIOR, **stated):
    options = tg.FitOptions.from_dict(stated)
    return informed_options(options, options, population=population)


def test_an_occasional_effect_has_its_share_of_the_prior():
    prior = parse_prior(PLATEAUS)
    draws = prior.quantile((np.arange(4000) + 0.5) / 4000)
    assert np.mean(draws > 0.1) == pytest.approx(0.4, abs=1e-3) and parse_prior(str(prior)) == prior
    assert stats.kstest(np.log10(draws[draws > 0.1] / 5) / 0.5, "norm").statistic < 0.005
    x = np.geomspace(0.01, 300, 20_001)
    assert np.cumsum(np.exp(prior.log_density(x)) * np.gradient(x)) == pytest.approx(prior.cdf(x), abs=1e-3)


def test_a_population_brings_its_model_and_stated_options_win():
    usual = informed()
    assert usual.effects == ("spreading", "injection") and usual.electrons == "kinetic" and usual.find_flares
    assert set(usual.priors) == {"e_inj_ratio", "theta_j", "misfit", "z"}
    own = informed(injection=False, jet="gaussian", robust=True)
    assert own.effects == ("spreading",) and not own.smooth_misfit and set(own.priors) == {"z"}
    assert informed(electrons="steady").effects == ()
    assert "e_inj" in build_prior(informed(priors={"e_inj": "loguniform(1e51, 1e54)"}, robust=True)).free


def test_its_correlations_hold_only_between_priors_that_it_sets():
    pairs = ("e_iso theta_j -0.5", "e_inj_ratio theta_j 0.2")
    priors = PRIOR.settings["priors"] | {"e_iso": "lognormal(1e53, 1)"}
    joined = PopulationPrior(PRIOR.settings | {"priors": priors, "correlations": pairs}, "some bursts")
    assert informed(joined).correlations == pairs
    assert informed(joined, priors={"e_iso": "lognormal(1e52, 0.1)"}).correlations == pairs[1:]
    assert informed(joined, injection=False).correlations == pairs[:1]
    assert informed(joined, correlations=[]).correlations == ()
    plain = tg.FitOptions()
    assert informed_options(plain, plain, 1e53, population=joined).correlations == pairs[1:]


def test_auto_averages_over_plateaus_unless_told_otherwise():
    assert informed(None, auto=True).injection and not informed(None, auto=True, injection=False).injection


def test_a_fit_that_already_has_the_population_is_not_repeated():
    fitted = informed().updated({"find_flares": False})
    assert informed_options(fitted, tg.FitOptions(), population=PRIOR) == fitted


def test_a_prior_is_read_from_its_file_and_other_files_are_refused(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(PRIOR.to_toml())
    assert load_prior(path) == PRIOR
    for old, new, cause in (
        ("version = 1", "version = 9", "version 9"),
        ("tevglow prior", "", "lacks format"),
    ):
        path.write_text(PRIOR.to_toml().replace(old, new))
        with pytest.raises(ValueError, match=cause):
            load_prior(path)
    with pytest.raises(FileNotFoundError, match="no population swfit"):
        load_prior("swfit")


def test_a_populations_density_keeps_its_link_to_k_and_is_normalised():
    prior = build_prior(tg.FitOptions(priors={"z": 1, "n0": "medium(30, 1, 1e-6, 1e3)"}))
    rng, coordinates = np.random.default_rng(0), Coordinates(prior)
    draws = prior.sample(rng, 20_000)
    assert (draws["n0"] <= 10 ** (3 - draws["k"])).all()
    log_prior, values = coordinates.prior_and_values(rng.random((20_000, len(prior.names))))
    assert np.exp(log_prior).mean() == pytest.approx(1, abs=0.03)
    for name in ("k", "n0"):
        assert np.average(values[name], weights=np.exp(log_prior)) == pytest.approx(
            draws[name].mean(), rel=0.07
        )


def test_the_shipped_prior_allows_for_plateaus_and_states_its_selection():
    swift = load_prior("swift")
    options = informed(swift, z=1)
    prior = build_prior(options, [MISFIT, HOST_BRIGHTNESS, HOST_SLOPE])
    draws = prior.sample(np.random.default_rng(0), 100)
    assert "not corrected" in swift.selection and 0.1 < np.mean(draws["e_inj_ratio"] > 0.1) < 0.9
    assert prior.n0_follows_k and options.smooth_misfit and options.electrons == "kinetic"


HOSTS = PopulationPrior(
    {"host_light": True, "priors": {"host_brightness": "lognormal(1e-28, 0.05)", "host_slope": 0}}, "hosts"
)


def test_a_populations_host_gives_way_to_the_users():
    assert informed(HOSTS).host_light and "host_brightness" in informed(HOSTS).priors
    for own in (informed(HOSTS, host_light=False), informed(HOSTS, host_flux=["r"])):
        assert not own.host_light and set(own.priors) == {"z"}


@pytest.mark.parametrize("nu, subtracted", [(2.4e17, False), (4.8e14, True)])
def test_the_ranges_hold_the_host_unless_it_is_subtracted_and_a_detection_never_does(nu, subtracted):
    known = {"gamma0": 300, "n0": 0.3, "k": 0, "eps_e": 0.1, "eps_b": 1e-3, "p": 2.3}
    t = np.geomspace(100, 3000, 4)
    flux = tg.Solver().nu_f_nu(tg.Afterglow(e_iso=1e52, z=1, **known), t, nu)
    data = tg.Dataset.from_arrays(t=t, nu=nu, value=flux, error=0.1 * flux, host_subtracted=subtracted)
    asked = {"bands": ["r [uJy]", "xrt"], "times": [3e7], "limit": {"r [uJy]": "5 uJy"}, "model_error": 0}
    made = tg.forecast(
        data, z=1, priors=known, jet="sphere", scatter=0, min_ess=100, population=HOSTS, **asked
    )
    optical, xray = (band.predictions[0] for band in made.bands)
    assert optical.median - optical.model_only.median == pytest.approx(0 if subtracted else 10, abs=0.5)
    assert optical.probability == 0 and xray.median == pytest.approx(xray.model_only.median)
    assert ("host_light" in [note.code for note in made.notes]) != subtracted


def test_an_occasional_extinction_is_sampled_in_its_logarithm():
    prior = build_prior(tg.FitOptions(priors={"z": 1, "host_av": "sometimes(0.7, 0.4, 0.4, 0.003, 5)"}))
    points = np.random.default_rng(0).random((20_000, len(prior.names)))
    log_prior, values = Coordinates(prior).prior_and_values(points)
    absent = values["host_av"] < 0.03
    assert absent.mean() > 0.25 and np.exp(log_prior) @ absent / absent.size == pytest.approx(0.3, abs=0.02)
