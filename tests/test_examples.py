"""The examples, built and run as their README says, against the real daemon."""

import os
import re
import sys

import numpy as np
import pytest
import zmq
import zmq.auth

from receiver import Encoder, Hadamard
from receiver.protocol.encoder import normalise
from tests.processes import RX, background, run
from tests.sensing.windows import awkward, lifelike
from tests.support import AUTO, PAPER, ROOT, SMALL, free_endpoint

EXAMPLES = ROOT / "examples"
TONAL = PAPER | {"basis": "dct", "method": "bayes", "sparsity": "auto"}
KEY_VARIABLES = ("ONEBIT_SERVER_KEY", "ONEBIT_PUBLIC_KEY", "ONEBIT_SECRET_KEY")


def build(folder, target, *variables, compiler="cc"):
    output = folder / target
    done = run(
        "make", "-C", EXAMPLES / "c", f"BUILD={folder}", f"CC={compiler}", *variables, output
    )
    assert done.returncode == 0, done.stderr
    return output


@pytest.fixture(scope="module")
def c_sender(tmp_path_factory):
    return build(tmp_path_factory.mktemp("build"), "sender")


@pytest.fixture
def send(c_sender, tmp_path):
    def send(samples, *arguments, keys=()):
        path = tmp_path / "samples.raw"
        np.asarray(samples, "<i2").tofile(path)
        env = {name: value for name, value in os.environ.items() if name not in KEY_VARIABLES}
        env.update(zip(KEY_VARIABLES, keys, strict=False))
        with path.open("rb") as stdin:
            return run(c_sender, *arguments, stdin=stdin, env=env)

    return send


def tones(count):
    steps = np.arange(count)
    return np.round(-7000 + 9000 * np.sin(0.3 * steps) + 4000 * np.sin(0.71 * steps))


def snr_db(truth, recovered):
    """Without credit for the mean, which travels in the header."""
    return 20 * np.log10(np.linalg.norm(truth - truth.mean()) / np.linalg.norm(truth - recovered))


def imported_packages(importtime_log):
    return set(re.findall(r"^import time:.*\| +(\w+)", importtime_log, re.MULTILINE))


@pytest.mark.needs("cc")
def test_selftest_passes_natively(tmp_path):
    done = run(build(tmp_path, "selftest"))
    assert (done.returncode, done.stdout) == (0, "selftest passed\n")


@pytest.mark.needs("aarch64")
def test_selftest_passes_on_aarch64(tmp_path):
    selftest = build(tmp_path, "selftest", "LDFLAGS=-static", compiler="aarch64-linux-gnu-gcc")
    done = run("qemu-aarch64", selftest)
    assert (done.returncode, done.stdout) == (0, "selftest passed\n")


@pytest.mark.needs("cc")
@pytest.mark.parametrize("target", ["onebit.o", "onebit_hadamard.o", "onebit_packet.o"])
def test_encoder_references_no_heap_function(tmp_path, target):
    # Unoptimised, so that the compiler cannot remove an allocation.
    listing = run("nm", "-u", build(tmp_path, target, "CFLAGS=-O0 -fno-stack-protector"))
    symbols = {line.split()[-1].lstrip("_") for line in listing.stdout.splitlines()}
    assert "memset" in symbols
    foreign = {name for name in symbols if not name.startswith("onebit_")}
    assert foreign <= {"memcpy", "memset", "sqrtf", "GLOBAL_OFFSET_TABLE_"}


