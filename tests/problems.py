"""Seeded recovery problems. Their tests must hold for any ONEBIT_TEST_SEED, not only for 0."""

import os

import numpy as np
from scipy.io import wavfile

from benchmarks import baselines

RECORDINGS = ("bearing.npy", "ecg.npy", "flute.wav", "mains.wav", "piano.wav")


def generator(stream):
    return np.random.default_rng(1000 * int(os.environ.get("ONEBIT_TEST_SEED", "0")) + stream)


def problems(seed=0, m=4000, n=1000, k=10, flip_rate=0.1, count=20):
    """A Gaussian matrix, sparse signals, and their noisy signs."""
    rng = generator(seed)
    matrix = rng.standard_normal((m, n))
    truths = np.array([baselines.sparse_signal(rng, n, k) for _ in range(count)])
    return matrix, truths, measure_all(rng, matrix, truths, flip_rate)


def measure_all(rng, matrix, truths, flip_rate):
    signs = np.where(truths @ matrix.T >= 0, 1.0, -1.0)
    return np.where(rng.random(signs.shape) < flip_rate, -signs, signs)


def errors_of(estimates, truths):
    return np.linalg.norm([each.signal for each in estimates] - truths, axis=1)


def recorded_windows(shared, name, count):
    path = shared / "recordings" / name
    samples = np.load(path) if path.suffix == ".npy" else wavfile.read(path)[1]
    windows = samples[5000 : 5000 + 1000 * count].astype(float).reshape(count, 1000)
    return np.array([baselines.unit(each - each.mean()) for each in windows])
