"""The daemon's throughput and latency, beside bare pyzmq."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zmq

from benchmarks.processes import (
    FRAMES_A_WINDOW,
    PAPER,
    REAL,
    connected,
    daemon,
    encoded,
    endpoints,
    peer,
    push,
    windows_a_second,
)
from benchmarks.timing import duration, in_turn

_SENSORS = 100
_WINDOWS = 500
_PROBES = 3000
_PAUSE_S = 0.002  # Light load: everything has gone back to sleep before each probe.


def run(_: Path | None) -> Iterator[str]:
    with daemon() as running:
        ours, bare = in_turn(
            lambda: FRAMES_A_WINDOW * windows_a_second(running, PAPER, _SENSORS, _WINDOWS),
            _bare_rate,
        )
    yield f"sustained: {ours:,.0f} frames/s, bare loop {bare:,.0f}: 1/{bare / ours:.1f}"
    for flags in ((), ("--distinct", "500")):
        rate = _simulator_rate(*flags)
        yield (
            f"onebit-sim send {' '.join(flags)}: "
            f"{rate:,.0f} frames/s: {rate / ours:.1f}x the daemon"
        )
    yield from _latency()
    yield _bayes_scaling("sparse", PAPER | {"method": "bayes"}, windows=100)
    yield _bayes_scaling("real", REAL, windows=25)


def _bayes_scaling(name: str, profile: dict[str, object], windows: int) -> str:
    one = _bayes_rate(profile, windows, workers=1)
    two = _bayes_rate(profile, windows, workers=2)
    return (
        f"bayes, {name}: {one:,.0f} windows/s with one worker, "
        f"{two:,.0f} with two: {two / one:.2f}x"
    )


def _count_messages(socket: zmq.Socket[bytes], count: int) -> float:
    socket.rcvtimeo = 60_000
    socket.recv()
    began = time.perf_counter()
    for _ in range(count - 1):
        socket.recv()
    return (count - 1) / (time.perf_counter() - began)


def _bare_rate() -> float:
    (endpoint,) = endpoints(1)
    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as socket,
        socket.bind(endpoint),
        peer(push, endpoint, PAPER, _SENSORS, _WINDOWS),
    ):
        return _count_messages(socket, _SENSORS * _WINDOWS * FRAMES_A_WINDOW)


def _simulator_rate(*flags: str) -> float:
    (endpoint,) = endpoints(1)
    config = Path(__file__).parents[1] / "config" / "paper.yaml"
    program = Path(sys.executable).with_name("onebit-sim")
    command = [program, "send", "--config", config, "--connect", endpoint, "--flip-rate", "0.1"]
    command += ["--sensors", str(_SENSORS), "--windows", str(_WINDOWS), *flags]
    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as socket,
        socket.bind(endpoint),
        subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL),
    ):
        return _count_messages(socket, _SENSORS * _WINDOWS * FRAMES_A_WINDOW)


def _relay(ingest: str, publish: str) -> None:
    context = zmq.Context()
    source = context.socket(zmq.PULL)
    sink = context.socket(zmq.PUB)
    source.bind(ingest)
    sink.bind(publish)
    while True:
        sink.send(source.recv())


def _probe(sender: zmq.Socket[bytes], subscriber: zmq.Socket[bytes], frame: bytes) -> float:
    time.sleep(_PAUSE_S)
    began = time.perf_counter()
    sender.send(frame)
    subscriber.recv_multipart()
    return time.perf_counter() - began


def _latency() -> Iterator[str]:
    frames = encoded(PAPER, 1, _PROBES)
    ingest, publish = endpoints(2)
    daemon_s = []
    relay_s = []
    with (
        daemon() as running,
        peer(_relay, ingest, publish),
        connected(zmq.PUSH, running.ingest) as sensor,
        connected(zmq.PUSH, ingest) as to_relay,
        connected(zmq.SUB, publish) as from_relay,
    ):
        from_relay.subscribe(b"")
        # Send until the subscription is live, then drain what that left.
        while not from_relay.poll(200):
            to_relay.send(b"")
        while from_relay.poll(200):
            from_relay.recv()
        for start in range(0, len(frames), FRAMES_A_WINDOW):
            *early, last = frames[start : start + FRAMES_A_WINDOW]
            for frame in early:
                sensor.send(frame)
            daemon_s.append(_probe(sensor, running.subscriber, last))
            relay_s.append(_probe(to_relay, from_relay, last))
    for name, percentile in (("median", 50), ("p99", 99)):
        ours = np.percentile(daemon_s, percentile)
        bare = np.percentile(relay_s, percentile)
        yield (
            f"latency, {name}: {duration(ours)}, "
            f"bare relay {duration(bare)}: within {ours / bare:.2f}x"
        )


def _bayes_rate(profile: dict[str, object], windows: int, workers: int) -> float:
    never_fall_back = {"workers": workers, "queue_windows": 100_000, "max_wait_s": 600}
    with daemon(profile, decoding=never_fall_back) as running:
        return in_turn(lambda: windows_a_second(running, profile, _SENSORS, windows), rounds=3)[0]
