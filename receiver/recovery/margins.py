"""How far to trust a sparse estimate, judged by how well it explains the bits.

If the estimate is at an angle t from the truth, and a fraction p of the bits are flipped, then
a row with z = a . estimate has E[y sign z] = (1 - 2p) erf(|z| / (sqrt 2 tan t)). Flips spoil
all rows alike, whereas a wrong angle spoils those near z = 0, so the margins y z reveal both.
"""

import math

import numpy as np
from numpy.typing import NDArray

from receiver.jit import helper, kernel
from receiver.recovery.columns import Floats, Indices, Shorts, Singles
from receiver.recovery.solver import FLIP_RATE, PREDICTED_ERROR, SPARSITY
from receiver.simd import clip, convert, fast_exp, high_products, less, load, splat, store, total

# Margins are summed in 16 bits and binned in 8, so that a vector instruction serves many rows.
_CELLS_PER_UNIT, _STEPS_PER_CELL = 48, 64
_EDGES = np.array([0, 1, 3, 7, 14, 28, 52, 88])  # Where each bin of |z| starts, in cells
_ANGLES = np.geomspace(0.004, 1.45, 32)
_ERRORS = 2 * np.sin(_ANGLES / 2)
_BYTE_SAFE_ROWS = 64 * 127


def _expected_agreement() -> Floats:
    """[bin, angle]: the mean of erf(|z| / (sqrt 2 tan t)) over the rows in each bin of |z|."""
    z = (np.arange(16 * _CELLS_PER_UNIT) + 0.5) / (4 * _CELLS_PER_UNIT)
    density, starts = np.exp(-z * z / 2), 4 * _EDGES
    agreement = np.vectorize(math.erf)(z / (math.sqrt(2) * np.tan(_ANGLES)[:, None]))
    means = np.add.reduceat(agreement * density, starts, axis=1) / np.add.reduceat(density, starts)
    return np.ascontiguousarray(means.T)


_AGREEMENT = _expected_agreement()


@helper
def _margins(
    entries: Shorts, support: Indices, weights: Shorts, signs: Shorts, shift: int
) -> NDArray[np.int8]:
    """y z - shift for every row, in cells, rounded down."""
    rows = entries.shape[1]
    cells = np.empty(rows, np.int8)
    low, high = splat(np.int16(-128), 64), splat(np.int16(127), 64)
    to_cells = splat(np.int16(65536 // _STEPS_PER_CELL), 64)
    for row in range(0, rows, 64):
        z = splat(
            np.int16(support.size // 2), 64
        )  # Each product is rounded down, by 1/2 on average.
        for k in range(support.size):
            z = z + high_products(load(entries, support[k] * rows + row, 64), splat(weights[k], 64))
        margin = z * load(signs, row, 64) - splat(np.int16(shift), 64)
        store(cells, row, convert(clip(high_products(margin, to_cells), low, high), np.int8))
    return cells


@helper
def _count_below(cells: NDArray[np.int8], edge: int) -> int:
    count, bar = 0, splat(np.int8(edge), 64)
    for start in range(0, cells.size, _BYTE_SAFE_ROWS):
        counts = splat(np.int8(0), 64)
        for row in range(start, min(start + _BYTE_SAFE_ROWS, cells.size), 64):
            counts = counts + less(load(cells, row, 64), bar)
        count += total(convert(counts, np.int16))
    return count


@helper
def _fit(
    cells: NDArray[np.int8], bit_count: int, blank: int, least_angle: float
) -> tuple[float, float]:
    """The posterior means of 1 - 2p and, on a log scale, of the error.

    The cells beyond `bit_count` belong to missing rows, and all hold `blank`.
    """
    sums = np.zeros((4, _ANGLES.size))
    fitted, energy, clarities, scores = sums[0], sums[1], sums[2], sums[3]
    missing, agree_beyond, disagree_beyond = cells.size - bit_count, 0, 0
    for each in range(_EDGES.size - 1, -1, -1):
        edge = _EDGES[each]
        agree = bit_count - _count_below(cells, edge) + missing * (blank < edge)
        disagree = _count_below(cells, -edge) - missing * (blank < -edge)
        plus, minus = agree - agree_beyond, disagree - disagree_beyond
        agree_beyond, disagree_beyond = agree, disagree
        for index in range(_ANGLES.size):
            fitted[index] += (plus - minus) * _AGREEMENT[each, index]
            energy[index] += (plus + minus) * _AGREEMENT[each, index] ** 2
    for index in range(_ANGLES.size):
        clarities[index] = clarity = min(max(fitted[index] / energy[index], 0.0), 1.0)
        shortfall = max(least_angle / _ANGLES[index] - 1, 0.0)
        scores[index] = clarity * (2 * fitted[index] - clarity * energy[index]) - 8 * shortfall**2
    best = scores[0]
    for index in range(_ANGLES.size):
        best = max(best, scores[index])
    weights = clarity = position = 0.0
    for index in range(_ANGLES.size):
        weight = float(fast_exp(np.float32((scores[index] - best) / 1.5)))
        weights += weight
        clarity += weight * clarities[index]
        position += weight * index
    step = min(int(position / weights), _ANGLES.size - 2)
    beyond = position / weights - step
    return clarity / weights, _ERRORS[step] + beyond * (_ERRORS[step + 1] - _ERRORS[step])


@kernel("void(i2[:, ::1], f4[::1], i2[::1], i8, f8[::1], i4[::1], f8, b1, f8[::1])")
def appraise(
    entries: Shorts,
    steps: Singles,
    signs: Shorts,
    bit_count: int,
    coefficients: Floats,
    support: Indices,
    strength: float,
    is_linear: bool,
    evidence: NDArray[np.float64],
) -> None:
    """Write the evidence for a unit-norm estimate.

    `strength` is the mean margin, and `is_linear` says that the values are linear in the bits.
    """
    # A linear fit leaves this much noise in each value. One that noise alone may have selected
    # counts for more, by a factor that was calibrated on simulated windows.
    noise, lucky = max(1 - strength**2, 0.3) / bit_count, 0
    for k in range(support.size):
        lucky += (coefficients[support[k]] * strength) ** 2 < 12 * noise
    freedom = support.size + 0.6 * lucky * np.log(coefficients.size / support.size)
    overfit = freedom * noise / strength  # How far each row's own bit has raised its margin
    least_angle = np.sqrt((freedom - 0.9) * noise) / strength if is_linear else 0.0

    unit = _CELLS_PER_UNIT * _STEPS_PER_CELL
    weights = np.empty(support.size, np.int16)
    for k in range(support.size):
        weight = coefficients[support[k]] * steps[support[k]] * unit * 65536
        weights[k] = np.rint(min(max(weight, -32767), 32767))
    shift = int(min(overfit, 1.0) * unit)
    cells = _margins(entries, support, weights, signs, shift)
    clarity, error = _fit(
        cells, bit_count, -shift // _STEPS_PER_CELL, min(least_angle, _ANGLES[-1])
    )
    evidence[FLIP_RATE] = (1 - clarity) / 2
    evidence[SPARSITY] = support.size
    evidence[PREDICTED_ERROR] = error
