"""Seeded recovery problems. Their tests must hold for any ONEBIT_TEST_SEED, not only for 0."""

import numpy as np
from scipy.io import wavfile

import receiver
from benchmarks import baselines
from receiver.protocol.encoder import normalise
from tests.support import SEED
from transmitter_sim.sources import Vibration

RECORDINGS = ("bearing.npy", "ecg.npy", "flute.wav", "mains.wav", "piano.wav")


def generator(stream):
    return np.random.default_rng(1000 * SEED + stream)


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


def vibration(count=10, length=1000, stream=1):
    return normalise(Vibration(length, generator(stream)).windows(np.arange(count))).unit


def sparse(count=20, length=1000):
    rng = generator(2)
    return np.array([baselines.sparse_signal(rng, length, 10) for _ in range(count)])


def hadamard(folds, m=4000, n=1000):
    return receiver.Hadamard(m, n, int(generator(3).integers(2**32)), folds)


def snr_db(estimates, truths):
    return -20 * np.log10(errors_of(estimates, truths)).mean()


def is_honest(estimates, truths):
    ratios = [each.predicted_error for each in estimates] / errors_of(estimates, truths)
    return np.mean((ratios > 0.5) & (ratios < 2)) >= 0.9
