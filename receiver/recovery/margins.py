"""How far to trust a sparse estimate, judged by how well it explains the bits.

A row's margin is y z, with z = a . estimate: it is positive where the estimate explains the bit.
If the estimate is at an angle t from the truth, and a fraction p of the bits are flipped, then

    E[y sign z] = (1 - 2p) erf(|z| / (sqrt 2 tan t))

Flips spoil all rows alike, whereas a wrong angle spoils those near z = 0. Fitting this curve to the
margins therefore gives both t and the clarity, 1 - 2p.

This serves every method but `bayes`, whose own model keeps analog noise apart from flips. The fit
takes such noise for error. It is also optimistic for `biht-aop`, which tunes its estimate to agree
with those very rows.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.array_types import Float64Vector, Floats, Int8Vector, Int16Vector, Int32Vector
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import (
    clip,
    convert,
    fast_exp,
    high_products,
    less,
    load,
    splat,
    store,
    total,
)
from receiver.recovery.codebook import ColumnTable
from receiver.recovery.records import Evidence

# Margins are summed in 16 bits (steps) and binned in 8 (cells), so that a vector serves many rows.
_CELLS_PER_UNIT = 48
_STEPS_PER_CELL = 64
_STEPS_PER_UNIT = _CELLS_PER_UNIT * _STEPS_PER_CELL
_EDGES = np.array([0, 1, 3, 7, 14, 28, 52, 88])  # Where each bin of |z| starts, in cells
_ANGLES = np.geomspace(0.004, 1.45, 32)
_ERRORS = 2 * np.sin(_ANGLES / 2)
_BYTE_SAFE_ROWS = 64 * 127


class SparseEstimate(NamedTuple):
    """One window's sparse estimate, as it is handed over to be judged."""

    coefficients: Float64Vector  # [N], of unit norm
    support: Int32Vector  # Where they are not zero
    strength: float  # The mean margin
    is_linear: bool  # Whether the values are a linear function of the bits


def _expected_agreement() -> Floats:
    """[bin, angle]: the mean of erf(|z| / (sqrt 2 tan t)) over the rows in each bin of |z|."""
    z = (np.arange(16 * _CELLS_PER_UNIT) + 0.5) / (4 * _CELLS_PER_UNIT)
    density = np.exp(-z * z / 2)
    starts = 4 * _EDGES
    agreement = np.vectorize(math.erf)(z / (math.sqrt(2) * np.tan(_ANGLES)[:, None]))
    means = np.add.reduceat(agreement * density, starts, axis=1) / np.add.reduceat(density, starts)
    return np.ascontiguousarray(means.T)


_AGREEMENT = _expected_agreement()


