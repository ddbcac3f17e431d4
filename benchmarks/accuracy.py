"""Accuracy against time: every method, the NumPy baselines, and abess.

abess is its sparse logistic regression, told K.

`onebit-sim sweep` draws the same methods against M, K and the flip rate, and so tests the claims of
the HISTORY paper:

- HISTORY beats BIHT-l2, Convex and Passive from M = 1000 up, and at every K. Its lead over Passive
  grows with K, but that over Convex shrinks.
- It is the best of the four from 5% to 15% flips, and level with Passive at 20%. With no flips
  BIHT-l2 wins, as the paper notes, and BIHT-l2 does suffer most from flips.
- Its error does not drop sharply at the right K: it falls up to K = 9, and then rises slowly.
- The adaptive alpha does not find the most support: from M = 500, alpha = 8 does. It costs as
  little as alpha = 1 only from M = 2000 up, and at a small M it costs like alpha = 4.
- Convex is not far slower than Passive, once it is in closed form.

The paper leaves out outlier pursuit, which beats HISTORY up to 40% flips. `bayes` beats every
method up to there.
"""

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
