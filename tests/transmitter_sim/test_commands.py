"""`send`, `linktest`, `demo` and `sweep`."""

import csv
import json
import os
import re
import signal
import sys
from shlex import split

import numpy as np
import pytest
import zmq
from scipy.io import wavfile

from receiver.config.loader import load_config
from tests.gate import Gate
from tests.processes import RX, SIM, background, run
from tests.support import SMALL, write_config
from transmitter_sim.sweep.budgets import BudgetPlan, run_budget
from transmitter_sim.sweep.trials import Trials


@pytest.fixture
def sink(tmp_path):
    """Runs `send` against a bare socket, and returns the outcome and the frames."""
    config, settings = write_config(tmp_path)
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.rcvhwm = 0
        socket.rcvtimeo = 30_000
        socket.bind(settings["ingest"]["bind"])

        def send(*flags):
            done = run(SIM, "send", "--config", config, "--json", *flags, cwd=tmp_path)
            count = json.loads(done.stdout)["sent_frames"] if done.returncode == 0 else 0
            return done, [socket.recv() for _ in range(count)]

        yield send


@pytest.mark.parametrize("source", ["sparse", "vibration"])
def test_a_seed_repeats_signals_and_faults_paced_or_not_but_each_run_is_a_new_boot(sink, source):
    flags = split(f"--source {source} --windows 20 --sensors 3 --flip-rate 0.1 --burst-rate 0.01")
    flags += split("--loss-rate 0.1 --duplicate-rate 0.1 --reorder-rate 0.2")
    runs = [
        sink(*flags, *more)[1]
        for more in (["--seed", 5], ["--seed", 5, "--rate", 1000], ["--seed", 6])
    ]
    first, paced, other = (
        [each[4:8] + each[12:28] + each[48:] for each in frames] for frames in runs
    )
    assert first == paced != other
    assert len({each[8:12] for frames in runs for each in frames}) == 3


def test_pacing_spreads_the_windows(sink):
    frames = sink("--windows", 6, "--rate", 20)[1]
    first, last = (int.from_bytes(each[28:36], "little") for each in (frames[0], frames[-1]))
    assert last - first > 190_000


def test_a_short_last_window_is_padded_and_reported(sink, tmp_path):
    samples = np.random.default_rng(0).normal(50, 3, 230)
    np.save(tmp_path / "in.npy", samples)
    done, frames = sink("--input", "in.npy", "--truth", "truth.npy", "--windows", 9)
    assert "last window has 30 samples" in done.stderr
    assert "only 3 windows" in done.stderr
    assert len(frames) == 6
    np.testing.assert_allclose(
        np.load(tmp_path / "truth.npy"), np.r_[samples, [samples[200:].mean()] * 70].reshape(3, 100)
    )
    assert len(sink("--input", "in.npy", "--windows", 9, "--loop")[1]) == 18


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--flip-rate", 1.5], "from 0.0 to 1.0"),
        (["--flip-rate", "nan"], "from 0.0 to 1.0"),
        (["--windows", 0], "whole number"),
        (["--input", "absent.wav"], "No such file"),
        (["--input", "."], "not a regular file"),
        (["--column", "x"], "--input"),
        (["--profile", "defualt"], "did you mean 'default'"),
        (["--sensor", 2**32 - 1, "--sensors", 2], "ids end"),
        (["--sparsity", 101], "100 samples"),
        (["--realtime"], "sample rate"),
        (["--truth", "config.yaml"], "also an input"),
        (["--connect", "localhost"], "tcp://HOST:PORT"),
    ],
)
def test_bad_flags_are_named(sink, flags, cause):
    done, _ = sink(*flags)
    assert done.returncode
    assert cause in done.stderr


def test_without_a_receiver_it_says_so_and_writes_nothing(tmp_path):
    config, _ = write_config(tmp_path)
    done = run(SIM, "send", "--config", config, "--timeout", 0.2, "--truth", tmp_path / "x.npy")
    assert (done.returncode, "no receiver answered" in done.stderr) == (1, True)
    assert [path.name for path in tmp_path.iterdir()] == ["config.yaml"]


def test_a_receiver_that_goes_away_for_good_is_a_failure(daemon):
    rx = daemon()
    with background(
        SIM, "send", "--config", rx.config, "--windows", 10**8, "--outage", 0.5
    ) as sender:
        rx.results(1)
        rx.process.kill()
        assert (sender.wait(60), "not delivered" in sender.stderr.read()) == (1, True)


