"""Least squares on a few columns S of a codebook, straight from its 16-bit entries."""

import numpy as np

from receiver.array_types import (
    Float32Matrix,
    Float64Matrix,
    Float64Vector,
    Int16Vector,
    Int32Vector,
)
from receiver.jit.kernels import helper
from receiver.jit.simd import convert, load, pair_products, prefetch, splat, store, total
from receiver.recovery.codebook import ColumnTable

_PANEL_ROWS = 512  # A panel of a dozen columns stays in the first-level cache.


@helper
def correlate(
    table: ColumnTable, chosen: Int32Vector, signs: Int16Vector, out: Float64Vector
) -> None:
    """out = A_S^T y, for y of +1, -1 and 0."""
    entries = table.entries
    rows = entries.shape[1]
    sums = np.zeros(8 * chosen.size, np.int32)  # Eight lanes for each column
    # All columns advance together: main memory serves several streams faster than one.
    for row in range(0, rows, 64):
        for k in range(chosen.size):
            at = chosen[k] * rows + row
            prefetch(entries, at + 192)
            prefetch(entries, at + 224)
            running = load(sums, 8 * k, 8)
            for part in range(0, 64, 16):
                running += pair_products(load(entries, at + part, 16), load(signs, row + part, 16))
            store(sums, 8 * k, running)
    for k in range(chosen.size):
        whole = total(convert(load(sums, 8 * k, 8), np.int64))
        out[k] = whole * np.float64(table.steps[chosen[k]])


@helper
def _add_products(
    panel: Float32Matrix, width: int, first: int, other: int, sums: Float64Matrix
) -> None:
    """Two of the panel's rows (a, b) times four others (c): each load serves several products."""
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(np.float32(0), 8)
    for row in range(0, width, 8):
        a = load(panel, first * _PANEL_ROWS + row, 8)
        b = load(panel, (first + 1) * _PANEL_ROWS + row, 8)
        c0 = load(panel, other * _PANEL_ROWS + row, 8)
        c1 = load(panel, (other + 1) * _PANEL_ROWS + row, 8)
        c2 = load(panel, (other + 2) * _PANEL_ROWS + row, 8)
        c3 = load(panel, (other + 3) * _PANEL_ROWS + row, 8)
        a0 += a * c0
        a1 += a * c1
        a2 += a * c2
        a3 += a * c3
        b0 += b * c0
        b1 += b * c1
        b2 += b * c2
        b3 += b * c3
    for index, products in enumerate((a0, a1, a2, a3, b0, b1, b2, b3)):
        sums[first + index // 4, other + index % 4] += total(products)


@helper
def gram_of(
    table: ColumnTable, chosen: Int32Vector, signs: Int16Vector, gram: Float64Matrix
) -> None:
    """The lower triangle of A_S^T A_S, over the rows whose sign is not 0."""
    entries, steps = table
    size = chosen.size
    rows = entries.shape[1]
    panel = np.zeros((size + 4, _PANEL_ROWS), np.float32)  # Spare rows round it up to fours.
    sums = np.zeros((size + 1, size + 4))
    for start in range(0, rows, _PANEL_ROWS):
        width = min(_PANEL_ROWS, rows - start)
        for k in range(size):
            for row in range(0, width, 16):
                values = load(entries, chosen[k] * rows + start + row, 16)
                # Signs square to 1, so multiplying by them only removes the missing rows.
                kept = values * load(signs, start + row, 16)
                store(panel, k * _PANEL_ROWS + row, convert(kept, np.float32))
        for k in range(0, size, 2):
            for other in range(0, k + 2, 4):
                _add_products(panel, width, k, other, sums)
    for k in range(size):
        for other in range(k + 1):
            gram[k, other] = sums[k, other] * steps[chosen[k]] * steps[chosen[other]]


@helper
def cholesky_solve(gram: Float64Matrix, values: Float64Vector, least_pivot: float) -> bool:
    """Solve in place, from the lower triangle. False if a column nearly depends on the others."""
    size = values.size
    for k in range(size):
        for other in range(k + 1):
            rest = gram[k, other]
            for inner in range(other):
                rest -= gram[k, inner] * gram[other, inner]
            if other < k:
                gram[k, other] = rest * gram[other, other]
            elif rest > least_pivot * gram[k, k]:
                gram[k, k] = 1 / np.sqrt(rest)  # The diagonal keeps reciprocals.
            else:
                return False
        for inner in range(k):
            values[k] -= gram[k, inner] * values[inner]
        values[k] *= gram[k, k]
    for k in range(size - 1, -1, -1):
        values[k] *= gram[k, k]
        for inner in range(k):
            values[inner] -= gram[k, inner] * values[k]
    return True
