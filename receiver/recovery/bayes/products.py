"""The two products with the matrix, each of which reads only the part that matters.

A^T s needs only the rows near the decision boundary, since the others have s = 0. A x needs only
the working set of columns for a sparse x, and for a dense one, the rows that were near last time.
"""

import numpy as np
from numpy.typing import NDArray

from receiver.jit import helper, kernel
from receiver.recovery.bayes.state import (
    ERROR,
    FIELD,
    MARGIN,
    MEAN,
    NOISE,
    NOISY,
    SCORE,
    SIGN,
    SPREAD,
    STATE,
    VARIANCE,
)
from receiver.recovery.codebook import Codebook
from receiver.recovery.columns import Floats, Indices, Shorts, Singles
from receiver.sensing.matrix import row_blocks
from receiver.simd import aligned_zeros, convert, load, pair_products, prefetch, splat, store, total

Bytes = NDArray[np.int8]

_NARROWING = 258  # From 16-bit entries to 8-bit ones; the rounding is 1% of a typical entry.
_ROUNDING_VARIANCE = 1e-4
_SCORE_LEVELS = 31  # Eight products of a score and an entry then add up within 16 bits.
_WEIGHT_NORM = 23000  # A row times such weights stays within 32 bits at any N.
_FAR = 4.0


def narrow_rows(codebook: Codebook) -> Bytes:
    """A Psi by rows, in 8 bits, padded with zeros."""
    length, rows = codebook.entries.shape
    narrow = aligned_zeros((rows, -(-length // 64) * 64), np.int8)
    for block in row_blocks(rows, 1, 64):
        narrow[block, :length] = (
            np.rint(codebook.entries[:, block] / np.float32(_NARROWING)).astype(np.int8).T
        )
    return narrow


@helper
def project_columns(
    entries: Shorts, steps: Singles, chosen: Indices, rest: float, rows: Singles, columns: Singles
) -> None:
    """FIELD and SPREAD from the working set, at full precision, with `rest` more variance."""
    size = entries.shape[1]
    field, spread, score = rows[FIELD], rows[SPREAD], rows[SCORE]
    means, variances = np.empty(chosen.size, np.float32), np.empty(chosen.size, np.float32)
    for k, column in enumerate(chosen):
        means[k] = columns[MEAN, column] * steps[column]
        variances[k] = columns[VARIANCE, column] * steps[column] ** 2
    for row in range(0, size, 32):
        mean = variance = splat(np.float32(0), 32)
        for k in range(chosen.size):
            prefetch(entries, chosen[k] * size + row + 128)
            values = convert(load(entries, chosen[k] * size + row, 32), np.float32)
            mean = mean + values * splat(means[k], 32)
            variance = variance + values * values * splat(variances[k], 32)
        store(field, row, mean - variance * load(score, row, 32))
        store(spread, row, variance + splat(np.float32(rest), 32))


@kernel(f"void(i1[:, ::1], f4[::1], {STATE}, b1)")
def project_rows(
    narrow: Bytes, steps: Singles, rows: Singles, columns: Singles, scalars: Floats, settled: bool
) -> None:
    """FIELD and SPREAD from every column. Once `settled`, far rows keep their FIELD."""
    width, mean = narrow.shape[1], columns[MEAN]
    energy = 1e-30
    for column in range(steps.size):
        energy += np.float64(mean[column] * steps[column]) ** 2
    scale, weights = _WEIGHT_NORM / np.sqrt(energy), np.zeros(width, np.int16)
    for column in range(steps.size):
        weights[column] = np.rint(mean[column] * steps[column] * scale)

    near, count = np.zeros(len(narrow) + 4, np.int32), 0
    for row in range(len(narrow)):
        rows[SPREAD, row], near[count] = scalars[ERROR] + _ROUNDING_VARIANCE, row
        count += (rows[SIGN, row] != 0) & ((abs(rows[MARGIN, row]) < _FAR) | (not settled))
    for k in range(0, count, 2):
        first, second = near[k] * width, near[k + 1] * width
        a = b = splat(np.int32(0), 32)
        for column in range(0, width, 64):
            prefetch(narrow, near[k + 2] * width + column)
            prefetch(narrow, near[k + 3] * width + column)
            part = load(weights, column, 64)
            a = a + pair_products(convert(load(narrow, first + column, 64), np.int16), part)
            b = b + pair_products(convert(load(narrow, second + column, 64), np.int16), part)
        for row, product in ((near[k], total(a)), (near[k + 1], total(b))):
            rows[FIELD, row] = product * _NARROWING / scale - scalars[ERROR] * rows[SCORE, row]


@kernel(f"void(i1[:, ::1], f4[::1], {STATE})")
def gather(narrow: Bytes, steps: Singles, rows: Singles, columns: Singles, scalars: Floats) -> None:
    """NOISY = MEAN + NOISE * A^T SCORE."""
    width, score = narrow.shape[1], rows[SCORE]
    # Positive floats order as their bits do, and a maximum of integers vectorises.
    magnitudes, peak = score.view(np.int32), np.int32(np.float32(1e-20).view(np.int32))
    for row in range(score.size):
        peak = max(peak, np.int32(magnitudes[row] & 0x7FFFFFFF))
    unit = np.int32(peak).view(np.float32) / np.float32(_SCORE_LEVELS)
    rounded = np.empty(score.size, np.int16)
    for row in range(score.size):
        rounded[row] = np.int32(np.rint(score[row] / unit))

    starts, levels, count = (
        np.empty(score.size + 16, np.int64),
        np.empty(score.size + 16, np.int16),
        0,
    )
    fours = rounded.view(np.uint64)
    for group in range(fours.size):
        if fours[group]:
            for row in range(4 * group, 4 * group + 4):
                starts[np.uint64(count)], levels[np.uint64(count)] = (
                    row * width,
                    rounded[np.uint64(row)],
                )
                count += rounded[np.uint64(row)] != 0
    for spare in range(count, count + 16):
        starts[spare] = levels[spare] = 0
    sums = np.zeros(width, np.int32)
    for first in range(0, count, 8):
        for column in range(0, width, 64):
            eight = splat(np.int16(0), 64)
            for k in range(8):
                at = np.uint64(first + k)
                prefetch(narrow, starts[at + np.uint64(8)] + column)
                values = convert(load(narrow, starts[at] + column, 64), np.int16)
                eight = eight + values * splat(levels[at], 64)
            store(sums, column, load(sums, column, 64) + convert(eight, np.int32))
    noisy, mean, factor = (
        columns[NOISY],
        columns[MEAN],
        np.float32(scalars[NOISE] * unit * _NARROWING),
    )
    for column in range(steps.size):
        noisy[column] = mean[column] + factor * steps[column] * np.float32(sums[column])
