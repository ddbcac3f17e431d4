"""Linear algebra on a few columns of a codebook, straight from its 16-bit entries."""

import numpy as np
from numpy.typing import NDArray

from receiver.jit import helper
from receiver.simd import convert, load, pair_products, prefetch, splat, store, total

Shorts = NDArray[np.int16]
Singles = NDArray[np.float32]
Floats = NDArray[np.float64]
Indices = NDArray[np.int32]

_PANEL_ROWS = 512  # A panel of a dozen columns stays in the first-level cache.


@helper
def correlate(
    entries: Shorts, steps: Singles, columns: Indices, signs: Shorts, out: Floats
) -> None:
    """out = A_S^T y, for y of +1, -1 and 0."""
    rows, sums = entries.shape[1], np.zeros((columns.size, 8), np.int32)
    # All columns advance together: main memory serves several streams faster than one.
    for row in range(0, rows, 64):
        for k in range(columns.size):
            at, running = columns[k] * rows + row, load(sums, 8 * k, 8)
            prefetch(entries, at + 192)
            prefetch(entries, at + 224)
            for part in range(0, 64, 16):
                y = load(signs, row + part, 16)
                running = running + pair_products(load(entries, at + part, 16), y)
            store(sums, 8 * k, running)
    for k in range(columns.size):
        out[k] = total(convert(load(sums, 8 * k, 8), np.int64)) * np.float64(steps[columns[k]])


@helper
def _add_products(panel: Singles, width: int, first: int, other: int, sums: Floats) -> None:
    """Two of the panel's rows times four others: each load then serves more than one product."""
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(np.float32(0), 8)
    for row in range(0, width, 8):
        mine, at = first * _PANEL_ROWS + row, other * _PANEL_ROWS + row
        a, b = load(panel, mine, 8), load(panel, mine + _PANEL_ROWS, 8)
        c0, c1 = load(panel, at, 8), load(panel, at + _PANEL_ROWS, 8)
        c2, c3 = load(panel, at + 2 * _PANEL_ROWS, 8), load(panel, at + 3 * _PANEL_ROWS, 8)
        a0, a1, a2, a3 = a0 + a * c0, a1 + a * c1, a2 + a * c2, a3 + a * c3
        b0, b1, b2, b3 = b0 + b * c0, b1 + b * c1, b2 + b * c2, b3 + b * c3
    for index, products in enumerate((a0, a1, a2, a3, b0, b1, b2, b3)):
        sums[first + index // 4, other + index % 4] += total(products)


@helper
def gram_of(entries: Shorts, steps: Singles, columns: Indices, signs: Shorts, gram: Floats) -> None:
    """The lower triangle of A_S^T A_S, over the rows whose sign is not 0."""
    size, rows = columns.size, entries.shape[1]
    panel = np.zeros((size + 4, _PANEL_ROWS), np.float32)  # Spare rows round it up to fours.
    sums = np.zeros((size + 1, size + 4))
    for start in range(0, rows, _PANEL_ROWS):
        width = min(_PANEL_ROWS, rows - start)
        for k in range(size):
            for row in range(0, width, 16):
                # Signs square to 1, so multiplying by them only removes the missing rows.
                kept = load(entries, columns[k] * rows + start + row, 16) * load(
                    signs, start + row, 16
                )
                store(panel, k * _PANEL_ROWS + row, convert(kept, np.float32))
        for k in range(0, size, 2):
            for other in range(0, k + 2, 4):
                _add_products(panel, width, k, other, sums)
    for k in range(size):
        for other in range(k + 1):
            gram[k, other] = sums[k, other] * steps[columns[k]] * steps[columns[other]]


@helper
def cholesky_solve(gram: Floats, values: Floats, least_pivot: float) -> bool:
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
