"""Problems to decode, and timing that a noisy machine cannot easily fool."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from benchmarks import baselines
from transmitter_sim.recordings.recording import read_recording
from transmitter_sim.sources import Vibration

# The paper's setting
N = 1000
M = 4000
K = 10
FLIP_RATE = 0.1


class Cost(NamedTuple):
    seconds: float
    mib: float  # Resident memory


def problems(truths: Sequence[ndarray], measurements: int = M) -> tuple[ndarray, list[ndarray]]:
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((measurements, truths[0].size))
    return matrix, [baselines.measure(rng, matrix, x, FLIP_RATE) for x in truths]


def sparse_signals(count: int, length: int = N) -> list[ndarray]:
    rng = np.random.default_rng(1)
    return [baselines.sparse_signal(rng, length, K) for _ in range(count)]


def real_windows(recording: Path | None, count: int) -> ndarray:
    """The first, as they were recorded."""
    if not recording:
        return Vibration(N, np.random.default_rng(1)).windows(np.arange(count))
    samples = read_recording(recording).samples
    return samples[: samples.size // N * N].reshape(-1, N)[:count]


def real_signals(recording: Path | None, count: int) -> list[ndarray]:
    return [baselines.unit(each - each.mean()) for each in real_windows(recording, count)]


def seconds_each(function: Callable[[Any], object], inputs: Sequence[Any]) -> float:
    function(inputs[0])
    began = time.perf_counter()
    for each in inputs:
        function(each)
    return (time.perf_counter() - began) / len(inputs)


def in_turn(*measures: Callable[[], float], rounds: int = 5) -> list[float]:
    """The median of each measure, over rounds in which they alternate."""
    by_round = [[measure() for measure in measures] for _ in range(rounds)]
    return list(np.median(by_round, axis=0))


def duration(seconds: float) -> str:
    return f"{seconds * 1e6:.1f} us" if seconds < 1e-3 else f"{seconds * 1e3:.2f} ms"
