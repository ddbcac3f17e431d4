"""Runs the iteration for each window, and reads the estimate off its end."""

import numpy as np

from receiver.jit import kernel
from receiver.recovery.bayes.likelihood import listen
from receiver.recovery.bayes.products import gather, narrow_rows, project_rows
from receiver.recovery.bayes.sparse import adopt, iterate_sparse, start
from receiver.recovery.bayes.state import ACTIVE, ERROR, FLIPS, NEW_MEAN, NOISE, SUM
from receiver.recovery.bayes.views import Views, bases_to_try
from receiver.recovery.codebook import Codebook
from receiver.recovery.columns import Floats, Indices, Singles
from receiver.recovery.solver import FLIP_RATE, PREDICTED_ERROR, SPARSITY, Observations, Solutions

_MAX_DENSE_STEPS, _SETTLED = 14, 0.96


class Bayes:
    def __init__(self, codebook: Codebook) -> None:
        self._codebook = codebook
        self._narrow = narrow_rows(codebook)
        self._bases = bases_to_try(codebook.basis)

    def solve(self, windows: Observations, out: Solutions) -> None:
        book, narrow = self._codebook, self._narrow
        for index in range(len(windows.bits)):
            rows, columns = (
                np.zeros((7, len(narrow)), np.float32),
                np.zeros((7, book.length), np.float32),
            )
            state = rows, columns, np.zeros(8)
            start(windows.bits[index], windows.received[index], windows.hamming[index], *state)
            sparse = iterate_sparse(book.entries, narrow, book.steps, *state, True)
            if not sparse and not self._iterate_dense(*state):
                sparse = iterate_sparse(book.entries, narrow, book.steps, *state, False)
            _conclude(columns, state[2], sparse, *(each[index] for each in out))

    def _iterate_dense(self, rows: Singles, columns: Singles, scalars: Floats) -> bool:
        """Leave the estimate in SUM, or return False if the signal proves sparse after all."""
        narrow, steps, views = self._narrow, self._codebook.steps, Views(self._bases)
        for step in range(_MAX_DENSE_STEPS):
            views.denoise(columns, scalars, prune=step > 0)
            if views.only_sparse_is_left:
                return False
            before = scalars[ERROR]
            adopt(rows, columns, scalars, 1.0)
            if step > 3 and scalars[ERROR] > _SETTLED * before:
                break
            project_rows(narrow, steps, rows, columns, scalars, step > 1)
            listen(rows, scalars, 1.0, True)
            gather(narrow, steps, rows, columns, scalars)
        columns[SUM] = columns[NEW_MEAN]
        return True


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
