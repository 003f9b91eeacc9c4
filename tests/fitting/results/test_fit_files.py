"""What a fit stores and exports, and the command that writes it."""

import errno
import json
import os
import runpy
import subprocess
import sys
import time
from dataclasses import fields, replace
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import tevglow as tg
from tevglow.cli import main
from tevglow.commands.demo import TRUTH
from tevglow.fitting.config import FitConfig, load_config
from tevglow.fitting.sampling.checkpoint import Checkpoint
from tevglow.fitting.sampling.emulator import Emulator
from tevglow.fitting.sampling.posterior import Work
from tevglow.observations.options import ReadOptions
from tevglow.outputs.fit_folder import write_fit_folder

FIXTURES = Path(__file__).parents[2] / "fixtures"


def test_a_saved_result_comes_back_whole(small_fit, tmp_path):
    small_fit.save(tmp_path / "result.h5")
    loaded = tg.load_result(tmp_path)
    assert loaded.summary() == small_fit.summary()
    for name in {item.name for item in fields(loaded)} - {"data"}:
        np.testing.assert_equal(getattr(loaded, name), getattr(small_fit, name))
    np.testing.assert_allclose(loaded.predict(exact=True)[0], small_fit.best_prediction)
    with pytest.raises(FileExistsError, match="overwrite"):
        small_fit.save(tmp_path / "result.h5")


