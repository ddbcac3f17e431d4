"""A researcher's own matrix and bits."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.files.arrays import pick_array
from receiver.sensing.matrix import checked_matrix


def load_measurements(
    matrix_path: Path, bits_path: Path, matrix_name: str | None, bits_name: str | None
) -> tuple[NDArray[Any], NDArray[np.float32]]:
    """A, M x N, and the bits, W x M, with NaN where one is missing."""
    bits = pick_array(bits_path, bits_name, "the bits", _holds_bits, "--bits-name")
    if not _holds_bits(bits):
        strange = bits[~np.isin(bits, (-1, 0, 1)) & ~np.isnan(bits)]
        found = (
            f"{strange[0]} occurs"
            if strange.size
            else f"they have shape {bits.shape}, or mix -1 with 0"
        )
        raise InputError(
            f"{bits_path}: bits must be +1 and -1, or 1 and 0, or NaN if missing, but {found}"
        )

    def could_be_matrix(array: NDArray[Any]) -> bool:
        is_bits = array.shape == bits.shape and np.array_equal(array, bits, equal_nan=True)
        return (
            array.ndim == 2
            and min(array.shape) > 1
            and len(array) == max(bits.shape)
            and not is_bits
        )

    matrix = checked_matrix(
        pick_array(matrix_path, matrix_name, "the matrix", could_be_matrix, "--matrix-name")
    )
    windows, measurements = np.atleast_2d(bits).astype(np.float32), len(matrix)
    if windows.shape[1] == measurements:
        return matrix, windows
    if windows.shape[0] == measurements:
        return matrix, windows.T
    fix = (
        "; if it is stored as N x M, save its transpose" if matrix.shape[1] in windows.shape else ""
    )
    raise InputError(
        f"the bits have shape {bits.shape}, but the matrix has M = {measurements} rows{fix}"
    )


def _holds_bits(array: NDArray[Any]) -> bool:
    if array.size < 2 or array.ndim > 2:
        return False
    known = (array == 1) | np.isnan(array)
    return bool((known | (array == -1)).all() or (known | (array == 0)).all())
