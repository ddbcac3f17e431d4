"""Hadamard profiles through the commands: check, run, watch, status, linktest, replay, sweep."""

import json
import re

import numpy as np
import pytest
import yaml

from receiver import Encoder, Hadamard
from receiver.config.loader import load_config
from receiver.config.matrices import load_sensing
from receiver.config.schema import Profile
from receiver.errors import ConfigError
from receiver.protocol.encoder import normalise
from receiver.stream.profiles import LoadedProfile
from tests.processes import RX, SIM, run
from tests.support import FOLDED, write_config

LONG = FOLDED | {"signal_length": 65536, "measurements": 200_000}
VIBRATION = ("--source", "vibration", "--flip-rate", 0.1)


def snr_db(truths, results):
    errors = np.linalg.norm([each.samples for each in results] - truths, axis=1)
    return -20 * np.log10(errors / normalise(truths).norms).mean()


def test_live_results_are_archived_and_replay_exactly(daemon, tmp_path):
    rx = daemon(FOLDED | {"deadline_s": 0.2}, archive={"path": "archive.db"})
    rx.send(*VIBRATION, "--windows", 12, "--loss-rate", 0.05, "--truth", tmp_path / "sent.npy")
    results = sorted(rx.results(12), key=lambda each: each.fields["window"])
    assert snr_db(np.load(tmp_path / "sent.npy"), results) > 24
    assert {each.fields["status"] for each in results} == {"ok", "partial"}
    assert {(each.fields["rungs_used"], each.fields["rungs_sent"]) for each in results} == {(3, 3)}

    replay = (RX, "replay", "--config", rx.config, "--output", tmp_path / "again.npy")
    assert run(*replay).returncode == 0
    assert np.array_equal(np.load(tmp_path / "again.npy"), [each.samples for each in results])
    assert run(*replay, "--method", "history").returncode == 0
    assert np.isfinite(np.load(tmp_path / "again.npy")).all()


def test_an_operator_sees_that_folds_is_too_high(daemon):
    rx = daemon(FOLDED | {"folds": 10})
    done = run(SIM, "linktest", "--config", rx.config, *VIBRATION, "--windows", 5, "--json")
    report = json.loads(done.stdout)
    assert report["mean_rungs_used"] < report["rungs_sent"] - 2 == 9
    assert 0.5 < report["predicted_error"] / report["mean_error"] < 2
    assert re.search(r" \d/11  default", run(RX, "status", "--config", rx.config).stdout)


def test_a_sensor_with_other_folds_is_refused_by_name(daemon):
    rx = daemon(FOLDED)
    rx.push(Encoder(1, matrix=Hadamard(4000, 1000, 1, 3)).encode(np.arange(1000)))
    status = rx.wait_for(lambda status: status["input_unknown_matrix_frames"] == 8)
    assert "folds" in status["rejections"]["unknown_matrix"]


def test_long_windows_need_no_tables(daemon, tmp_path):
    rx = daemon(LONG, archive={"path": "archive.db"})
    rx.send(*VIBRATION, "--windows", 2, "--truth", tmp_path / "sent.npy")
    assert snr_db(np.load(tmp_path / "sent.npy"), rx.results(2)) > 24
    assert "no fallback" in rx.log
    said = run(RX, "check", "--config", rx.config).stdout
    assert "hadamard with 2 folds" in said
    assert "no fallback" in said
    assert "only bayes" in said
    output = tmp_path / "again.npy"
    done = run(RX, "replay", "--config", rx.config, "--method", "history", "--output", output)
    assert done.returncode == 1
    assert "history needs tables" in done.stderr


def test_the_counters_and_the_fallback_use_the_sign_rows(daemon):
    settings = FOLDED | {"basis": "identity", "sparsity": 3}
    profile = LoadedProfile("default", Profile(**settings), load_sensing(Profile(**settings)))
    profile.prepare_fallback()
    spikes = np.zeros(1000)
    spikes[[5, 400, 777]] = 3, -2, 2
    frames = Encoder(1, matrix=profile.sensing).encode(spikes, mean=0)
    bits = np.frombuffer(b"".join(each[48:] for each in frames).ljust(504, b"\0"), np.uint64)
    windows = profile.engine.observe(bits[None].copy(), profile.codebook.signs.all_rows[None])
    rows = profile.sensing.rungs == 0
    columns = profile.sensing.columns(profile.codebook.basis, slice(None))[:, rows]
    differing = (columns >= 0) != (profile.sensing.measure(spikes)[rows] > 0)
    assert np.array_equal(windows.hamming[0, :1000], differing.sum(axis=1))

    rx = daemon(settings | {"method": "history"})
    rx.push(frames)
    ((_, fields, samples),) = rx.results(1)
    assert (fields["status"], fields["bits_received"], fields["rungs_used"]) == ("ok", 4000, 1)
    fallback = profile.fallback.recover(windows).coefficients[0]
    np.testing.assert_allclose(samples, fallback * fields["norm"], atol=1e-5)
    assert np.flatnonzero(samples).tolist() == [5, 400, 777]
    assert "history reads only the sign rows" in rx.log


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"matrix": "gaussian"}, "folds: only a hadamard matrix has folds"),
        ({"matrix": "hadamrd"}, "hadamard"),
        ({"folds": 13}, "folds: .*0 to 12"),
        ({"matrix_seed": None, "matrix_file": "a.npy"}, "matrix_file: a hadamard matrix comes"),
        (LONG | {"method": "history", "sparsity": 5}, "method: history needs tables"),
        (LONG | {"matrix": "gaussian", "folds": 0}, "or 'matrix: hadamard'"),
    ],
)
def test_a_profile_that_cannot_work_is_refused(tmp_path, changes, complaint):
    path, _ = write_config(tmp_path, FOLDED | changes)
    with pytest.raises(ConfigError, match=complaint):
        load_config(path)


def test_the_profile_that_sweep_chooses_keeps_a_weak_tone(daemon, tmp_path):
    steps = np.arange(8000)
    weak = 10**-1.5 * np.sin(1.234 * steps)
    np.save(tmp_path / "pump.npy", np.sin(0.0467 * steps) + weak)
    recording = ("--input", tmp_path / "pump.npy", "--flip-rate", 0.1)
    sizing = ("--bases", "dct", "--no-figures", "--output", tmp_path)
    fewer_budgets = {"transmitter_sim.sweep.budgets._BITS_A_SAMPLE": (0.5, 1, 2, 4)}
    said = run(SIM, "sweep", *recording, *sizing, constants=fewer_budgets).stdout
    profile = yaml.safe_load(re.search(r"profiles:\n(  .*\n)+", said)[0])["profiles"]["default"]
    assert (profile["folds"], profile["design_flip_rate"]) == ("auto", 0.1)
    assert "but a weak spectral line comes back" in said
    cheapest = run(
        SIM, "sweep", *recording, *sizing, "--target-snr", 15, constants=fewer_budgets
    ).stdout
    assert int(re.search(r"use M = (\d+)", cheapest)[1]) < profile["measurements"]
    assert f"at M = {profile['measurements']} and {profile['folds']} folds." in cheapest

    rx = daemon(profile)
    rx.send(*recording)
    recovered = np.concatenate([each.samples for each in rx.results(8)])
    assert 20 * np.log10(recovered @ weak / (weak @ weak)) == pytest.approx(0, abs=2)
