"""Sensing by a stored M x N matrix: the user's own, or the protocol's (docs/matrices.md).

The protocol's entries are odd, lie between -6399 and 6399, and are close to Gaussian: their
standard deviation is 1263, and their kurtosis 2.92.
"""

import math
import struct
import zlib
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from receiver.array_types import Floats, Singles, dense, is_implicit, real_array
from receiver.errors import InputError
from receiver.ranges import U32
from receiver.sensing.bases import Basis
from receiver.sensing.hashing import mix
from receiver.sensing.interface import Sensing, checked_shape

MAX_ENTRIES = 1 << 28

_BLOCK_ENTRIES = 1 << 15  # Keeps the temporaries of a pass over the matrix in cache.


class _Matrix(Sensing):
    """A sensing by an explicit matrix, whose subclass gives any block of rows at one scale."""

    _largest: float  # No entry has a greater magnitude.

    @abstractmethod
    def _rows(self, rows: slice) -> NDArray[Any]:
        """A block of the entries."""

    def forward(self, windows: Singles) -> Singles:
        return windows @ self._scaled.T

    def adjoint(self, values: Singles) -> Singles:
        return values @ self._scaled

    def columns(self, basis: Basis, rows: slice) -> Floats:
        return basis.analyse(np.divide(self._rows(rows), self._rms, dtype=np.float64)).T

    @cached_property
    def _rms(self) -> float:
        # Scaled, so that squaring neither overflows nor underflows; by a power of two, so exactly.
        scale = 2.0 ** math.floor(math.log2(self._largest) - 1)
        energy = 0.0
        for rows in row_blocks(self.measurements, self.signal_length):
            block = np.divide(self._rows(rows), scale, dtype=np.float64)
            energy += float(np.einsum("ij,ij->", block, block))
        return scale * math.sqrt(energy / (self.measurements * self.signal_length))

    @cached_property
    def _scaled(self) -> Singles:
        """Only a sender makes this copy."""
        scaled = np.empty((self.measurements, self.signal_length), np.float32)
        for rows in row_blocks(self.measurements, self.signal_length):
            scaled[rows] = np.divide(self._rows(rows), self._rms, dtype=np.float64)
        return scaled


class StoredMatrix(_Matrix):
    """A matrix that the hardware or a researcher brings.

    A row's scale does not show in its sign, so rows of unequal norms are made equal.
    """

    is_users_own = True

    def __init__(self, entries: ArrayLike) -> None:
        self._entries = checked_matrix(entries)
        super().__init__(*self._entries.shape)
        self._largest = max(abs(float(self._entries.min())), abs(float(self._entries.max())))
        self._row_norms = _unequal_row_norms(self._entries)
        if self._row_norms is not None:
            self._largest = 1.0

    @cached_property
    def fingerprint(self) -> int:
        head = zlib.crc32(struct.pack("<4sII", b"FILE", self.measurements, self.signal_length))
        return zlib.crc32(self.own_entries.data, head)

    @property
    def own_entries(self) -> NDArray[np.float32]:
        return np.ascontiguousarray(self._entries, "<f4")

    def _rows(self, rows: slice) -> NDArray[Any]:
        if self._row_norms is None:
            return self._entries[rows]
        return np.asarray(self._entries[rows] / self._row_norms[rows, None])


class SeededMatrix(_Matrix):
    """The protocol's near-Gaussian integer matrix. Its entries are made as they are needed."""

    _largest = 6399.0

    def __init__(self, measurements: int, signal_length: int, seed: int) -> None:
        super().__init__(measurements, signal_length)
        check_size(self.measurements, self.signal_length)
        self._seed = U32.check("the matrix seed", seed)

    @cached_property
    def fingerprint(self) -> int:
        name = struct.pack("<4sIII", b"SEED", self.measurements, self.signal_length, self._seed)
        return zlib.crc32(name)

    def entries(self) -> NDArray[np.int16]:
        matrix = np.empty((self.measurements, self.signal_length), np.int16)
        for rows in row_blocks(self.measurements, self.signal_length):
            matrix[rows] = self._rows(rows)
        return matrix

    def _rows(self, rows: slice) -> NDArray[np.int16]:
        bits = mix(self._row_keys[rows, None] ^ self._column_keys)
        # A binomial gives the bell and a uniform fills in its steps; odd values are never zero.
        bell = np.bitwise_count(bits >> 8).astype(np.int16)
        uniform = (bits & 255).astype(np.int16)
        return np.asarray(512 * bell + 2 * uniform - 6399)

    @cached_property
    def _row_keys(self) -> NDArray[np.uint32]:
        return self._keys(2 * np.arange(self.measurements, dtype=np.uint32) + 1)

    @cached_property
    def _column_keys(self) -> NDArray[np.uint32]:
        return self._keys(2 * np.arange(self.signal_length, dtype=np.uint32) + 2)

    def _keys(self, numbers: NDArray[np.uint32]) -> NDArray[np.uint32]:
        return mix(mix(numbers) + mix(np.array([self._seed], np.uint32)))


def _unequal_row_norms(entries: NDArray[Any]) -> Floats | None:
    """None if they differ no more than those of a Gaussian matrix, which must stay as it is."""
    measurements, length = entries.shape
    norms = np.ones(measurements)
    is_used = np.zeros(measurements, bool)
    for rows in row_blocks(measurements, length):
        block = entries[rows].astype(np.float64)
        peaks = np.abs(block).max(axis=1)
        is_used[rows] = peaks > 0
        peaks[peaks == 0] = 1
        # Scaled, so that squaring neither overflows nor underflows
        norms[rows] = peaks * np.maximum(np.linalg.norm(block / peaks[:, None], axis=1), 1)
    logs = np.log(norms[is_used])
    by_chance = 1 / math.sqrt(2 * max(length - 1.5, 0.1))
    spread = logs.std() * (1 - 3 / math.sqrt(2 * logs.size))  # At least, given so few rows
    has_outlier = logs.max() - np.median(logs) > 8 * by_chance
    return norms if spread > 1.5 * by_chance or has_outlier else None


def generate_matrix(measurements: int, signal_length: int, seed: int) -> NDArray[np.int16]:
    """The protocol's near-Gaussian integer matrix, `measurements` x `signal_length`."""
    return SeededMatrix(measurements, signal_length, seed).entries()


def as_sensing(matrix: ArrayLike | Sensing) -> Sensing:
    """What the library takes as a `matrix`."""
    return matrix if isinstance(matrix, Sensing) else StoredMatrix(matrix)


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_ENTRIES:
        raise InputError(
            f"a {rows} x {columns} matrix is over the limit of {MAX_ENTRIES} entries; "
            "use shorter windows"
        )


def checked_matrix(values: ArrayLike) -> NDArray[Any]:
    """`values` as a finite, real, non-zero M x N array within the limits."""
    if is_implicit(values):
        check_size(*checked_shape(*np.shape(values)))  # Before it takes that much memory
    matrix = real_array("the matrix", dense(values))
    if matrix.ndim != 2:
        raise InputError(f"the matrix must be M x N, but has shape {matrix.shape}")
    check_size(*checked_shape(*matrix.shape))
    if not np.isfinite([matrix.min(), matrix.max()]).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"the matrix holds {matrix[row, column]} at [{row}, {column}]")
    if not matrix.any():
        raise InputError("the matrix is all zeros")
    return matrix


def row_blocks(rows: int, columns: int, entries: int = _BLOCK_ENTRIES) -> list[slice]:
    """Slices that cover `rows` in blocks of about `entries` entries."""
    step = max(1, entries // columns)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]
