"""HISTORY (Sun, Feng and Xu), Algorithm 1, from counters that are already advanced.

    S  = the alpha K columns with the largest |cos(pi H / M)|
    c  = A_S \\ y
    x* = the K largest of c, scaled to unit norm

M is the number of rows received: a missing row is left out of every step.
"""

import numpy as np
from numpy.typing import NDArray

from receiver.jit import helper, kernel
from receiver.recovery.codebook import Codebook
from receiver.recovery.columns import (
    Floats,
    Indices,
    Shorts,
    Singles,
    cholesky_solve,
    correlate,
    gram_of,
)
from receiver.recovery.hamming import Counters
from receiver.recovery.margins import appraise
from receiver.recovery.method import MAX_STORED_GRAM, Method
from receiver.recovery.packing import Words, count_ones, unpack_signs
from receiver.recovery.ranking import imbalances, take_largest
from receiver.recovery.solver import (
    OBSERVATIONS,
    SOLUTIONS,
    SPARSITY,
    Observations,
    Solutions,
)
from receiver.sensing.matrix import row_blocks
from receiver.simd import aligned_zeros, prefetch

# Normal equations square the condition number, and the Gram entries are single precision.
_LEAST_PIVOT = 1e-2
_MODEL = "i2[:, ::1], f4[::1], f4[:, ::1], i8, i8, f8, f8, f8"


class History:
    def __init__(self, codebook: Codebook, method: Method) -> None:
        self._codebook = codebook
        stored = codebook.length <= MAX_STORED_GRAM
        gram = _whole_gram(codebook) if stored else np.empty((0, 0), np.float32)
        alpha = float(method.alpha or 0), float(method.alpha0), float(method.tau)
        self.model = (
            codebook.entries, codebook.steps, gram, codebook.measurements, method.given_sparsity,
            *alpha,
        )  # fmt: skip

    def solve(self, windows: Observations, out: Solutions) -> None:
        start = 0
        while True:
            start, candidates = solve_windows(*self.model, *windows, *out, start)
            if not candidates:
                return
            self._solve_singular(windows, out, start, out.support[start, :candidates].copy())
            start += 1

    def _solve_singular(
        self, windows: Observations, out: Solutions, index: int, candidates: Indices
    ) -> None:
        """The least-squares solution of least norm, for systems that Cholesky cannot be given."""
        book = self._codebook
        signs = windows.signs(index)
        rows = np.flatnonzero(signs)
        system = book.columns(candidates)[:, rows].T.astype(np.float64)
        # Directions weaker than the entries' own rounding are noise.
        values = np.linalg.lstsq(system, signs[rows], rcond=1e-4)[0].astype(np.float64)
        sparsity = int(out.evidence[index, SPARSITY])
        _finish(
            book.entries, book.steps, signs, rows.size, candidates, values, sparsity,
            *(each[index] for each in out),
        )  # fmt: skip


def _whole_gram(codebook: Codebook) -> Singles:
    gram = aligned_zeros((codebook.length, codebook.length), np.float32)
    for rows in row_blocks(codebook.measurements, 1, 1024):
        panel = np.multiply(codebook.entries[:, rows], codebook.steps[:, None], dtype=np.float32)
        gram += panel @ panel.T
    return gram


