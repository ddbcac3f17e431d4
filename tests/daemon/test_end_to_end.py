"""`onebit-sim send` to `onebit-rx run` to a plain subscriber."""

import os
import resource
import signal
from shlex import split

import numpy as np
import pytest
import zmq
from scipy.io import wavfile

import receiver
from tests.frames import frame, measured
from tests.problems import RECORDINGS
from tests.processes import RX, background, run
from tests.stream.rig import column
from tests.support import PAPER, SMALL, free_port, write_config

_, BITS = measured()


def errors(results, truth):
    return np.array(
        [np.linalg.norm(each.samples - truth[each.fields["window"]]) for each in results]
    )


@pytest.mark.parametrize(
    ("changes", "low", "high"),
    [({}, 0.108, 0.124), ({"method": "bayes", "sparsity": None}, 0, 0.010)],
)
def test_the_papers_setting(daemon, tmp_path, changes, low, high):
    rx = daemon(PAPER | changes, decoding={"max_wait_s": 600})  # However slow, no fallback
    rx.send("--sensor", 7, "--windows", 300, "--flip-rate", 0.1, "--truth", tmp_path / "x.npy")
    results = rx.results(300)
    assert {each.topic for each in results} == {b"signal/7/"}
    assert column(results, "window", "sequence", "status", "fallback") == [
        (n, n, "ok", False) for n in range(300)
    ]
    assert low < errors(results, np.load(tmp_path / "x.npy")).mean() < high
    assert np.mean(column(results, "flip_rate")) == pytest.approx(0.1, abs=0.005)


def test_the_recordings_come_back_in_their_own_units(daemon, shared, tmp_path):
    rx = daemon(PAPER | {"basis": "dct", "sparsity": 25})
    snr_db = {}
    for name in RECORDINGS:
        totals = rx.send(
            "--input", shared / "recordings" / name, "--flip-rate", 0.1, "--truth", tmp_path / name
        )
        results = rx.results(totals["windows"])
        truth = np.load(tmp_path / name)
        assert set(column(results, "status", "units")) == {("ok", "sensor")}
        spread = np.linalg.norm(truth - truth.mean(axis=1, keepdims=True), axis=1)
        snr_db[name] = np.median(20 * np.log10(spread / errors(results, truth)))
    assert snr_db["flute.wav"] >= 10
    assert min(snr_db.values()) > 1.5
    flute = wavfile.read(shared / "recordings" / "flute.wav")[1]
    np.testing.assert_array_equal(np.load(tmp_path / "flute.wav").ravel()[: flute.size], flute)


def test_many_sensors_and_profiles_through_a_bad_channel(daemon, tmp_path):
    np.save(tmp_path / "own.npy", np.random.default_rng(0).standard_normal((777, 60)))
    own = {
        "signal_length": 60,
        "measurements": 777,
        "matrix_file": "own.npy",
        "method": "bayes",
        "basis": "db2",
    }
    rx = daemon(profiles={"default": SMALL, "own": own})
    faults = split("--frame-bits 37 --loss-rate 0.02 --duplicate-rate 0.2 --reorder-rate 0.5")
    faults += ["--flip-rate", 0.05]
    sent = 0
    for profile, first in (("default", 0), ("own", 5)):
        flags = split(f"--profile {profile} --sensor {first} --sensors 5 --windows 8 --sparsity 3")
        sent += rx.send(*faults, *flags, "--truth", tmp_path / profile)["sent_frames"]
    results = rx.results(80)
    assert len(set(column(results, "sensor", "window"))) == 80
    assert set(column(results, "status")) == {"ok", "partial"}
    for each in results:
        truth = np.load(tmp_path / each.fields["profile"])[each.fields["sensor"] % 5]
        assert errors([each], truth) < 0.35
    status = rx.wait_for(lambda status: status["output_windows"] == 80)
    assert (
        status["input_frames"]
        == sent
        == status["input_used_frames"] + status["input_duplicate_frames"]
    )