def test_linktest_reports_and_judges(daemon, tmp_path_factory):
    rx = daemon(SMALL | {"deadline_s": 0.2})
    flags = split("--windows 30 --rate 200 --flip-rate 0.1")
    linktest = [SIM, "linktest", "--config", rx.config, *flags]
    thresholds = split("--min-delivered 1 --max-error 0.3 --max-latency-ms 60000")
    done = run(*linktest, "--sensors", 2, "--json", *thresholds)
    report = json.loads(done.stdout)
    assert (done.returncode, report["windows_delivered"], report["passed"]) == (0, 60, True)
    assert report["reported_flip_rate"] == pytest.approx(report["true_flip_rate"], abs=0.02)
    assert 0 < report["latency_p50_ms"] <= report["latency_p90_ms"] <= report["latency_p99_ms"]

    done = run(*linktest, "--loss-rate", 0.6, "--min-delivered", 0.9, "--max-error", 0.001)
    assert (done.returncode, re.findall(r"MISSED: (\w+)", done.stdout)) == (
        1,
        ["delivered_fraction", "mean_error"],
    )
    sockets = {name: rx.settings[name] for name in ("ingest", "publish")}
    mismatched, _ = write_config(
        tmp_path_factory.mktemp("other"), SMALL | {"matrix_seed": 5, "deadline_s": 0.1}, **sockets
    )
    done = run(SIM, "linktest", "--config", mismatched, "--windows", 2)
    assert (done.returncode, "no window was delivered" in done.stdout) == (1, True)


def test_the_demo_shows_both_methods(tmp_path):
    done = run(SIM, "demo", "--windows", 20, cwd=tmp_path)
    errors = [
        float(each) for each in re.findall(r"(?:history|bayes) +20/20 +([\d.]+)", done.stdout)
    ]
    assert (done.returncode, len(errors)) == (0, 4)
    assert errors[1] < errors[0] / 2
    assert errors[3] < 0.015 < errors[2] < 0.15


def test_the_demo_takes_a_recording_also_on_an_ascii_terminal(tmp_path):
    np.savetxt(tmp_path / "tone.csv", 9 + np.sin(np.arange(2500) / 7))
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = run(SIM, "demo", "--input", tmp_path / "tone.csv", env=ascii_only, fresh=True)
    assert re.search(r"bayes +3/3 +0\.0", done.stdout)
    assert "**" in done.stdout


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_papers_sweep(tmp_path):
    flags = split("--trials 2 --experiments time given_sparsity alpha")
    fewer_points = {
        "transmitter_sim.sweep.paper._MEASUREMENTS": (200, 4000),
        "transmitter_sim.sweep.paper._GIVEN_SPARSITIES": (1, 10),
    }
    done = run(SIM, "sweep", *flags, "-o", tmp_path, constants=fewer_points)
    rows = rows_of(tmp_path / "paper.csv")
    errors = {
        row["method"]: float(row["mean_error"]) for row in rows if row["experiment"] == "time"
    }
    assert (len(errors), min(errors, key=errors.get)) == (8, "bayes")
    assert "ms a window" in done.stdout
    told = {
        row["given_sparsity"]: float(row["mean_error"])
        for row in rows
        if row["method"] == "history"
    }
    assert told["1"] > 3 * told["10"]
    assert all(
        (tmp_path / name).read_bytes().startswith(b"\x89PNG")
        for name in ("errors.png", "alpha.png")
    )


def test_a_recordings_sweep_recommends_a_profile_that_loads(tmp_path):
    np.save(tmp_path / "in.npy", np.sin(np.arange(1000) / 3.3))
    flags = split("--signal-length 128 --bases identity dct")
    sweep = [SIM, "sweep", "--input", tmp_path / "in.npy", *flags, "-o", tmp_path]
    done = run(*sweep, "--target-snr", 14)
    reaching = [
        int(row["measurements"])
        for row in rows_of(tmp_path / "recording.csv")
        if row["method"] != "pcm" and float(row["median_snr_db"]) >= 14
    ]
    assert f"use M = {min(reaching)} " in done.stdout
    (tmp_path / "advised.yaml").write_text(re.search(r"profiles:\n(  .*\n)+", done.stdout)[0])
    assert run(RX, "check", "--config", tmp_path / "advised.yaml").returncode == 0
    assert (tmp_path / "recording.png").exists()
    clean = run(*sweep, *split("--target-snr 70 --flip-rate 0 --most-folds 0 --no-figures")).stdout
    assert "No budget reaches 70 dB" in clean
    assert "Plain PCM reaches it" in clean


def test_a_sweep_with_a_limit_on_folds_finds_the_best_number():
    noise = np.random.default_rng(0).standard_normal((8, 1024))
    tones = np.cos(np.pi * np.outer(np.arange(10, 18), np.arange(1024) + 0.5) / 1024)

    def best_folds(windows):
        plan = BudgetPlan(windows, ("dct",), 0.1, 0, "hadamard", most_folds=3, line_depth_db=30)
        return run_budget(plan, 1024)[0]["folds"]

    assert (best_folds(noise), best_folds(tones)) == (0, 3)


def test_pcm_has_the_textbook_snr():
    uniform = np.random.default_rng(0).uniform(-1, 1, (20, 500))
    truths = uniform / np.linalg.norm(uniform, axis=1, keepdims=True)
    assert Trials(truths, 4000, 0, np.random.SeedSequence(0)).score_pcm()[
        "median_snr_db"
    ] == pytest.approx(8 * 6.02, abs=0.3)


