"""HISTORY for one whole window in a single call, which is what library users mostly ask for.

A decode takes some 25 us and flushes the caches, so Python's part shows: going back to it between
the steps would add half again.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from receiver.array_types import Float64Vector, Int64Vector
from receiver.jit.kernels import kernel
from receiver.recovery.detection import detect
from receiver.recovery.engine import Engine
from receiver.recovery.given_signs import GivenVector, pack_signs
from receiver.recovery.hamming import SignTable, advance
from receiver.recovery.history import History, HistoryModel, solve_windows
from receiver.recovery.records import EVIDENCE, Observations, Solutions

# K, the flip rate, the predicted error, and whether there is a signal
Found = tuple[int, float, float, bool]
Shortcut = Callable[[GivenVector, Float64Vector, Int64Vector], Found]


def bind_shortcut(engine: Engine) -> Shortcut:
    """`_decode_whole` from `values` on. Its arrays must be exactly of the types named there."""
    assert isinstance(engine.solver, History)
    return partial(_decode_whole, engine.solver.model, engine.codebook.signs)


@kernel
def _decode_whole(
    model: HistoryModel,
    table: SignTable,
    values: GivenVector,
    coefficients: Float64Vector,
    support: Int64Vector,
) -> Found:
    """K comes back as 0 if the values are not M signs, or if the system is singular."""
    words, counters = table.by_word.shape
    bits = np.zeros((1, words), np.uint64)
    if values.size != model.measurements or not pack_signs(values, bits[0]):
        return 0, 0.0, 0.0, False
    hamming = np.zeros((1, counters), np.int32)
    advance(table, bits[0], table.all_rows, hamming[0])
    windows = Observations(bits, table.all_rows.reshape(1, words), hamming)

    shape = (1, coefficients.size)
    out = Solutions(coefficients.reshape(shape), np.empty(shape, np.int32), np.zeros(1, EVIDENCE))
    _, unsolved = solve_windows(model, windows, out, 0)
    if unsolved:
        return 0, 0.0, 0.0, False
    detect(windows, table.all_rows, coefficients.size, out.evidence)
    found = out.evidence[0]
    for k in range(found.sparsity):
        support[k] = out.support[0, k]
    return found.sparsity, found.flip_rate, found.predicted_error, found.has_signal