def test_every_message_is_counted_under_one_cause(daemon):
    limits = {"sensors": 1, "frame_bytes": 1024, "open_windows": 1}  # So window 1 is forgotten
    rx = daemon(SMALL | {"deadline_s": 0.05}, limits=limits)
    good = frame(BITS)
    sender = rx.push([good, frame(BITS[:10], window=1), frame(BITS[:10], window=2)])
    assert column(rx.results(3), "status") == ["ok", "lost", "lost"]
    sender.send_multipart([good, good, good])
    wrong_matrix = receiver.Encoder(1, signal_length=100, measurements=1000, matrix_seed=3).encode(
        range(100)
    )[0]
    for message in (
        b"",
        good[:20] + b"?" + good[21:],
        frame([1], version=2),
        wrong_matrix,
        good,
        frame(BITS, window=1),
        frame(BITS, sensor=2),
        bytes(2000),
    ):
        sender.send(message)
    status = rx.wait_for(lambda status: status["input_frames"] == 12)
    expected = {
        "used": 3,
        "malformed": 2,
        "bad_checksum": 1,
        "unknown_version": 1,
        "unknown_matrix": 1,
        "duplicate": 1,
        "late": 1,
        "over_limit": 2,
    }
    assert {name: status[f"input_{name}_frames"] for name in expected} == expected
    assert "no profile has the matrix fingerprint" in rx.log
    assert rx.results_so_far() == []


def test_an_enormous_message_costs_only_its_connection(daemon):
    rx = daemon()
    sender = rx.push([bytes(1 << 20)])
    rx.wait_for(lambda status: status["input_disconnections"] == 1)
    sender.send(frame(BITS))
    assert column(rx.results(1), "status") == ["ok"]


@pytest.mark.parametrize(
    ("number", "method"), [(signal.SIGTERM, "history"), (signal.SIGINT, "bayes")]
)
def test_a_signal_finishes_the_open_windows(daemon, tmp_path, number, method):
    rx = daemon(SMALL | {"deadline_s": 600, "method": method}, archive={"path": "a.db"})
    rx.push([frame(BITS[:600]), frame(BITS[:10], window=1)])
    rx.wait_for(lambda status: status["open_windows"] == 2)
    rx.process.send_signal(number)
    assert rx.process.wait(30) == 0
    assert column(rx.results(2), "window", "status") == [(0, "partial"), (1, "lost")]


def test_it_exits_even_though_a_subscriber_never_reads(daemon):
    rx = daemon(PAPER)
    deaf = rx.context.socket(zmq.SUB)
    deaf.rcvhwm = 1
    deaf.subscribe(b"")
    deaf.connect(rx.publish)
    assert deaf.poll(30_000)
    rx.send("--windows", 4000, "--distinct", 10)
    assert len(rx.results(4000)) == 4000
    rx.process.terminate()
    assert rx.process.wait(30) == 0


def test_topics_keep_sensor_1_from_sensor_10(daemon):
    rx = daemon()
    rx.subscriber.unsubscribe(b"signal/")
    rx.subscriber.subscribe(b"signal/1/")
    rx.wait_for(lambda status: status["uptime_s"] > 1.5)
    rx.push([frame(BITS, sensor=10), frame(BITS, sensor=1)])
    assert column(rx.results(1), "sensor") == [1]


def test_ipv6_and_ipc(daemon, tmp_path_factory):
    try:
        port = free_port("::1")
    except OSError:
        port = None
    ingest = f"tcp://[::1]:{port}" if port else f"tcp://localhost:{free_port()}"
    rx = daemon(
        ingest={"bind": ingest}, publish={"bind": f"ipc://{tmp_path_factory.mktemp('s')}/out"}
    )
    rx.send("--windows", 1)
    assert column(rx.results(1), "status") == ["ok"]


def test_an_address_or_path_in_use_is_refused(daemon, tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    rx = daemon(publish={"bind": f"ipc://{folder}/out"})
    (folder / "notes").write_text("keep me")
    for bind, cause in (
        (rx.ingest, "in use"),
        (rx.publish, "listening"),
        (f"ipc://{folder}/notes", "not a socket"),
    ):
        done = run(RX, "run", "--config", write_config(folder, ingest={"bind": bind})[0])
        assert done.returncode == 1
        assert cause in done.stderr
    assert (folder / "notes").read_text() == "keep me"


def test_a_thousand_connections(daemon):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    rx = daemon(prefix=["sh", "-c", 'ulimit -Sn 256; exec "$@"', "sh"])
    for sensor in range(1000):
        rx.push([frame(BITS, sensor=sensor)])
    assert sorted(column(rx.results(1000), "sensor")) == list(range(1000))


def test_a_signal_while_it_compiles_ends_it_at_once(tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with background(
        RX, "run", "--config", write_config(tmp_path)[0], env=cold, fresh=True
    ) as process:
        assert "starting" in process.stderr.readline()
        assert "compiling kernels: 0 of" in process.stderr.readline()
        process.terminate()
        assert process.wait(60) == 0
        # The pipe closes only once the compiling workers have ended too.
        assert all("compiling kernels" in line for line in process.stderr)
