"""Accuracy against time: every method, the NumPy baselines, and abess."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from abess import LogisticRegression
from numpy import ndarray

import receiver
from benchmarks import baselines
from benchmarks.timing import K, N, duration, problems, seconds_each, sparse_signals
from receiver.recovery.methods import METHODS


def run(_: Path | None) -> Iterator[str]:
    truths = sparse_signals(100)
    matrix, windows = problems(truths)
    single = matrix.astype(np.float32)

    def abess(signs: ndarray) -> ndarray:
        model = LogisticRegression(support_size=[K], fit_intercept=False, thread=1)
        return baselines.unit(model.fit(matrix, signs > 0).coef_)

    def ours(method: str) -> Callable[[ndarray], ndarray]:
        decoder = receiver.Decoder(matrix, method, K)
        return lambda signs: decoder.decode(signs).signal

    def message_passing(signs: ndarray) -> ndarray:
        return baselines.gamp(single, signs, baselines.sparse_prior(N))

    decoders = {method: ours(method) for method in METHODS}
    decoders["abess"] = abess
    decoders["NumPy HISTORY"] = lambda signs: baselines.history(matrix, signs, K)
    decoders["NumPy message passing"] = message_passing
    for name, decode in decoders.items():
        estimates = np.array([decode(signs) for signs in windows])
        error = np.linalg.norm(estimates - truths, axis=1).mean()
        yield f"{name}: mean error {error:.4f}, {duration(seconds_each(decode, windows))}"