@helper
def _margins(
    table: ColumnTable, estimate: SparseEstimate, signs: Int16Vector, shift: int
) -> Int8Vector:
    """y z - shift for every row, in cells, rounded down. The shift is in steps."""
    support = estimate.support
    weights = np.empty(support.size, np.int16)
    for k in range(support.size):
        weight = estimate.coefficients[support[k]] * table.steps[support[k]]
        weights[k] = np.rint(min(max(weight * _STEPS_PER_UNIT * 65536, -32767), 32767))

    rows = table.entries.shape[1]
    cells = np.empty(rows, np.int8)
    low = splat(np.int16(-128), 64)
    high = splat(np.int16(127), 64)
    to_cells = splat(np.int16(65536 // _STEPS_PER_CELL), 64)
    for row in range(0, rows, 64):
        # Each product is rounded down, by 1/2 on average, so start that much higher.
        z = splat(np.int16(support.size // 2), 64)
        for k in range(support.size):
            entries = load(table.entries, support[k] * rows + row, 64)
            z += high_products(entries, splat(weights[k], 64))
        margin = z * load(signs, row, 64) - splat(np.int16(shift), 64)
        store(cells, row, convert(clip(high_products(margin, to_cells), low, high), np.int8))
    return cells


@helper
def _count_below(cells: Int8Vector, edge: int) -> int:
    count = 0
    bar = splat(np.int8(edge), 64)
    for start in range(0, cells.size, _BYTE_SAFE_ROWS):
        counts = splat(np.int8(0), 64)
        for row in range(start, min(start + _BYTE_SAFE_ROWS, cells.size), 64):
            counts += less(load(cells, row, 64), bar)
        count += total(convert(counts, np.int16))
    return count


@helper
def _fit(cells: Int8Vector, bit_count: int, blank: int, least_angle: float) -> tuple[float, float]:
    """The posterior means of the clarity and, on a log scale, of the error.

    The cells beyond `bit_count` belong to missing rows, and all hold `blank`.
    """
    # For each angle, the two sums of a least-squares fit of the clarity.
    sums = np.zeros((4, _ANGLES.size))
    fitted = sums[0]
    energy = sums[1]
    missing = cells.size - bit_count
    agree_beyond = disagree_beyond = 0
    for bin_ in range(_EDGES.size - 1, -1, -1):
        edge = _EDGES[bin_]
        agree = bit_count - _count_below(cells, edge) + (missing if blank < edge else 0)
        disagree = _count_below(cells, -edge) - (missing if blank < -edge else 0)
        plus = agree - agree_beyond
        minus = disagree - disagree_beyond
        agree_beyond = agree
        disagree_beyond = disagree
        for angle in range(_ANGLES.size):
            fitted[angle] += (plus - minus) * _AGREEMENT[bin_, angle]
            energy[angle] += (plus + minus) * _AGREEMENT[bin_, angle] ** 2

    clarities = sums[2]
    scores = sums[3]
    for angle in range(_ANGLES.size):
        clarity = min(max(fitted[angle] / energy[angle], 0.0), 1.0)
        shortfall = max(least_angle / _ANGLES[angle] - 1, 0.0)
        clarities[angle] = clarity
        scores[angle] = clarity * (2 * fitted[angle] - clarity * energy[angle]) - 8 * shortfall**2
    best = scores[0]
    for angle in range(_ANGLES.size):
        best = max(best, scores[angle])

    weights = clarity = position = 0.0
    for angle in range(_ANGLES.size):
        weight = float(fast_exp(np.float32((scores[angle] - best) / 1.5)))
        weights += weight
        clarity += weight * clarities[angle]
        position += weight * angle
    below = min(int(position / weights), _ANGLES.size - 2)
    beyond = position / weights - below
    return clarity / weights, _ERRORS[below] + beyond * (_ERRORS[below + 1] - _ERRORS[below])


@kernel
def appraise(
    table: ColumnTable,
    signs: Int16Vector,
    bit_count: int,
    estimate: SparseEstimate,
    evidence: Evidence,
) -> None:
    """Write the flip rate, the sparsity and the predicted error."""
    coefficients, support, strength, is_linear = estimate
    # A linear fit leaves this much noise in each value. One that noise alone may have selected
    # counts for more, by a factor that was calibrated on simulated windows.
    noise = max(1 - strength**2, 0.3) / bit_count
    lucky = 0
    for k in range(support.size):
        if (coefficients[support[k]] * strength) ** 2 < 12 * noise:
            lucky += 1
    freedom = support.size + 0.6 * lucky * np.log(coefficients.size / support.size)
    overfit = freedom * noise / strength  # How far each row's own bit has raised its margin
    least_angle = np.sqrt((freedom - 0.9) * noise) / strength if is_linear else 0.0

    shift = int(min(overfit, 1.0) * _STEPS_PER_UNIT)
    cells = _margins(table, estimate, signs, shift)
    blank = -shift // _STEPS_PER_CELL
    clarity, error = _fit(cells, bit_count, blank, min(least_angle, _ANGLES[-1]))
    evidence.flip_rate = max((1 - clarity) / 2, 0.0)  # Rounding can take it just under.
    evidence.sparsity = support.size
    evidence.predicted_error = error
