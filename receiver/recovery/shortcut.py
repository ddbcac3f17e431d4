"""HISTORY for one whole window in a single call, which is what library users mostly ask for.

A decode takes some 25 us and flushes the caches, so Python's part shows: going back to it between
the steps would add half again, and even passing the seven constant arrays adds a twentieth. They
therefore travel as one table of addresses and shapes.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import carray, types
from numpy.typing import NDArray

from receiver.jit import intrinsic, kernel
from receiver.recovery.columns import Floats
from receiver.recovery.detection import detect
from receiver.recovery.engine import Engine
from receiver.recovery.hamming import advance
from receiver.recovery.history import History, solve_windows
from receiver.recovery.packing import VALUES, pack_signs
from receiver.recovery.solver import FLIP_RATE, HAS_SIGNAL, PREDICTED_ERROR, SPARSITY

Integers = NDArray[np.int64]
Found = tuple[int, float, float, bool]

_ENTRIES, _STEPS, _GRAM, _BY_WORD, _BY_ROW, _ONES_BEFORE, _ALL_ROWS = range(7)


def bind_shortcut(engine: Engine) -> Callable[[Any, Floats, Integers], Found]:
    """`_decode_whole` from `values` on. It is valid for as long as `engine` lives."""
    assert isinstance(engine.solver, History)
    model = engine.solver.model
    arrays = (*model[:3], *engine.codebook.signs)
    table = np.array([(each.ctypes.data, *each.shape, 0, 0)[:4] for each in arrays], np.int64)
    return partial(_decode_whole, table, *model[3:])


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@kernel(f"Tuple((i8, f8, f8, b1))(i8[:, ::1], i8, i8, f8, f8, f8, {VALUES}, f8[::1], i8[::1])")
def _decode_whole(
    table: Integers,
    measurements: int,
    sparsity: int,
    alpha: float,
    alpha0: float,
    tau: float,
    values: Floats,
    coefficients: Floats,
    support: Integers,
) -> Found:
    """Returns K, the flip rate, the predicted error and whether there is a signal.

    K is 0 if the values are not M signs, or if the system is singular.
    """
    at, length, words, counters = (
        table[:, 0],
        coefficients.size,
        table[_BY_WORD, 1],
        table[_BY_WORD, 2],
    )
    bits, received = (
        np.zeros((1, words), np.uint64),
        carray(_pointer(at[_ALL_ROWS]), (1, words), np.uint64),
    )
    if values.size != measurements or not pack_signs(values, bits[0]):
        return 0, 0.0, 0.0, False
    hamming = np.zeros((1, counters), np.int32)
    by_row_shape = table[_BY_ROW, 1], table[_BY_ROW, 2], table[_BY_ROW, 3]
    advance(
        carray(_pointer(at[_BY_WORD]), (words, counters), np.uint64),
        carray(_pointer(at[_BY_ROW]), by_row_shape, np.uint16),
        carray(_pointer(at[_ONES_BEFORE]), (words + 1, counters), np.uint16),
        received[0], bits[0], received[0], hamming[0],
    )  # fmt: skip
    chosen, evidence = np.empty((1, length), np.int32), np.empty((1, 5))
    _, unsolved = solve_windows(
        carray(_pointer(at[_ENTRIES]), (length, 64 * words), np.int16),
        carray(_pointer(at[_STEPS]), length, np.float32),
        carray(_pointer(at[_GRAM]), (table[_GRAM, 1], table[_GRAM, 2]), np.float32),
        measurements, sparsity, alpha, alpha0, tau,
        bits, received, hamming, coefficients.reshape(1, length), chosen, evidence, 0,
    )  # fmt: skip
    if unsolved:
        return 0, 0.0, 0.0, False
    detect(bits, received, hamming, length, evidence)
    found = evidence[0]
    for k in range(int(found[SPARSITY])):
        support[k] = chosen[0, k]
    return int(found[SPARSITY]), found[FLIP_RATE], found[PREDICTED_ERROR], found[HAS_SIGNAL] != 0