def test_linktest_fails_an_inverted_link_by_name(daemon):
    flags = split("--windows 10 --flip-rate 0.9 --max-flip-rate 0.2")
    done = run(SIM, "linktest", "--config", daemon().config, *flags)
    assert (done.returncode, "MISSED: the link is inverted" in done.stdout) == (1, True)


def test_linktest_reports_fallbacks(daemon):
    gate = Gate("bayes")
    rx = daemon(SMALL | {"method": "bayes"}, gate=gate, decoding={"workers": 1, "queue_windows": 4})
    with background(SIM, "linktest", "--config", rx.config, "--windows", 30, "--json") as test:
        with gate.shut():
            rx.wait_for_alarm("held back")
        report, warnings = test.communicate()
    assert json.loads(report)["windows_fallback"] > 0
    assert "overloaded" in warnings


@pytest.mark.parametrize("command", ["linktest", "send"])
def test_ctrl_c_leaves_a_summary_and_the_truth(daemon, tmp_path, command):
    rx = daemon()
    flags = ["--config", rx.config, "--windows", 10**5, "--rate", 50, "--sensors", 2, "--json"]
    flags += ["--truth", tmp_path / "x.npy"] if command == "send" else []
    with background(SIM, command, *flags) as process:
        results = rx.results(6)
        process.send_signal(signal.SIGINT)
        summary = json.loads(process.communicate()[0])
    assert process.returncode == 130
    count = summary["windows" if command == "send" else "windows_delivered"]
    results += rx.results(count - 6)
    assert rx.wait_for(lambda status: status["output_windows"] >= count)["output_windows"] == count
    if command == "send":
        truth = np.load(tmp_path / "x.npy")
        assert truth.shape == (2, count // 2, 100)
        assert np.linalg.norm(results[-1].samples - truth[1, -1]) < 0.2


def test_a_rate_that_differs_from_the_profiles_or_is_assumed_draws_a_warning(tmp_path):
    config, _ = write_config(tmp_path, SMALL | {"sample_rate_hz": 4000})
    samples = np.sin(np.arange(200))
    np.save(tmp_path / "bare.npy", samples)
    send = [SIM, "send", "--config", config, "--packets", tmp_path / "out", "--realtime", "--input"]
    assert (
        "warning: the recording states no sample rate" in run(*send, tmp_path / "bare.npy").stderr
    )
    for rate in (44100, 4000):
        wavfile.write(tmp_path / "a.wav", rate, samples)
        assert ("warning: " in run(*send, tmp_path / "a.wav").stderr) == (rate != 4000)


@pytest.mark.parametrize("source", ["sparse", "vibration"])
def test_a_simulated_signal_takes_the_given_rate(tmp_path, source):
    config, _ = write_config(tmp_path, SMALL | {"sample_rate_hz": 12000})
    send = [SIM, "send", "-c", config, "--packets", tmp_path / "out", "--source", source]
    assert run(*send, "--sample-rate", 12000).stderr == ""
    assert "the signal is at 8000 Hz" in run(*send, "--sample-rate", 8000).stderr


def test_send_says_when_the_config_will_scale_its_values(tmp_path):
    config, _ = write_config(tmp_path, sensors={1: {"unit": "g"}, 2: {"unit": "g", "scale": 0.001}})
    send = [SIM, "send", "-c", config, "--packets", tmp_path / "out", "--source", "vibration"]
    assert run(*send).stderr == ""
    assert "sensor 2's scale of 0.001" in run(*send, "--sensors", 3).stderr


def test_a_sweep_by_default_tries_only_m_and_ends_with_a_config_even_if_it_falls_short(tmp_path):
    np.save(tmp_path / "in.npy", np.random.default_rng(0).standard_normal(256))
    flags = split(
        "--input in.npy --signal-length 128 --sample-rate 50 --target-snr 99 --no-figures"
    )
    said = run(SIM, "sweep", *flags, "--no-figures", cwd=tmp_path).stdout
    rows = rows_of(tmp_path / "sweep" / "recording.csv")
    assert {(row["method"], row["basis"]) for row in rows} == {("bayes", "dct"), ("pcm", "")}
    (tmp_path / "advised.yaml").write_text(said[said.index("profiles:") :])
    config = load_config(tmp_path / "advised.yaml")
    profile = config.profiles["default"]
    assert (profile.measurements, profile.sample_rate_hz) == (16 * 128, 50)
    assert config.archive


def test_a_sweep_without_matplotlib_writes_its_table_and_states_the_rate(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, np.sin(0.3 * np.arange(300)))
    hidden = (
        "import sys, transmitter_sim.cli as c; sys.modules['matplotlib'] = None; exit(c.main())"
    )
    flags = split(
        "sweep --input a.wav --signal-length 100 --bases dct --most-folds 0 --target-snr 5"
    )
    done = run(sys.executable, "-c", hidden, *flags, cwd=tmp_path)
    assert (done.returncode, "no figures" in done.stderr, "%|" in done.stderr) == (0, True, False)
    assert "    sample_rate_hz: 8000" in done.stdout
    assert rows_of(tmp_path / "sweep" / "recording.csv")
