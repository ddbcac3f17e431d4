"""The matrix that windows are decoded against, A Psi, in the layouts that the kernels read."""

import numpy as np
from numpy.typing import NDArray

from receiver.recovery.hamming import SignTable
from receiver.sensing.bases import Basis
from receiver.sensing.interface import Sensing
from receiver.sensing.matrix import row_blocks
from receiver.simd import aligned_zeros

_FULL_SCALE = 32767


class Codebook:
    """Immutable once built, so any number of threads and decoders may share one.

    signs    the packed signs, for the Hamming counters
    entries  int16 [N, M padded with zeros to whole words], one column of A Psi to a row
    steps    float32 [N]; entries[j] * steps[j] is column j, with the whole matrix at unit RMS

    Sixteen bits halve the memory traffic of float32, and move a least-squares coefficient by
    under 1e-6 at M=4000.
    """

    def __init__(self, sensing: Sensing, basis: Basis) -> None:
        self.basis = basis
        self.measurements, self.length = sensing.measurements, sensing.signal_length
        self.signs = SignTable.empty(self.measurements, self.length)
        self.entries = aligned_zeros((self.length, 64 * self.signs.all_rows.size), np.int16)

        # A word of rows at a time, twice over, so that no float copy of the matrix ever exists.
        blocks = row_blocks(self.measurements, 1, 64)
        peaks = np.zeros(self.length)
        for rows in blocks:
            block = sensing.columns(basis, rows).T
            np.maximum(peaks, np.abs(block).max(axis=0), out=peaks)
        steps = np.where(peaks > 0, peaks, 1.0) / _FULL_SCALE
        for word, rows in enumerate(blocks):
            block = sensing.columns(basis, rows).T
            self.signs.fill(word, block >= 0)
            self.entries[:, rows] = np.rint(block / steps).astype(np.int16).T
        self.steps = steps.astype(np.float32)

    def columns(self, indices: NDArray[np.integer] | slice) -> NDArray[np.float32]:
        """The chosen columns of A Psi, one to a row."""
        entries = self.entries[indices, : self.measurements]
        return np.asarray(entries * self.steps[indices, None])
