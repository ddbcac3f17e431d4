"""Hadamard sensing and folds, beside a Gaussian matrix.

The daemon needs little more memory for long windows, because only at the usual size does it keep
tables for the fallback.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import receiver
from benchmarks.processes import REAL, daemon, windows_a_second
from benchmarks.timing import FLIP_RATE, M, N, duration, in_turn, real_signals
from receiver.sensing.interface import Sensing
from receiver.sensing.matrix import SeededMatrix

_FOLDS = range(6)
_LONG = 16 * N


def run(recording: Path | None) -> Iterator[str]:
    truths = np.array(real_signals(recording, 60))
    yield from _accuracy(truths)
    yield from _speed(truths[:48])
    yield _memory()


def flipped(sensing: Sensing, truths: np.ndarray, flip_rate: float, seed: int = 0) -> np.ndarray:
    signs = np.array([sensing.measure(x) for x in truths])
    return np.where(np.random.default_rng(seed).random(signs.shape) < flip_rate, -signs, signs)


def decoded(
    sensing: Sensing, truths: np.ndarray, flip_rate: float, seed: int = 0
) -> list[receiver.Estimate]:
    decoder = receiver.Decoder(sensing, "bayes", basis="dct")
    return decoder.decode(flipped(sensing, truths, flip_rate, seed))


def mean_snr_db(signals: np.ndarray, truths: np.ndarray) -> float:
    return float(-20 * np.log10(np.linalg.norm(signals - truths, axis=1)).mean())


def is_honest(estimates: list[receiver.Estimate], truths: np.ndarray) -> np.ndarray:
    """For each, whether its predicted error is within a factor of 2."""
    errors = np.linalg.norm([each.signal for each in estimates] - truths, axis=1)
    ratios = [each.predicted_error for each in estimates] / errors
    return (ratios > 0.5) & (ratios < 2)


def _accuracy(truths: np.ndarray) -> Iterator[str]:
    sensings = [SeededMatrix(M, N, 1), *(receiver.Hadamard(M, N, 1, folds) for folds in _FOLDS)]
    for flip_rate in (0.0, 0.1, 0.2, 0.3):
        snrs = []
        honest = []
        for sensing in sensings:
            estimates = decoded(sensing, truths, flip_rate)
            snrs.append(f"{mean_snr_db(np.array([each.signal for each in estimates]), truths):.1f}")
            honest.append(is_honest(estimates, truths).mean())
        yield (
            f"{flip_rate:.0%} flips: Gaussian {snrs[0]} dB; 0 to 5 folds {' '.join(snrs[1:])}; "
            f"predicted within 2x {np.mean(honest[1:]):.1%}, at worst {min(honest[1:]):.0%}"
        )


def _timer(sensing: Sensing, truths: np.ndarray, threads: int = 1) -> Callable[[], float]:
    """It gives the seconds for each N samples."""
    decoder = receiver.Decoder(sensing, "bayes", basis="dct")
    windows = flipped(sensing, truths.reshape(-1, sensing.signal_length), FLIP_RATE)
    decoder.decode(windows[0])

    def decode_all(_: int) -> None:
        for signs in windows:
            decoder.decode(signs)

    def seconds() -> float:
        with ThreadPoolExecutor(threads) as pool:
            began = time.perf_counter()
            list(pool.map(decode_all, range(threads)))
            return (time.perf_counter() - began) / (threads * len(truths))

    return seconds


def _speed(truths: np.ndarray) -> Iterator[str]:
    folded = receiver.Hadamard(M, N, 1, 2)
    gaussian_s, plain_s, folded_s, auto_s, long_s, threaded_s = in_turn(
        _timer(SeededMatrix(M, N, 1), truths),
        _timer(receiver.Hadamard(M, N, 1), truths),
        _timer(folded, truths),
        _timer(receiver.Hadamard(M, N, 1, "auto"), truths),
        _timer(receiver.Hadamard(4 * _LONG, _LONG, 1, 2), truths),
        _timer(folded, truths, threads=2),
        rounds=15,
    )
    for name, seconds in (("no folds", plain_s), ("2 folds", folded_s), ("auto", auto_s)):
        yield f"{name}: {duration(seconds)}, {gaussian_s / seconds:.2f}x the Gaussian path's speed"
    yield f"N = {_LONG}, for each sample: {folded_s / long_s:.2f}x the speed at N = {N}"
    yield f"two threads that share a decoder: {folded_s / threaded_s:.2f}x one"


def _memory() -> str:
    sizes = []
    for length in (N, _LONG):
        shape = {"signal_length": length, "measurements": 4 * length}
        profile = REAL | shape | {"matrix": "hadamard", "folds": 2}
        with daemon(profile) as running:
            windows_a_second(running, profile, 10, 20)
            sizes.append(running.process.memory_info().rss / 2**20)
    return f"the daemon: {sizes[0]:.0f} MiB at N = {N}, {sizes[1]:.0f} MiB at N = {_LONG}"
