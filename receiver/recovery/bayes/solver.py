"""Runs the iteration for each window, and reads the estimate off its end."""

import numpy as np

from receiver.jit import kernel
from receiver.recovery.bayes.dense import Dense
from receiver.recovery.bayes.products import narrow_rows
from receiver.recovery.bayes.sparse import iterate_sparse, start
from receiver.recovery.bayes.state import ACTIVE, ERROR, FLIPS, NOISE, SUM, new_state
from receiver.recovery.codebook import Codebook
from receiver.recovery.columns import Floats, Indices, Singles
from receiver.recovery.solver import FLIP_RATE, PREDICTED_ERROR, SPARSITY, Observations, Solutions


class Bayes:
    def __init__(self, codebook: Codebook) -> None:
        narrow = narrow_rows(codebook)
        self._matrix = codebook.entries, narrow, codebook.steps
        self._dense = Dense(narrow, codebook.steps, codebook.basis)

    def solve(self, windows: Observations, out: Solutions) -> None:
        for index in range(len(windows.bits)):
            state = _, columns, scalars = new_state(*self._matrix[0].shape)
            start(windows.bits[index], windows.received[index], windows.hamming[index], *state)
            sparse = iterate_sparse(*self._matrix, *state, True)
            if not sparse and not self._dense.iterate(*state):
                sparse = iterate_sparse(*self._matrix, *state, False)
            _conclude(columns, scalars, sparse, *(each[index] for each in out))


@kernel("void(f4[:, ::1], f8[::1], b1, f8[::1], i4[::1], f8[::1])")
def _conclude(
    columns: Singles,
    scalars: Floats,
    sparse: bool,
    coefficients: Floats,
    support: Indices,
    evidence: Floats,
) -> None:
    estimate, energy, largest = columns[SUM], 0.0, 0
    for column in range(estimate.size):
        energy += np.float64(estimate[column]) ** 2
        if abs(estimate[column]) > abs(estimate[largest]):
            largest = column
    usable, count = 0 < energy < np.inf, 0
    scale, bar = 1 / np.sqrt(energy), 2 * np.sqrt(scalars[NOISE])
    for column in range(estimate.size):
        coefficients[column] = estimate[column] * scale if usable else column == largest
        stands_out = columns[ACTIVE, column] > 0.5 if sparse else abs(coefficients[column]) > bar
        if stands_out or column == largest:
            support[count] = column
            count += 1
    # The posterior mean has norm cos(t), at an angle t from the truth, and variance sin(t)^2.
    cosine = np.sqrt(max(1 - scalars[ERROR], 0.0)) if usable else 0.0
    evidence[FLIP_RATE] = scalars[FLIPS] if usable else 0.5
    evidence[SPARSITY], evidence[PREDICTED_ERROR] = count, np.sqrt(2 - 2 * cosine)
