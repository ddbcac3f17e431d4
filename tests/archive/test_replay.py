import contextlib
import csv
import sqlite3
import time

import numpy as np
import pytest
from scipy.io import wavfile

import receiver
from tests.frames import frame, matrix_of, measured
from tests.gate import Gate
from tests.processes import RX, run
from tests.support import ROOT, SMALL, Daemon

WINDOWS = [measured(seed) for seed in range(4)]
PROFILE = SMALL | {"deadline_s": 0.1, "sample_rate_hz": 8000}


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A running daemon; sensor 1 has sent window 0, half of 1, none of 2, and then 3 and 900."""
    with contextlib.closing(
        Daemon(tmp_path_factory.mktemp("live"), PROFILE, archive={"path": "a.db"})
    ) as rx:
        rx.start()
        sent = [(0, 1000), (1, 500), (3, 600), (3, 1000)]
        rx.push(
            [
                frame(WINDOWS[number][1][:size], window=number, scale=(10, 40))
                for number, size in sent
            ]
        )
        rx.published = {each.fields["window"]: each.samples for each in rx.results(4)}
        rx.between = time.time()
        rx.push([frame(WINDOWS[0][1], window=400, scale=(10, 40)), frame(WINDOWS[0][1], sensor=2)])
        rx.results(2)
        yield rx


def replay(rx, output, *flags):
    done = run(RX, "replay", "--config", rx.config, "--output", output, *flags)
    assert done.returncode == 0, done.stderr
    return done


def test_it_gives_the_live_results_with_gaps_marked(live, tmp_path):
    assert replay(live, tmp_path / "x.npy", "--sensor", 1).stderr == ""  # No bar, being no terminal
    windows = np.load(tmp_path / "x.npy")
    assert np.flatnonzero(~np.isnan(windows).all(axis=1)).tolist() == [0, 1, 3, 400]
    for number in (0, 1, 3):
        np.testing.assert_array_equal(windows[number], live.published[number])
    with (tmp_path / "x.npy.windows.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)][:5] == [
            "ok",
            "partial",
            "lost",
            "ok",
            "gap",
        ]


def test_csv_and_wav_over_a_time_range(live, tmp_path):
    expected = np.r_[live.published[0], live.published[1], np.full(100, np.nan), live.published[3]]
    replay(live, tmp_path / "x.csv", "--since", "1h", "--until", live.between)
    values = np.genfromtxt(tmp_path / "x.csv", delimiter=",", names=True)["value"]
    np.testing.assert_array_equal(values.astype(np.float32), expected.astype(np.float32))
    assert (
        "divided by 64"
        in replay(
            live, tmp_path / "x.wav", "--since", "2001-01-01T00:00Z", "--until", live.between
        ).stdout
    )
    with pytest.warns(wavfile.WavFileWarning):
        rate, samples = wavfile.read(tmp_path / "x.wav")
    assert rate == 8000
    np.testing.assert_array_equal(64 * samples, np.nan_to_num(expected))


def test_another_method_and_basis(live, tmp_path):
    replay(live, tmp_path / "x.npy", "--sensor", 2, "--method", "bayes", "--basis", "dct")
    expected = receiver.Decoder(matrix_of(), "bayes", basis="dct").decode(WINDOWS[0][1]).signal
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), [expected.astype(np.float32)])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "choose with --sensor: 1, 2"),
        (["--sensor", 3], "no window"),
        (["--sensor", 1, "--sparsity", 101], "from 1 to 100"),
        (["--sensor", 1, "-o", "x.mp3"], ".npy, .csv or .wav"),
        (["--sensor", 1, "-o", "absent/x.npy"], "cannot write"),
        (["--since", "yesterday"], "such as 2026"),
        (["--archive", "x.npy"], "not a database"),
    ],
)
def test_a_bad_request_is_named_and_leaves_the_old_output(live, tmp_path, flags, cause):
    (tmp_path / "x.npy").write_text("earlier work")
    done = run(RX, "replay", "--config", live.config, "-o", "x.npy", *flags, cwd=tmp_path)
    assert done.returncode
    assert cause in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier work"]


def test_the_archive_holds_the_matrix_and_knows_what_fell_back(daemon, tmp_path):
    np.save(tmp_path / "own.npy", np.random.default_rng(0).standard_normal((1000, 100)))
    own = {"signal_length": 100, "measurements": 1000, "matrix_file": "own.npy", "method": "bayes"}
    gate = Gate("bayes")
    decoding = {"workers": 1, "queue_windows": 4, "max_wait_s": 600}
    rx = daemon(own, gate=gate, archive={"path": "a.db"}, decoding=decoding)
    with gate.shut():
        rx.send("--windows", 1, "--sparsity", 3)
        gate.wait_for_a_decode()  # No later result can pass this one.
        rx.send("--windows", 39, "--sparsity", 3, "--flip-rate", 0.05)
        rx.wait_for(lambda status: status["queue_depth"] >= 8)  # More than may wait for the worker
    results = rx.results(40)
    assert {each.fields["fallback"] for each in results} == {False, True}
    (tmp_path / "own.npy").unlink()
    replay(rx, tmp_path / "x.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), [each.samples for each in results])


def test_an_archive_of_format_1_opens(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "a.db")) as archive:
        archive.executescript((ROOT / "tests" / "archive" / "format-1.sql").read_text())
    for sensor in (1, 2):  # One with a seed, and one with a stored matrix
        flags = ["--archive", tmp_path / "a.db", "--sensor", sensor, "-o", tmp_path / "x.npy"]
        assert run(RX, "replay", *flags).returncode == 0
        np.testing.assert_allclose(
            np.load(tmp_path / "x.npy"), [[5, 8, 5, 5], [5, 5, 5, 3]], atol=1e-5
        )