@pytest.mark.parametrize(
    "numbers",
    [(700, 300, 2**32 - 1, 12), (9, 1, 5, 1), (999, 70_000, 2, 0), (256, 1, 5, "auto")],
)
def test_c_sender_gives_the_python_encoders_hadamard_bits(send, numbers):
    sensing = Hadamard(*numbers)
    windows = list(awkward(sensing).values())
    encoder = Encoder(7, matrix=sensing)
    expected = [frame for window in windows for frame in encoder.encode(window)]
    flags = [each for pair in zip(("-m", "-n", "-s", "-f"), numbers, strict=True) for each in pair]
    with zmq.Context() as context, context.socket(zmq.PULL) as receiver:
        receiver.rcvtimeo = 30_000
        receiver.bind(endpoint := free_endpoint())
        assert send(windows, *flags, endpoint, 7).returncode == 0
        for wanted in expected:
            frame = receiver.recv()
            assert (frame[12:28], frame[48:]) == (wanted[12:28], wanted[48:])


@pytest.mark.parametrize(
    ("m", "n", "percent"), [(4000, 1000, 10), (300, 35, 0), (9000, 600, 2), (20_000, 5000, 25)]
)
def test_c_sender_chooses_as_python_does_and_gives_its_bits_for_that_ladder(send, m, n, percent):
    sensing = Hadamard(m, n, 3, "auto", design_flip_rate=percent / 100)
    kinds = (awkward(sensing), *(lifelike(n, seed) for seed in range(4)))
    windows = [window for each in kinds for window in each.values()]
    flags = ("-m", m, "-n", n, "-s", 3, "-f", "auto", "-p", percent)
    with zmq.Context() as context, context.socket(zmq.PULL) as receiver:
        receiver.rcvtimeo = 30_000
        receiver.rcvhwm = 0
        receiver.bind(endpoint := free_endpoint())
        assert send(windows, *flags, endpoint, 7).returncode == 0
        payloads = [b"".join(receiver.recv()[48:] for _ in range(0, m, 512)) for _ in windows]
    packed = np.array([np.frombuffer(each, np.uint8) for each in payloads])
    bits = np.unpackbits(packed, axis=1, count=m, bitorder="little")
    ladders = np.argmax(
        (bits[:, None, sensing.number_rows] == sensing.number_bits).sum(axis=2), axis=1
    )
    unit = normalise(np.array(windows, float)).unit
    assert np.array_equal(bits, sensing.quantise(sensing.sensed(unit), ladders))
    # Its integers round otherwise, which can decide between two ladders that are as good.
    assert np.mean(ladders == sensing.choose_ladders(unit)) > 0.9
    assert len(set(ladders)) > 5


def test_c_sender_decodes_in_its_own_units_and_pads_the_last_window(send, daemon):
    rx = daemon(TONAL)
    samples = tones(2900)
    done = send(samples, rx.ingest, 4294967295)
    assert (done.returncode, done.stdout) == (0, "windows sent: 3\n")
    assert "padded the last window from 900 to 1000 samples" in done.stderr

    padded = np.append(samples, np.full(100, int(samples[2000:].mean()))).reshape(3, -1)
    results = rx.results(3)
    assert [result.fields["window"] for result in results] == [0, 1, 2]
    for truth, (_, fields, recovered) in zip(padded, results, strict=True):
        assert (fields["sensor"], fields["status"], fields["units"]) == (2**32 - 1, "ok", "sensor")
        assert fields["mean"] == pytest.approx(truth.mean())
        assert fields["norm"] == pytest.approx(np.linalg.norm(truth - truth.mean()))
        assert snr_db(truth, recovered) > 18

    assert send(samples[:1000], rx.ingest, 4294967295).returncode == 0
    assert rx.results(1)[0].fields["boot"] != results[0].fields["boot"]


