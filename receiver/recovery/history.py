"""HISTORY (Sun, Feng and Xu), Algorithm 1, from counters that are already advanced.

    S  = the alpha K columns with the largest |cos(pi H / M)|
    c  = A_S \\ y
    x* = the K largest of c, scaled to unit norm

M is the number of rows received: a missing row is left out of every step.

alpha K rounds up, ties go to the lower index, and a singular system gets the solution of least
norm.
"""

from typing import NamedTuple

import numpy as np

from receiver.array_types import (
    Float32Matrix,
    Float64Vector,
    Int16Vector,
    Int32Vector,
    UInt64Vector,
)
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import aligned_zeros, prefetch
from receiver.recovery.codebook import Codebook, ColumnTable
from receiver.recovery.least_squares import cholesky_solve, correlate, gram_of
from receiver.recovery.margins import SparseEstimate, appraise
from receiver.recovery.methods import MAX_STORED_GRAM, Method, adaptive_alpha
from receiver.recovery.packing import count_ones, unpack_signs
from receiver.recovery.ranking import automatic_sparsity, imbalances, take_largest
from receiver.recovery.records import Observations, Solutions
from receiver.sensing.matrix import row_blocks

# Normal equations square the condition number, and the Gram entries are single precision.
_LEAST_PIVOT = 1e-2
_QUICK_WORK = 4000 * 64**2  # Rows times candidates squared: about a third of a millisecond

_adaptive_alpha = helper(adaptive_alpha)


class HistoryModel(NamedTuple):
    """The tables and settings that HISTORY's kernels need."""

    table: ColumnTable
    whole_gram: Float32Matrix  # Of all the columns over all the rows; or empty
    measurements: int
    sparsity: int  # K, or 0 to find it for each window
    alpha: float  # Or 0 for the adaptive one
    alpha0: float
    tau: float


class Fit(NamedTuple):
    """One window's least-squares solution."""

    signs: Int16Vector
    bit_count: int
    candidates: Int32Vector
    values: Float64Vector


class History:
    """The `Solver` for HISTORY, the paper's algorithm."""

    def __init__(self, codebook: Codebook, method: Method) -> None:
        self._codebook = codebook
        self.model = HistoryModel(
            table=codebook.table,
            whole_gram=_whole_gram(codebook),
            measurements=codebook.measurements,
            sparsity=method.given_sparsity,
            alpha=float(method.alpha or 0),
            alpha0=float(method.alpha0),
            tau=float(method.tau),
        )
        shape = (codebook.measurements, codebook.length)
        alpha = method.alpha or adaptive_alpha(method.alpha0, method.tau, *shape)
        work = codebook.measurements * (alpha * method.given_sparsity) ** 2
        self.is_quick = 0 < work <= _QUICK_WORK

    def solve(self, windows: Observations, out: Solutions) -> None:
        index, candidate_count = solve_windows(self.model, windows, out, 0)
        while candidate_count:
            self._solve_singular(windows, out, index, out.support[index, :candidate_count].copy())
            index, candidate_count = solve_windows(self.model, windows, out, index + 1)

    def _solve_singular(
        self, windows: Observations, out: Solutions, index: int, candidates: Int32Vector
    ) -> None:
        """The least-squares solution of least norm, for systems that Cholesky cannot be given."""
        signs = windows.signs(index)
        rows = np.flatnonzero(signs)
        system = self._codebook.columns(candidates)[:, rows].T.astype(np.float64)
        # Directions weaker than the entries' own rounding are noise.
        values = np.linalg.lstsq(system, signs[rows], rcond=1e-4)[0].astype(np.float64)
        _keep_largest(self.model.table, Fit(signs, rows.size, candidates, values), out, index)


def _whole_gram(codebook: Codebook) -> Float32Matrix:
    if codebook.length > MAX_STORED_GRAM or codebook.has_folds:
        return np.empty((0, 0), np.float32)
    entries, steps = codebook.table
    gram = aligned_zeros((codebook.length, codebook.length), np.float32)
    for rows in row_blocks(codebook.measurements, 1, 1024):
        panel = np.multiply(entries[:, rows], steps[:, None], dtype=np.float32)
        gram += panel @ panel.T
    return gram


