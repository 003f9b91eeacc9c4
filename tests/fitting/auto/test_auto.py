"""An unattended fit, from the command to its folder, on a burst with a known plateau and flare."""

import csv
import json

import numpy as np
import pytest

import tevglow as tg
from tevglow.cli import main
from tevglow.fitting.auto.selection import choose_model
from tevglow.fitting.batch.job import Job, run_job
from tevglow.fitting.config import load_config
from tevglow.fitting.fit import fit_problem
from tevglow.fitting.forward.emission import Emission
from tevglow.fitting.forward.mock import observe
from tevglow.fitting.problem import Problem
from tevglow.observations.output import to_csv
from tevglow.outputs.batch_folder import write_burst_result

KNOWN = {"gamma0": 400.0, "n0": 1.0, "k": 0.0, "eps_e": 0.05, "eps_b": 1e-3}
QUICK = {"z": 1.0, "jet": "sphere", "priors": KNOWN, "min_ess": 100, "n_exact": 100, "scatter": 0}
T, NU = np.tile(np.geomspace(100, 3e5, 70), 2), np.repeat([5e14, 2.4e17], 70)
FLARE = 10 * (NU > 1e16) * np.exp(-0.5 * (np.log(T / 500) / 0.17) ** 2)


def observed(factor=1.0, **effects):
    burst = tg.Afterglow(e_iso=2e52, p=2.3, z=1.0, **KNOWN, **effects)
    flux = tg.Solver("kinetic", radiative=True).nu_f_nu(burst, T, NU) * factor
    plan = tg.Dataset.from_arrays(t=T, nu=NU, value=1, error=1)
    return observe(plan, flux, 0.08 * flux, np.random.default_rng(1))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("auto")
    (home / "burst.csv").write_text(to_csv(observed(1 + FLARE, injection=tg.Injection(4e53, 1e4))))
    flags = ["--z=1", "--jet=sphere", "--min-ess=100", "--n-exact=100", "--scatter=0"]
    flags += [f"--prior={name}={value}" for name, value in KNOWN.items()]
    assert main(["fit", str(home / "burst.csv"), "--auto", *flags, "--out", str(home / "out")]) == 0
    return home / "out"


def test_it_finds_the_plateau_and_the_flare(folder):
    summary, result = json.loads((folder / "summary.json").read_text()), tg.load_result(folder)
    assert summary["status"] == "ok" and "injection" in summary["effects"]
    assert summary["parameters"]["t_inj"]["median"] == pytest.approx(1e4, rel=0.3)
    assert summary["parameters"]["p"]["median"] == pytest.approx(2.3, abs=0.05)
    (flare,) = summary["set_aside"]
    assert flare["band"] == "xray" and 200 < flare["start"] < 400 and 650 < flare["stop"] < 1500
    assert summary["n_set_aside"] == len(result.set_aside) == T.size - summary["n_data"]
    first, chosen = summary["models_tried"][0], result.decisions.chosen
    assert chosen.log_evidence > first["log_evidence"] + 3
    assert "sharpness" in result.names


def test_a_trial_has_the_evidence_of_a_full_fit_with_the_strict_misfit(folder):
    result = tg.load_result(folder)
    strict = Problem(result.table, result.options, strict=True)
    full = fit_problem(strict, Emission.for_options(result.options))
    assert result.decisions.chosen.log_evidence == pytest.approx(full.log_evidence, abs=1)


def test_points_set_aside_keep_their_model_and_are_listed(folder):
    with open(folder / "points.csv") as file:
        rows = sorted(csv.DictReader(file), key=lambda row: int(row["row"]))
    ratio = np.array([float(row["value"]) / float(row["model"]) for row in rows])
    np.testing.assert_allclose(ratio, 1 + FLARE, rtol=0.3)
    assert {row["reason"] for row in rows} == {"", "set aside: flare"}
    page = (folder / "report.html").read_text()
    assert "--keep xray:" in page and "blast wave + injection" in page and "Gaussian process" in page


def test_its_fit_toml_leaves_nothing_to_decide(folder):
    config, result = load_config(folder / "fit.toml"), tg.load_result(folder)
    again = choose_model(config.read_data(), config.options)
    assert again.decisions is None and again.problem.options == result.options
    assert again.problem.prior == result.prior and len(again.problem.data) == len(result.data)


def test_a_batch_adds_nothing_to_a_plain_burst_and_records_that():
    options = tg.FitOptions.from_dict(QUICK | {"auto": True})
    answer = run_job(Job("a", "a", observed(), options, None, 1, write_burst_result, lambda *_: None))
    assert answer.outcome.status == "ok" and answer.outcome.numbers["n_set_aside"] == 0
    assert answer.outcome.numbers["effects"] == "radiative spreading"
    assert answer.decided["injection"] is False and answer.decided["priors"]["host_av"] in ("0", "0.0")


def test_stated_options_win():
    stated = dict.fromkeys(["injection", "supernova", "host_light", "density_floor", "spreading"], False)
    options = tg.FitOptions.from_dict(QUICK | stated | {"auto": True, "host_av": 0.1, "robust": True})
    problem = choose_model(observed(1 + FLARE), options.updated({"keep": "xray:0-inf"})).problem
    assert "radiative" in problem.options.effects and not set(stated) & set(problem.options.effects)
    assert not problem.options.smooth_misfit and problem.prior.fixed["host_av"] == 0.1
    assert problem.options.set_aside and len(problem.data) == T.size
    del stated["injection"]
    options = tg.FitOptions.from_dict(QUICK | stated | {"auto": True, "host_av": 0})
    assert choose_model(observed(), options.updated({"priors": {"q": 0}})).problem.options.injection