@helper
def _automatic_sparsity(scores: Indices, peak: int, bit_count: int) -> int:
    """The K that best trades explained energy against the cost of naming K columns.

    Under noise, score / sqrt(M) is standard normal, and the k-th largest of N is near
    sqrt(2 ln(N / k)). Charging that for the k-th column is a false-discovery-rate rule.
    """
    tally = np.zeros(peak // 2 + 1, np.int32)  # Scores share M's parity, so halving loses nothing.
    floor = int(np.sqrt(bit_count))
    for column in range(scores.size):
        if scores[column] > floor:
            tally[scores[column] // 2] += 1
    gain, best_gain, best, count = 0.0, -np.inf, 1, 0
    for half in range(peak // 2, floor // 2 - 1, -1):
        for _ in range(tally[half]):
            count += 1
            gain += (2 * half + bit_count % 2) ** 2 / bit_count - 2 * np.log(scores.size / count)
            if gain > best_gain and count <= bit_count // 8:
                best_gain, best = gain, count
    return best


@helper
def _candidate_count(sparsity: int, alpha: float, alpha0: float, decay: float, length: int) -> int:
    # 1.1 * 50 is a hair above 55 in binary, and must not round up to 56.
    size = alpha * sparsity - 1e-9 if alpha else (1 + alpha0 * np.exp(-decay)) * sparsity
    return int(np.ceil(min(size, length)))


@kernel("void(i2[:, ::1], f4[::1], i2[::1], i8, i4[::1], f8[::1], i8, f8[::1], i4[::1], f8[::1])")
def _finish(
    entries: Shorts,
    steps: Singles,
    signs: Shorts,
    bit_count: int,
    candidates: Indices,
    values: Floats,
    sparsity: int,
    coefficients: Floats,
    support: Indices,
    evidence: Floats,
) -> None:
    """Hard threshold, unit norm and evidence."""
    for column in range(coefficients.size):
        coefficients[column] = 0
    kept, energy = 0, 0.0
    for k in range(values.size):
        outranked, size = 0, abs(values[k])
        for other in range(values.size):
            outranked += (abs(values[other]) > size) | ((abs(values[other]) == size) & (other < k))
        if outranked < sparsity:
            support[kept], coefficients[candidates[k]] = candidates[k], values[k]
            kept, energy = kept + 1, energy + size * size
    if energy == 0:  # The bits are orthogonal to every candidate; any direction is as good.
        coefficients[support[0]] = energy = 1.0
    norm = np.sqrt(energy)
    for k in range(kept):
        coefficients[support[k]] /= norm
    appraise(entries, steps, signs, bit_count, coefficients, support[:kept], norm, True, evidence)


@kernel(f"UniTuple(i8, 2)({_MODEL}, {OBSERVATIONS}, {SOLUTIONS}, i8)")
def solve_windows(
    entries: Shorts,
    steps: Singles,
    whole_gram: Singles,
    measurements: int,
    given_sparsity: int,
    alpha: float,
    alpha0: float,
    tau: float,
    bits: Words,
    received: Words,
    hamming: Counters,
    coefficients: Floats,
    support: Indices,
    evidence: NDArray[np.float64],
    start: int,
) -> tuple[int, int]:
    """Solve the windows from `start` on, and return (B, 0).

    At a singular one it stops and returns (its index, its number of candidates), leaving the
    candidates in its support and K in its evidence.
    """
    length = steps.size
    scores, signs = np.empty(length, np.int32), np.empty(64 * bits.shape[1], np.int16)
    for index in range(start, len(bits)):
        bit_count = count_ones(received[index])
        peak = imbalances(hamming[index], bit_count, scores)
        sparsity = given_sparsity or _automatic_sparsity(scores, peak, bit_count)
        size = _candidate_count(sparsity, alpha, alpha0, tau * bit_count / length, length)
        candidates = support[index, :size]
        take_largest(scores, peak, candidates)
        evidence[index, SPARSITY] = sparsity
        if size > bit_count:
            return index, size

        # The stored Gram entries are scattered too; let them come while the columns are summed.
        stored = whole_gram.size > 0 and bit_count == measurements
        for k in range(size):
            prefetch(entries, candidates[k] * entries.shape[1])
            for other in range(k + 1 if stored else 0):
                prefetch(whole_gram, candidates[k] * length + candidates[other])
        unpack_signs(bits[index], received[index], signs)
        gram, values = np.empty((size, size)), np.empty(size)
        correlate(entries, steps, candidates, signs, values)
        if stored:
            for k in range(size):
                for other in range(k + 1):
                    gram[k, other] = whole_gram[candidates[k], candidates[other]]
        else:
            gram_of(entries, steps, candidates, signs, gram)
        if not cholesky_solve(gram, values, _LEAST_PIVOT):
            return index, size
        _finish(
            entries, steps, signs, bit_count, candidates, values, sparsity,
            coefficients[index], support[index], evidence[index],
        )  # fmt: skip
    return len(bits), 0
