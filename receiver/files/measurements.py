"""A researcher's own matrix and bits."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Singles
from receiver.errors import InputError
from receiver.files.arrays import pick_array
from receiver.sensing.matrix import checked_matrix


def load_measurements(
    matrix_path: Path, bits_path: Path, matrix_name: str | None, bits_name: str | None
) -> tuple[NDArray[Any], Singles]:
    """A, M x N, and the bits, W x M, with NaN where one is missing."""
    bits = _load_bits(bits_path, bits_name)

    def could_be_matrix(array: NDArray[Any]) -> bool:
        if array.ndim != 2 or min(array.shape) < 2 or len(array) != max(bits.shape):
            return False
        return not np.array_equal(array, bits, equal_nan=True)  # One file may hold both.

    array = pick_array(matrix_path, matrix_name, "the matrix", could_be_matrix, "--matrix-name")
    matrix = checked_matrix(array)
    return matrix, _window_to_each_row(bits, *matrix.shape)


def _load_bits(path: Path, name: str | None) -> NDArray[Any]:
    bits = pick_array(path, name, "the bits", _holds_bits, "--bits-name")
    if _holds_bits(bits):
        return bits
    strange = bits[~np.isin(bits, (-1, 0, 1)) & ~np.isnan(bits)]
    if strange.size:
        found = f"{strange[0]} occurs"
    else:
        found = f"they have shape {bits.shape}, or mix -1 with 0"
    raise InputError(f"{path}: bits must be +1 and -1, or 1 and 0, or NaN if missing, but {found}")


def _holds_bits(array: NDArray[Any]) -> bool:
    if array.size < 2 or array.ndim > 2:
        return False
    one_or_missing = (array == 1) | np.isnan(array)
    are_signs = (one_or_missing | (array == -1)).all()
    return bool(are_signs or (one_or_missing | (array == 0)).all())


def _window_to_each_row(bits: NDArray[Any], measurements: int, length: int) -> Singles:
    windows = np.atleast_2d(bits).astype(np.float32)
    if windows.shape[1] == measurements:
        return windows
    if windows.shape[0] == measurements:
        return windows.T
    problem = f"the bits have shape {bits.shape}, but the matrix has M = {measurements} rows"
    if length in windows.shape:
        problem += "; if it is stored as N x M, save its transpose"
    raise InputError(problem)