@helper
def _candidate_count(model: HistoryModel, sparsity: int, bit_count: int, length: int) -> int:
    if model.alpha:
        # 1.1 * 50 is a hair above 55 in binary, and must not round up to 56.
        size = model.alpha * sparsity - 1e-9
    else:
        size = _adaptive_alpha(model.alpha0, model.tau, bit_count, length) * sparsity
    return int(np.ceil(min(size, length)))


@kernel
def _keep_largest(table: ColumnTable, fit: Fit, out: Solutions, index: int) -> None:
    """Hard threshold, unit norm and evidence. K is already in the window's evidence."""
    coefficients = out.coefficients[index]
    support = out.support[index]
    evidence = out.evidence[index]
    values = fit.values
    for column in range(coefficients.size):
        coefficients[column] = 0
    kept = 0
    energy = 0.0
    for k in range(values.size):
        size = abs(values[k])
        outranked = 0
        for other in range(values.size):
            outranked += (abs(values[other]) > size) | ((abs(values[other]) == size) & (other < k))
        if outranked < evidence.sparsity:
            column = fit.candidates[k]
            support[kept] = column
            coefficients[column] = values[k]
            kept += 1
            energy += size * size
    if energy == 0:  # The bits are orthogonal to every candidate; any direction is as good.
        coefficients[support[0]] = 1.0
        energy = 1.0
    norm = np.sqrt(energy)
    for k in range(kept):
        coefficients[support[k]] /= norm
    estimate = SparseEstimate(coefficients, support[:kept], norm, True)
    appraise(table, fit.signs, fit.bit_count, estimate, evidence)


@helper
def _least_squares(
    model: HistoryModel, bits: UInt64Vector, received: UInt64Vector, fit: Fit
) -> bool:
    """Fill in `fit.signs` and `fit.values`. False if the system is singular."""
    candidates = fit.candidates
    size = candidates.size
    entries = model.table.entries
    stored = model.whole_gram.size > 0 and fit.bit_count == model.measurements
    # These lie scattered in main memory; let them come while the signs are unpacked and summed.
    for k in range(size):
        prefetch(entries, candidates[k] * entries.shape[1])
        if stored:
            for other in range(k + 1):
                prefetch(model.whole_gram, candidates[k] * len(entries) + candidates[other])
    unpack_signs(bits, received, fit.signs)
    correlate(model.table, candidates, fit.signs, fit.values)
    gram = np.empty((size, size))
    if stored:
        for k in range(size):
            for other in range(k + 1):
                gram[k, other] = model.whole_gram[candidates[k], candidates[other]]
    else:
        gram_of(model.table, candidates, fit.signs, gram)
    return cholesky_solve(gram, fit.values, _LEAST_PIVOT)


@kernel
def solve_windows(
    model: HistoryModel, windows: Observations, out: Solutions, start: int
) -> tuple[int, int]:
    """Solve the windows from `start` on, and return (B, 0).

    At a singular one it stops and returns (its index, its number of candidates), leaving the
    candidates in its support and K in its evidence.
    """
    length = model.table.steps.size
    scores = np.empty(length, np.int32)
    signs = np.empty(64 * windows.bits.shape[1], np.int16)
    for index in range(start, len(windows.bits)):
        received = windows.received[index]
        bit_count = count_ones(received)
        peak = imbalances(windows.hamming[index], bit_count, scores)
        sparsity = model.sparsity or automatic_sparsity(scores, peak, bit_count)
        out.evidence[index].sparsity = sparsity
        size = _candidate_count(model, sparsity, bit_count, length)
        candidates = out.support[index, :size]
        take_largest(scores, peak, candidates)
        fit = Fit(signs, bit_count, candidates, np.empty(size))
        if size > bit_count or not _least_squares(model, windows.bits[index], received, fit):
            return index, size
        _keep_largest(model.table, fit, out, index)
    return len(windows.bits), 0