def test_damaged_foreign_and_newer_results_are_refused(small_fit, tmp_path):
    path = tmp_path / "result.h5"
    small_fit.save(path)
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match="upgrade tevglow"):
        tg.load_result(path)
    for content in (whole[: len(whole) // 2], b"t,flux\n"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a tevglow result file"):
            tg.load_result(path)


def test_files_of_the_first_format_still_open():
    result = tg.load_result(FIXTURES / "result_v1.h5")
    assert result.names == ("e_iso", "eps_b", "p") and result.status == "ok" and len(result.data) == 12
    assert result.parameters["p"].median == pytest.approx(2.4, abs=0.05)
    assert load_config(FIXTURES / "fit_v1.toml").options == result.options


def open_checkpoint(name, identity=None):
    with h5py.File(FIXTURES / name) as file:
        identity = identity or json.loads(file.attrs["state"])["fit"]
    work, emulator = Work(1), Emulator.blank(np.ones(12), 3)
    return Checkpoint(FIXTURES / name, identity).load(np.random.default_rng(), work, emulator), work, emulator


@pytest.mark.parametrize("name", ["checkpoint_v1.h5", "checkpoint_v2.h5"])
def test_checkpoints_of_every_format_still_open(name):
    chains, work, emulator = open_checkpoint(name)
    assert np.isfinite(chains.mixture.log_density(chains.points[-1])).all() and work.spent > 0
    assert np.isfinite(emulator.network.levels(chains.points[-1])).all()
    assert open_checkpoint(name, "another fit")[0] is None


def test_a_first_checkpoint_with_many_axes_keeps_its_proposal():
    """The file also holds the densities that the first release found at its points."""
    chains = open_checkpoint("checkpoint_v1_12_axes.h5")[0]
    with h5py.File(FIXTURES / "checkpoint_v1_12_axes.h5") as file:
        np.testing.assert_allclose(chains.mixture.log_density(chains.points[-1]), file["expected"], atol=1e-3)


def test_files_of_the_second_format_still_open():
    result = tg.load_result(FIXTURES / "result_v2.h5")
    assert result.names == ("e_iso", "glow") and len(result.table) == len(result.data) + 1
    assert result.options.stated >= {"spreading", "jet"} and "electrons" not in result.options.stated
    assert load_config(FIXTURES / "fit_v2.toml").options == result.options
    np.testing.assert_allclose(result.for_plots().predict()[0], result.best_prediction, rtol=0.02)


def test_arviz_1_gets_its_groups_in_one_dictionary(small_fit, monkeypatch):
    def from_dict(data, *, dims=None):
        return data

    monkeypatch.setitem(sys.modules, "arviz", SimpleNamespace(from_dict=from_dict))
    groups = small_fit.to_arviz()
    assert groups["posterior"]["p"].shape == (1, small_fit.weights.size)
    np.testing.assert_array_equal(groups["walkers"]["p"], small_fit.chains["p"].T)
    np.testing.assert_array_equal(groups["observed_data"]["t"], small_fit.data.t)


def test_exports_hold_the_posterior(small_fit):
    pytest.importorskip("arviz")
    median, low, high = small_fit.parameters["p"]
    frame = small_fit.to_pandas()
    assert np.average(frame["p"], weights=frame["weight"]) == pytest.approx(median, abs=0.15 * (high - low))
    inference = small_fit.to_arviz()
    assert float(inference.posterior["p"].median()) == pytest.approx(median, abs=0.15 * (high - low))
    assert inference.walkers["p"].sizes["chain"] == 64
    samples = {"e_iso": np.linspace(1e53, 3e53, 200), "calibration:A_1%": np.linspace(0.9, 1.1, 200)}
    table = replace(small_fit, samples=samples, weights=np.ones(200)).to_latex()
    assert r"$E_\mathrm{iso}$ [erg] & $2.00^{+0.69}_{-0.69} \times 10^{53}$ \\" in table
    assert r"$c$ (A\_1\%) & $1.000^{+0.069}_{-0.069}$" in table


def test_a_configuration_round_trips_with_options_for_each_file(tmp_path):
    (tmp_path / "fit.toml").write_text(
        'z = 0.34\nt_min = "1 h"\ncalibrate = ["UVOT"]\n[priors]\nk = 0\np = "normal(2.3, 0.1)"\n'
        '[[files]]\npath = "xrt.qdp"\nunabsorbed_ratio = 1.3\n[[files]]\npath = "sub/radio.csv"\n'
    )
    config = load_config(tmp_path / "fit.toml")
    assert config.files == (
        (str(tmp_path / "xrt.qdp"), ReadOptions(t_min=3600, unabsorbed_ratio=1.3)),
        (str(tmp_path / "sub/radio.csv"), ReadOptions(t_min=3600)),
    )
    assert config.options.priors["p"] == tg.Normal(2.3, 0.1)
    (tmp_path / "again.toml").write_text(config.to_toml(tmp_path))
    assert load_config(tmp_path / "again.toml") == FitConfig(config.files, config.options)


def test_the_saved_configuration_repeats_the_fit(small_fit, assert_same_posterior, tmp_path, capsys):
    """A fit to arrays saves them to ten digits, so only the fit to that file repeats to the last bit."""
    write_fit_folder(small_fit, tmp_path / "0", report=False)
    for index in range(2):
        command = ["fit", f"{tmp_path}/{index}/fit.toml", "--out", f"{tmp_path}/{index + 1}", "--no-report"]
        assert main(command) == 0 and "status: ok" in capsys.readouterr().out
    assert_same_posterior(small_fit, tg.load_result(tmp_path / "1"))
    first, second = (json.loads((tmp_path / name / "summary.json").read_text()) for name in "12")
    assert set(second["parameters"]["p"]) == {"median", "low", "high"} and second["n_data"] == 12
    assert first == second

    assert main(command) == 2 and "--overwrite" in capsys.readouterr().err
    assert main([*command, "--overwrite", "--max-evaluations", "1000", "--min-ess", "5000"]) == 1
    assert "NOT CONVERGED" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("toml", "flags", "cause"),
    [
        ("", [], "redshift is missing"),
        ("z = ", [], "not valid TOML"),
        ("z = 1\njets = 'sphere'", [], "did you mean 'jet'"),
        ("format_version = 3", [], "upgrade tevglow"),
        ("z = 1", ["--prior", "k"], "NAME=PRIOR"),
        ("z = 1", ["--scatter", "-0.1"], "scatter must lie between"),
        ("z = 1", ["--ebl", "nobody"], "unknown ebl model"),
        ("z = 1", ["--t-min", "1e5"], "no rows are left"),
        ("z = 1", ["--surrogate", "absent.h5"], "absent.h5"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(toml, flags, cause, tmp_path, capsys):
    (tmp_path / "options.toml").write_text(toml)
    (tmp_path / "data.csv").write_text("time [s],frequency [Hz],flux [mJy],error [mJy]\n100,1e9,1,0.1\n")
    files = [str(tmp_path / name) for name in ("options.toml", "data.csv")]
    assert main(["fit", *files, "--out", str(tmp_path / "out"), *flags]) == 2
    message = capsys.readouterr().err
    assert cause in message and message.count("\n") == 1 and not (tmp_path / "out").exists()


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_keeps_what_is_finished_and_leaves_no_half_file(
    small_fit, tmp_path, monkeypatch, fault
):
    def failing_after(allowed):
        def fsync(descriptor):
            if not next(budget, False):
                raise fault

        budget = iter([True] * allowed)
        return fsync

    write_fit_folder(small_fit, tmp_path, report=False)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    newer = replace(small_fit, chi2=1.0)
    monkeypatch.setattr(os, "fsync", failing_after(0))
    with pytest.raises(type(fault)):
        write_fit_folder(newer, tmp_path, overwrite=True, report=False)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before

    monkeypatch.setattr(os, "fsync", failing_after(1))
    with pytest.raises(type(fault)):
        write_fit_folder(newer, tmp_path, overwrite=True, report=False)
    assert tg.load_result(tmp_path).chi2 == 1
    assert {path.name for path in tmp_path.iterdir()} == set(before) - {"summary.json"}


def test_a_killed_exact_fit_carries_on_from_its_checkpoint(small_fit, tmp_path, capsys):
    options = small_fit.options.updated({"exact": True})
    write_fit_folder(replace(small_fit, options=options), tmp_path / "first", report=False)
    command, out = ["fit", str(tmp_path / "first/fit.toml"), "--no-report", "--out"], tmp_path / "second"
    with subprocess.Popen([sys.executable, "-m", "tevglow", *command, str(out)]) as process:
        while not (out / "checkpoint.h5").exists() and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    assert [path.name for path in out.glob("[!.]*")] == ["checkpoint.h5"]
    assert main([*command, str(out)]) == 0 and "checkpoint.h5" in capsys.readouterr().err
    assert not (out / "checkpoint.h5").exists()
    resumed = tg.load_result(out)
    assert resumed.summary() == tg.fit(resumed.data, options=options).summary()


def test_the_demo_recovers_its_burst_and_writes_the_report(tmp_path):
    assert main(["demo", "--out", str(tmp_path)]) == 0 and (tmp_path / "report.html").is_file()
    result = tg.load_result(tmp_path)
    assert result.status == "ok" and result.ess >= 1000 and result.weights.size == 1000
    assert result.validation.n_exact >= 100 and result.validation.error_bound <= 0.1
    for name, value in TRUTH.items():
        assert 0.002 < result.weights @ (result.samples[name] < value) < 0.998, name


def test_grb_190114c_converges_and_validates(shared, tmp_path):
    flags = ["--z", "0.4245", "--jet", "sphere", "--no-absorption", "--scatter", "0", "--no-report"]
    assert main(["fit", str(shared / "data/GRB190114C/spectra.csv"), *flags, "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["converged"] and summary["validation"]["passed"] and summary["chi2"] <= 165


def test_the_dynesty_example_finds_its_burst():
    pytest.importorskip("dynesty")
    samples = runpy.run_path(str(Path(__file__).parents[3] / "examples/nested_sampling.py"))["samples"]
    assert abs(samples["p"].mean() - 2.4) < 3 * samples["p"].std() < 0.2
