"""The matrix that windows are decoded against, A Psi, in the layouts that the kernels read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Float32Vector, Int16Matrix, Singles
from receiver.jit.simd import aligned_zeros
from receiver.recovery.hamming import SignTable
from receiver.sensing.bases import Basis
from receiver.sensing.interface import Sensing
from receiver.sensing.matrix import row_blocks

_FULL_SCALE = 32767


class ColumnTable(NamedTuple):
    """The matrix in its basis, as 16-bit columns: column j of A Psi is entries[j] * steps[j].

    Sixteen bits halve the memory traffic of float32, and move a least-squares coefficient by under
    1e-6 at M=4000.
    """

    entries: Int16Matrix  # [N, M padded with zeros to whole words]
    steps: Float32Vector  # [N]


class Codebook:
    """A sensing matrix in a basis, laid out for the kernels.

    It is immutable once built, so any number of threads and decoders may share one. Without tables
    it holds no columns, and a window has no counters.
    """

    def __init__(self, sensing: Sensing, basis: Basis, has_tables: bool = True) -> None:
        self.basis = basis
        self.measurements = sensing.measurements
        self.length = sensing.signal_length
        self.has_folds = bool(sensing.folds)
        self.fixed_folds = sensing.fixed_folds
        self.has_tables = has_tables
        self.fast_sensing = sensing if sensing.has_fast_transform else None
        self.signs = SignTable.empty(sensing.sign_rows, self.length if has_tables else 0)
        # Without tables, the solver makes stand-ins for the counters, as if of these rows. Under
        # `auto` it draws on far more than the few signs that all ladders share.
        self.stand_in_rows = (
            self.signs.all_rows if sensing.chooses_ladders else self.signs.sign_rows
        )
        self.table = ColumnTable(np.empty((0, 0), np.int16), np.empty(0, np.float32))
        if has_tables:
            self._fill_tables(sensing, basis)

    def _fill_tables(self, sensing: Sensing, basis: Basis) -> None:
        # A word of rows at a time, twice over, so that no float copy of the matrix ever exists.
        words = row_blocks(self.measurements, 1, 64)
        peaks = np.zeros(self.length)
        for rows in words:
            peaks = np.maximum(peaks, np.abs(sensing.columns(basis, rows)).max(axis=1))
        steps = np.where(peaks > 0, peaks, 1.0) / _FULL_SCALE
        entries = aligned_zeros((self.length, 64 * len(words)), np.int16)
        for word, rows in enumerate(words):
            block = sensing.columns(basis, rows)
            self.signs.fill(word, block.T >= 0)
            entries[:, rows] = np.rint(block / steps[:, None]).astype(np.int16)
        self.table = ColumnTable(entries, steps.astype(np.float32))

    def columns(self, indices: NDArray[np.integer] | slice) -> Singles:
        """The chosen columns of A Psi, one to a row."""
        entries = self.table.entries[indices, : self.measurements]
        return np.asarray(entries * self.table.steps[indices, None])
