"""The measurement matrix A, M x N. The generator is part of the protocol (docs/protocol.md)."""

import struct
import zlib
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from receiver.errors import InputError

MAX_SIDE = 500_000  # Sums over a column's 16-bit entries are kept in eight 32-bit lanes.
MAX_ENTRIES = 1 << 28
MAX_U32 = (1 << 32) - 1

_BLOCK_ENTRIES = 1 << 15  # Keeps the temporaries of a pass over the matrix in cache.


def generate_matrix(measurements: int, signal_length: int, seed: int) -> NDArray[np.int16]:
    """The protocol's near-Gaussian integer matrix, `measurements` x `signal_length`."""
    check_shape(measurements, signal_length)
    base = _mix(np.array([whole_number("the matrix seed", seed, 0, MAX_U32)], np.uint32))
    row_keys = _mix(_mix(2 * np.arange(measurements, dtype=np.uint32) + 1) + base)
    column_keys = _mix(_mix(2 * np.arange(signal_length, dtype=np.uint32) + 2) + base)
    matrix = np.empty((measurements, signal_length), np.int16)
    for rows in row_blocks(measurements, signal_length):
        bits = _mix(row_keys[rows, None] ^ column_keys)
        # A binomial gives the bell and a uniform fills in its steps; odd values are never zero.
        bell = np.bitwise_count(bits >> 8).astype(np.int16)
        matrix[rows] = 512 * bell + 2 * (bits & 255).astype(np.int16) - 6399
    return matrix


def seed_fingerprint(measurements: int, signal_length: int, seed: int) -> int:
    """What frames carry to name a generated matrix."""
    return zlib.crc32(struct.pack("<4sIII", b"SEED", measurements, signal_length, seed))


def matrix_fingerprint(matrix: NDArray[Any]) -> int:
    """What frames carry to name a matrix that the hardware brings."""
    head = zlib.crc32(struct.pack("<4sII", b"FILE", *matrix.shape))
    return zlib.crc32(np.ascontiguousarray(matrix, "<f4").data, head)


def check_shape(measurements: int, signal_length: int) -> None:
    rows = whole_number("the number of measurements M", measurements, 1, MAX_SIDE)
    columns = whole_number("the signal length N", signal_length, 1, MAX_SIDE)
    if rows * columns > MAX_ENTRIES:
        raise InputError(
            f"a {rows} x {columns} matrix is over the limit of {MAX_ENTRIES} entries; "
            "use shorter windows"
        )


def checked_matrix(values: ArrayLike) -> NDArray[Any]:
    """`values` as a finite, real, non-zero M x N array within the limits."""
    matrix = real_array("the matrix", values)
    if matrix.ndim != 2:
        raise InputError(f"the matrix must be M x N, but has shape {matrix.shape}")
    check_shape(*matrix.shape)
    if not np.isfinite([matrix.min(), matrix.max()]).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"the matrix holds {matrix[row, column]} at [{row}, {column}]")
    if not matrix.any():
        raise InputError("the matrix is all zeros")
    return matrix


def real_array(what: str, values: ArrayLike) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, not {array.dtype}")
    return array


def whole_number(what: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{what} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def row_blocks(rows: int, columns: int, entries: int = _BLOCK_ENTRIES) -> list[slice]:
    """Slices that cover `rows` in blocks of about `entries` entries."""
    step = max(1, entries // columns)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def _mix(x: NDArray[Any]) -> NDArray[np.uint32]:
    """MurmurHash3's 32-bit finaliser."""
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return np.asarray(x ^ (x >> 16))
