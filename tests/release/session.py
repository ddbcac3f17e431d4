"""A session with a daemon, as a user's programs see it. It is the same for recording and testing.

`0.1.0/` holds what that release did. Its files never change: a test that fails against them has
found a broken promise.
"""

import contextlib
import json
import urllib.request
from pathlib import Path

import numpy as np
import zmq
from prometheus_client.parser import text_string_to_metric_families

from tests.support import RX, SIM, Daemon, background, free_port, run

RELEASE = Path(__file__).with_name("0.1.0")
_SEEDED = {"signal_length": 64, "measurements": 600, "deadline_s": 1}
_STORED = {"signal_length": 16, "measurements": 320, "deadline_s": 1, "matrix_file": "arrays.npz"}
PROFILES = {
    "default": _SEEDED | {"matrix_seed": 1, "sparsity": 3, "sample_rate_hz": 8000},
    "tones": _SEEDED | {"matrix_seed": 2, "method": "bayes", "basis": "dct"},
    "wavelet": _SEEDED | {"matrix_seed": 3, "sparsity": "auto", "basis": "db2"},
    "fourier": _SEEDED | {"matrix_seed": 4, "sparsity": 4, "basis": "fourier", "alpha": 2},
    "stored": _STORED | {"matrix_name": "first", "sparsity": 2},
    "stored-bayes": _STORED | {"matrix_name": "second", "method": "bayes"},
}
ENCODED = dict(enumerate(PROFILES, 1))  # The sensors that used `Encoder`, and their profiles
UNSCALED = 7  # Its frames carry no mean, norm or capture time.
OVERLOADED = 8  # Some of its windows fell back.
BOOT = 0xDEADBEEF


def daemon_in(folder, **options):
    """The folder must hold `arrays.npz`."""
    metrics = {"bind": f"127.0.0.1:{free_port()}"}
    archive = {"path": "archive.db"}
    return contextlib.closing(
        Daemon(folder, profiles=PROFILES, archive=archive, metrics=metrics, **options)
    )


def encoded(encoder_class, arrays, sensor):
    """Each window's frames, from the samples stored for a sensor."""
    profile = PROFILES[ENCODED[sensor]]
    if "matrix_name" in profile:
        matrix = {"matrix": arrays[profile["matrix_name"]]}
    else:
        matrix = {key: profile[key] for key in ("signal_length", "measurements", "matrix_seed")}
    encoder = encoder_class(sensor, frame_bits=70, boot=BOOT, **matrix)
    return [
        encoder.encode(samples, capture_time=1.7e9 + window / 4, mean=None if window % 2 else 10)
        for window, samples in enumerate(arrays[f"truth-{sensor}"])
    ]


def fetch(address, route):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{address}{route}", timeout=60) as answer:
        return answer.headers.get_content_type(), answer.read().decode()


def shape(value, path):
    """A line for each key of a JSON value, with its type."""
    if isinstance(value, dict):
        return {line for key in value for line in shape(value[key], f"{path}.{key}")}
    if isinstance(value, list):
        return {f"{path}: list"}.union(*(shape(each, f"{path}[]") for each in value))
    return {f"{path}: {'any' if value is None else type(value).__name__}"}


def observe(rx, frames, windows):
    """Send the frames. Returns their results, and lines that describe every other output."""
    address = f"127.0.0.1:{free_port()}"
    watch = [RX, "watch", "--config", rx.config, "--sensor", 1, "--count", 1]
    with (
        background(RX, "view", "--config", rx.config, "--bind", address) as view,
        background(*watch, "--json") as plain,
        background(*watch, "--samples") as sampled,
    ):
        assert view.stdout.readline(), view.stderr.read()
        for each in (plain, sampled):
            assert "watching" in each.stderr.readline()
        rx.wait_for(lambda _: json.loads(fetch(address, "/api/sensors")[1])["connected"])

        rx.push([b"junk", *frames])
        results = rx.results(windows)
        lines = shape(json.loads(plain.stdout.readline()), "watch --json ")
        lines |= shape(json.loads(sampled.stdout.readline()), "watch --samples ")
        lines |= _topics(rx, results) | _metrics(rx) | _commands(rx) | _routes(address)
    return results, lines


def _topics(rx, results):
    lines = set().union(*(shape(each.fields, "topic signal/SENSOR/ ") for each in results))
    subscriber = rx.connect(zmq.SUB)
    subscriber.rcvtimeo = 60_000
    for topic in ("sensors/", "status/"):
        subscriber.subscribe(topic)
        while (parts := subscriber.recv_multipart())[0] != topic.encode():
            pass
        _, body = parts
        lines |= shape(json.loads(body), f"topic {topic} ")
    return lines


def _metrics(rx):
    _, text = fetch(rx.settings["metrics"]["bind"], "/metrics")
    return {
        f"metric {each.name}{json.dumps(each.labels, sort_keys=True)}: {family.type}"
        for family in text_string_to_metric_families(text)
        for each in family.samples
        if each.name.startswith("onebit_") and each.labels.get("sensor", "1") == "1"
    }


def _commands(rx):
    lines = set()
    for program, name, *flags in (
        (RX, "status", "--ignore-silence"),
        (SIM, "send", "--sensor", 100, "--windows", 2),
        (SIM, "linktest", "--windows", 2),
    ):
        done = run(program, name, "--config", rx.config, "--json", *flags)
        assert done.returncode == 0, done.stdout + done.stderr
        lines |= shape(json.loads(done.stdout), f"{name} --json ")
    return lines


def _routes(address):
    lines = set()
    for route in ("/", "/api/sensors", "/api/sensors/1"):
        kind, text = fetch(address, route)
        lines.add(f"view {route}: {kind}")
        if kind == "application/json":
            lines |= shape(json.loads(text), f"view {route} ")
    return lines


def assert_as_good(samples, fields, arrays):
    """`samples` against those that the release published with `fields`."""
    sensor = fields["sensor"]
    released = arrays[f"published-{sensor}"][fields["window"]]
    truth = arrays[f"truth-{sensor}"][fields["window"]]
    norm = fields["norm"] or 1
    if fields["method"] == "history":  # The paper's algorithm has one right answer.
        np.testing.assert_allclose(samples, released, rtol=0, atol=1e-5 * norm, err_msg=str(fields))
    else:  # It may improve, which can cost a single window a little.
        allowed = 1.2 * np.linalg.norm(released - truth) + 0.01 * norm
        assert np.linalg.norm(samples - truth) <= allowed, fields
