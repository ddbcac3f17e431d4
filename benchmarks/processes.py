"""The daemon and its peers as real processes, on loopback."""

import contextlib
import math
import multiprocessing
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import yaml
import zmq

from benchmarks.timing import FLIP_RATE, K, M, N
from receiver.config.matrices import load_sensing
from receiver.config.schema import Profile
from receiver.ranges import DEFAULT_FRAME_BITS
from receiver.sensing.bases import make_basis
from transmitter_sim.channel import Channel, Faults
from transmitter_sim.fleet import Fleet
from transmitter_sim.loopback import free_ports, onebit_rx
from transmitter_sim.sources import SampledSource, Source, SparseSource, Vibration

PAPER: dict[str, Any] = {"signal_length": N, "measurements": M, "matrix_seed": 1, "sparsity": K}
REAL = PAPER | {"method": "bayes", "basis": "dct"}
FRAMES_A_WINDOW = math.ceil(M / DEFAULT_FRAME_BITS)

_PARTS_A_RESULT = 3  # Topic, header and samples
_spawn = multiprocessing.get_context("spawn")


class Running(NamedTuple):
    config: Path
    ingest: str
    subscriber: zmq.Socket[bytes]  # Subscribed to the results, and live
    process: psutil.Process
    ready_s: float


@contextlib.contextmanager
def daemon(profile: dict[str, Any] = PAPER, **sections: Any) -> Iterator[Running]:
    ingest, publish = endpoints(2)
    settings = {
        "ingest": {"bind": ingest},
        "publish": {"bind": publish},
        "profiles": {"default": profile},
    }
    with tempfile.TemporaryDirectory() as folder, connected(zmq.SUB, publish) as subscriber:
        config = Path(folder, "config.yaml")
        config.write_text(yaml.safe_dump(settings | sections))
        began = time.perf_counter()
        with onebit_rx("run", "--config", config, stderr=subprocess.PIPE) as process:
            assert process.stderr
            next(line for line in process.stderr if b" ready: " in line)
            ready_s = time.perf_counter() - began
            subscriber.subscribe(b"signal/")
            subscriber.subscribe(b"status/")
            subscriber.recv_multipart()
            subscriber.unsubscribe(b"status/")
            yield Running(config, ingest, subscriber, psutil.Process(process.pid), ready_s)


@contextlib.contextmanager
def connected(kind: int, endpoint: str) -> Iterator[zmq.Socket[bytes]]:
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 5000 if kind == zmq.PUSH else 0
        socket.rcvtimeo = 60_000
        socket.rcvhwm = 0
        socket.connect(endpoint)
        yield socket


@contextlib.contextmanager
def peer(function: Callable[..., None], *arguments: object) -> Iterator[None]:
    process = _spawn.Process(target=function, args=arguments, daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


def endpoints(count: int) -> list[str]:
    return [f"tcp://127.0.0.1:{port}" for port in free_ports(count)]


def encoded(profile: dict[str, Any], sensors: int, windows: int) -> list[bytes]:
    """A new boot's frames, of the default size, with 10% flips and the sensors taking turns."""
    length = profile["signal_length"]
    sensing = load_sensing(Profile(**profile))
    basis = make_basis(profile.get("basis", "identity"), length)
    rng = np.random.default_rng(0)
    source: Source
    if basis.name == "identity":
        source = SparseSource(sensing, basis, K, rng)
    else:
        source = SampledSource(sensing, basis, Vibration(length, rng))
    channel = Channel(Faults(flip_rate=FLIP_RATE), np.random.SeedSequence(0))
    fleet = Fleet(source, channel, sensing, range(sensors), distinct=500)
    return [frame for batch in fleet.transmit(windows) for frame in batch.frames]


def push(endpoint: str, profile: dict[str, Any], sensors: int, windows: int) -> None:
    frames = encoded(profile, sensors, windows)
    with connected(zmq.PUSH, endpoint) as socket:
        socket.linger = -1
        for frame in frames:
            socket.send(frame)


def windows_a_second(
    running: Running, profile: dict[str, Any], sensors: int, windows: int
) -> float:
    """Flat out, from the first result to the last. Times out unless every result is received."""
    receive = running.subscriber.recv
    timed = sensors * windows - 1  # The first result only starts the clock.
    with peer(push, running.ingest, profile, sensors, windows):
        running.subscriber.recv_multipart()
        began = time.perf_counter()
        for _ in range(_PARTS_A_RESULT * timed):
            receive()
        return timed / (time.perf_counter() - began)
