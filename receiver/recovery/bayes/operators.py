"""The two products with a codebook's matrix, each of which reads only the part that matters.

A^T s needs only the rows near the decision boundary, since the others have s = 0. A x needs only
a working set of columns for a sparse x, and for a dense one, the rows that were near last time.
"""

from typing import NamedTuple

import numpy as np

from receiver.array_types import Float32Vector, Int8Matrix, Int16Vector, Int32Vector
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import (
    aligned_zeros,
    convert,
    load,
    pair_products,
    prefetch,
    spaced_zeros,
    splat,
    store,
    total,
)
from receiver.recovery.bayes.state import Coefficients, State
from receiver.recovery.codebook import ColumnTable
from receiver.sensing.matrix import row_blocks

_NARROWING = 258  # From 16-bit entries to 8-bit ones; the rounding is 1% of a typical entry.
_ROUNDING_VARIANCE = 1e-4
_SCORE_LEVELS = 31  # Eight products of a score and an entry then add up within 16 bits.
_WEIGHT_NORM = 23000  # A row times such weights stays within 32 bits at any N.
_FAR_MARGIN = 4.0
_LEFT_OUT = 0.02  # The share of the error that a column must carry to join the working set


class NearRows(NamedTuple):
    """The operator for any x, which reads only the rows that are near the decision boundary.

    Entry (i, j) of the matrix is entries[i, j] * _NARROWING * steps[j].
    """

    entries: Int8Matrix  # [M, N], both padded with zeros
    steps: Float32Vector

    @classmethod
    def of(cls, table: ColumnTable) -> "NearRows":
        length, rows = table.entries.shape
        entries = aligned_zeros((rows, -(-length // 64) * 64), np.int8)
        for block in row_blocks(rows, 1, 64):
            narrowed = np.rint(table.entries[:, block] / np.float32(_NARROWING))
            entries[block, :length] = narrowed.astype(np.int8).T
        return cls(entries, table.steps)

    @kernel
    def forward(self, state: State) -> None:
        rows, coefficients, scalars = state
        entries, steps = self
        width = entries.shape[1]
        energy = 1e-30
        for column in range(steps.size):
            energy += np.float64(coefficients.mean[column] * steps[column]) ** 2
        scale = _WEIGHT_NORM / np.sqrt(energy)
        weights = np.zeros(width, np.int16)
        for column in range(steps.size):
            weights[column] = np.rint(coefficients.mean[column] * steps[column] * scale)

        # After the first two steps, a row that is far from the boundary keeps its prediction.
        takes_all = scalars.stage_step <= 2
        near = np.zeros(len(entries) + 4, np.int32)
        count = 0
        for row in range(len(entries)):
            rows.variance[row] = scalars.error + _ROUNDING_VARIANCE
            near[count] = row  # Written always and counted sometimes, since a branch would be slow.
            count += (rows.sign[row] != 0) & ((abs(rows.margin[row]) < _FAR_MARGIN) | takes_all)
        for k in range(0, count, 2):
            first = second = splat(np.int32(0), 32)
            for column in range(0, width, 64):
                prefetch(entries, near[k + 2] * width + column)
                prefetch(entries, near[k + 3] * width + column)
                part = load(weights, column, 64)
                first_row = load(entries, near[k] * width + column, 64)
                second_row = load(entries, near[k + 1] * width + column, 64)
                first += pair_products(convert(first_row, np.int16), part)
                second += pair_products(convert(second_row, np.int16), part)
            for row, product in ((near[k], total(first)), (near[k + 1], total(second))):
                onsager = scalars.error * rows.score[row]
                rows.prediction[row] = product * _NARROWING / scale - onsager

    @kernel
    def adjoint(self, state: State) -> None:
        rows, coefficients, scalars = state
        entries, steps = self
        width = entries.shape[1]
        rounded = np.empty(rows.score.size, np.int16)
        unit = _round_scores(rows.score, rounded)

        # The rows whose score is not 0, and then zeros for the loop below to run over.
        starts = np.empty(rounded.size + 16, np.int64)
        levels = np.empty(rounded.size + 16, np.int16)
        count = 0
        fours = rounded.view(np.uint64)
        for group in range(fours.size):
            if fours[group]:
                for row in range(4 * group, 4 * group + 4):
                    level = rounded[np.uint64(row)]
                    starts[np.uint64(count)] = row * width
                    levels[np.uint64(count)] = level
                    count += level != 0
        for spare in range(count, count + 16):
            starts[spare] = 0
            levels[spare] = 0

        sums = np.zeros(width, np.int32)
        for first in range(0, count, 8):
            for column in range(0, width, 64):
                eight = splat(np.int16(0), 64)
                for k in range(8):
                    at = np.uint64(first + k)
                    prefetch(entries, starts[at + np.uint64(8)] + column)
                    values = convert(load(entries, starts[at] + column, 64), np.int16)
                    eight += values * splat(levels[at], 64)
                store(sums, column, load(sums, column, 64) + convert(eight, np.int32))
        factor = np.float32(scalars.noise * unit * _NARROWING)
        for column in range(steps.size):
            pull = factor * steps[column] * np.float32(sums[column])
            coefficients.noisy[column] = coefficients.mean[column] + pull


class WorkingSet(NamedTuple):
    """The operator for a sparse x, whose forward product takes a few columns at full precision."""

    table: ColumnTable
    by_rows: NearRows

    @kernel
    def forward(self, state: State) -> None:
        rows, coefficients, scalars = state
        entries, steps = self.table
        chosen = np.empty(steps.size, np.int32)
        count, left_out = _choose_columns(coefficients, scalars.error, chosen)
        means = spaced_zeros(count)
        variances = spaced_zeros(count)
        for k in range(count):
            means[k] = coefficients.mean[chosen[k]] * steps[chosen[k]]
            variances[k] = coefficients.variance[chosen[k]] * steps[chosen[k]] ** 2
        # At K = 1 all of the variance is along x, and would bring no row near the boundary.
        annealed = scalars.annealed_error
        shared_variance = np.float32(max(left_out + annealed - scalars.error, 0.1 * annealed))

        size = entries.shape[1]
        for row in range(0, size, 32):
            mean = variance = splat(np.float32(0), 32)
            for k in range(count):
                prefetch(entries, chosen[k] * size + row + 128)
                values = convert(load(entries, chosen[k] * size + row, 32), np.float32)
                mean += values * splat(means[k], 32)
                variance += values * values * splat(variances[k], 32)
            onsager = variance * load(rows.score, row, 32)
            store(rows.prediction, row, mean - onsager)
            store(rows.variance, row, variance + splat(shared_variance, 32))

    @helper
    def adjoint(self, state: State) -> None:
        self.by_rows.adjoint(state)


@helper
def _round_scores(scores: Float32Vector, rounded: Int16Vector) -> np.float32:
    """Round to whole multiples of the unit that is returned."""
    # Positive floats order as their bits do, and a maximum of integers vectorises.
    bits = scores.view(np.int32)
    peak = np.int32(np.float32(1e-20).view(np.int32))
    for row in range(scores.size):
        peak = max(peak, np.int32(bits[row] & 0x7FFFFFFF))
    unit = np.int32(peak).view(np.float32) / np.float32(_SCORE_LEVELS)
    for row in range(scores.size):
        rounded[row] = np.int32(np.rint(scores[row] / unit))
    return unit


@helper
def _choose_columns(
    coefficients: Coefficients, error: float, chosen: Int32Vector
) -> tuple[int, float]:
    """List the columns that matter, and zero the rest. Returns the count, and the energy lost."""
    bar = np.float32(_LEFT_OUT * error)
    count = 0
    left_out = 0.0
    for column in range(chosen.size):
        mean = coefficients.mean[column]
        energy = mean * mean + coefficients.variance[column]
        if energy > bar or coefficients.active[column] > 0.1:
            chosen[count] = column
            count += 1
        else:
            left_out += energy
            coefficients.mean[column] = 0
    return count, left_out
