"""A session with a daemon, as a user's programs see it. Recording and testing share it."""

import contextlib
import json
import urllib.request

import numpy as np
import zmq
from prometheus_client.parser import text_string_to_metric_families

import receiver
from tests.processes import RX, SIM, background, run
from tests.relay.rig import relay
from tests.release.releases import BOOT, WINDOWS
from tests.support import ROOT, Daemon, free_port


def daemon_in(release, folder, **options):
    """The folder must hold `arrays.npz`."""
    sections = {
        "profiles": release.profiles,
        "archive": {"path": "archive.db"},
        "metrics": {"bind": f"127.0.0.1:{free_port()}"},
    }
    return contextlib.closing(Daemon(folder, **sections, **release.sections, **options))


def encoder_for(sensor, profile, arrays):
    if "matrix_name" in profile:
        matrix = {"matrix": arrays[profile["matrix_name"]]}
    elif "matrix" in profile:
        numbers = (profile[key] for key in ("measurements", "signal_length", "matrix_seed"))
        matrix = {"matrix": receiver.Hadamard(*numbers, profile.get("folds", 0))}
    else:
        matrix = {key: profile[key] for key in ("signal_length", "measurements", "matrix_seed")}
    return receiver.Encoder(sensor, frame_bits=70, boot=BOOT, **matrix)


def encoded(sensor, profile, arrays):
    """Each window's frames, from the samples stored for a sensor."""
    encoder = encoder_for(sensor, profile, arrays)
    return [
        encoder.encode(samples, capture_time=1.7e9 + window / 4, mean=None if window % 2 else 10)
        for window, samples in enumerate(arrays[f"truth-{sensor}"])
    ]


def packets(sensor, profile, arrays):
    """A sensor's first window in one packet, and its second in several."""
    encoder = encoder_for(sensor, profile, arrays)
    first, second, *_ = arrays[f"truth-{sensor}"]
    return encoder.encode_packets(first, mean=10) + encoder.encode_packets(second, packet_bytes=150)


def c_output(source, folder):
    """What a program prints, once it is built against the C encoder."""
    library = ROOT / "examples" / "c"
    flags = ["-std=c11", "-Wall", "-Werror", "-I", library, "-o", folder / "program"]
    built = run("cc", *flags, source, *sorted(library.glob("onebit*.c")), "-lm")
    assert built.returncode == 0, built.stderr
    done = run(folder / "program")
    assert done.returncode == 0, done.stdout
    return done.stdout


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


def observe(release, rx, frames, windows):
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

        bits = rx.connect(zmq.SUB)
        bits.subscribe(b"bits/")
        bits.subscribe(b"status/")
        bits.rcvtimeo = 60_000
        for _ in range(2):  # The daemon reads its subscriptions before each status.
            bits.recv_multipart()

        rx.push([b"junk", *frames])
        results = rx.results(windows)
        lines = shape(json.loads(plain.stdout.readline()), "watch --json ")
        lines |= shape(json.loads(sampled.stdout.readline()), "watch --samples ")
        lines |= _topics(rx, results) | _metrics(rx.settings["metrics"]["bind"]) | _commands(rx)
        lines |= _routes(address, "/", "/api/sensors", "/api/sensors/1")
        if release.has_packets:
            lines |= _bits(bits) | _relay(rx) | _routes(address, "/api/sensors/1/spectrogram")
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


def _bits(subscriber):
    while (parts := subscriber.recv_multipart())[0] != b"bits/":
        pass
    return shape(json.loads(parts[1]), "topic bits/ ") | {f"topic bits/: {len(parts)} parts"}


def _relay(rx):
    with relay(rx.config, f"udp://{free_port()}") as running:
        return _metrics(running.metrics_address)


def _metrics(address):
    _, text = fetch(address, "/metrics")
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


def _routes(address, *routes):
    lines = set()
    for route in routes:
        kind, text = fetch(address, route)
        lines.add(f"view {route}: {kind}")
        if kind == "application/json":
            lines |= shape(json.loads(text), f"view {route} ")
    return lines


def row_of(fields):
    """Of its sensor's arrays."""
    return WINDOWS * fields.get("series", 0) + fields["window"]


def assert_as_good(samples, fields, arrays):
    """`samples` against those that the release published with `fields`."""
    sensor = fields["sensor"]
    released = arrays[f"published-{sensor}"][row_of(fields)]
    truth = arrays[f"truth-{sensor}"][row_of(fields)]
    norm = fields["norm"] or 1
    if fields["method"] == "history":  # The paper's algorithm has one right answer.
        np.testing.assert_allclose(samples, released, rtol=0, atol=1e-5 * norm, err_msg=str(fields))
    else:  # It may improve, which can cost a single window a little.
        allowed = 1.2 * np.linalg.norm(released - truth) + 0.01 * norm
        assert np.linalg.norm(samples - truth) <= allowed, fields