def test_c_sender_takes_a_matrix_and_curve_keys(send, daemon, tmp_path):
    assert run(RX, "keygen", tmp_path / "server", tmp_path / "client").returncode == 0
    clients = {"client": {"public_key_file": "client.key"}}
    security = {"secret_key_file": "server.key_secret", "senders": clients, "subscribers": clients}
    rx = daemon(SMALL, key=tmp_path / "client.key_secret", security=security)
    server, _ = zmq.auth.load_certificate(tmp_path / "server.key")
    keys = [
        key.decode() for key in (server, *zmq.auth.load_certificate(tmp_path / "client.key_secret"))
    ]
    spikes = np.zeros(100)
    spikes[[5, 40, 77]] = 3000, -1000, -2000
    matrix = "-n", 100, "-m", 1000, "-s", 2

    assert send(spikes, *matrix, "-t", 200, rx.ingest, 3).returncode == 1
    assert send(spikes, *matrix, rx.ingest, 3, keys=keys[:2]).returncode == 2
    assert send(spikes, *matrix, rx.ingest, 3, keys=keys).returncode == 0
    assert snr_db(spikes, rx.results(1)[0].samples) > 15


@pytest.mark.parametrize("sample_count", [0, 1000])
def test_c_sender_fails_without_a_receiver(send, sample_count):
    endpoint = free_endpoint()
    done = send(tones(sample_count), "-t", 100, endpoint, 7)
    assert done.returncode == 1
    assert f"no receiver at {endpoint}" in done.stderr


def test_c_sender_fails_if_its_last_frames_cannot_leave(send, tmp_path_factory):
    endpoint = f"ipc://{tmp_path_factory.mktemp('ipc')}/in"  # Its buffers are smaller than TCP's
    with zmq.Context() as context, context.socket(zmq.PULL) as stalled:
        stalled.rcvhwm = 1
        stalled.bind(endpoint)
        # A window is 250 frames, so the kernel's buffer overflows before ZeroMQ's queue does.
        attempts = (
            send(np.zeros(windows), "-n", 1, "-m", 128000, "-t", 1000, endpoint, 7)
            for windows in range(1, 200)
        )
        first_failure = next(done for done in attempts if done.returncode)
    assert "the last frames did not leave" in first_failure.stderr


@pytest.mark.parametrize(
    ("options", "sensor", "complaint"),
    [
        ((), "4294967296", "SENSOR must be"),
        ((), "7x", "SENSOR must be"),
        (("-n", 0), "7", "N must be"),
        (("-m", 500001), "7", "M must be"),
        (("-s", -1), "7", "SEED must be"),
        (("-f", 13), "7", "FOLDS must be"),
        (("-x",), "7", "usage:"),
    ],
)
def test_c_sender_refuses_bad_arguments(send, options, sensor, complaint):
    done = send([], *options, free_endpoint(), sensor)
    assert done.returncode == 2
    assert complaint in done.stderr


def test_python_sensor_reaches_python_subscriber(daemon):
    rx = daemon(AUTO)
    python = (sys.executable, "-X", "importtime")
    with background(*python, EXAMPLES / "subscriber.py", rx.publish) as subscriber:
        startup = ""
        while not (line := subscriber.stderr.readline()).startswith("subscribed to"):
            assert line, startup
            startup += line
        sensor = run(*python, EXAMPLES / "sensor.py", rx.ingest)
        assert sensor.returncode == 0, sensor.stderr
        results = rx.results(5)
        rx.push(Encoder(2, matrix=Hadamard(4000, 1000, 1, "auto")).encode(np.ones(1000)))
        lines = [subscriber.stdout.readline() for _ in range(6)]

    seconds = np.arange(5000).reshape(5, -1) / 8000
    sent = 2 + np.sin(2 * np.pi * 440 * seconds) + 0.5 * np.sin(2 * np.pi * 1250 * seconds)
    for window, (_, _, recovered) in enumerate(results):
        assert snr_db(sent[window], recovered) > 18
        summary = f"1000 samples, mean {recovered.mean():.2f}, std {recovered.std():.2f}"
        assert lines[window] == f"sensor 1 window {window}: ok, {summary}\n"
    assert lines[5] == "sensor 2 window 0: no_signal\n"
    assert imported_packages(sensor.stderr) & {"receiver", "numba"} == {"receiver"}
    assert imported_packages(startup) & {"zmq", "receiver", "transmitter_sim"} == {"zmq"}
