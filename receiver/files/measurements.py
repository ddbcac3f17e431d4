"""A researcher's own matrix and bits."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Singles
from receiver.errors import InputError
from receiver.files.arrays import Arrays, load_arrays, pick_array
from receiver.sensing.matrix import checked_matrix


class Measurements(NamedTuple):
    """A user's own matrix and bits, as read from their files."""

    matrix: NDArray[Any]  # M x N
    bits: Singles  # W x M, with NaN where one is missing
    matrix_name: str  # Of its array; empty in a file that names none
    bits_name: str


def load_measurements(
    matrix_path: Path, bits_path: Path, matrix_name: str | None, bits_name: str | None
) -> Measurements:
    bits_file = load_arrays(bits_path, keeps_complex=True)
    bits_name = _pick_bits(bits_path, bits_file, bits_name)
    bits = bits_file[bits_name]
    if matrix_path.samefile(bits_path):
        arrays = {name: array for name, array in bits_file.items() if name != bits_name}
        if not arrays:
            raise InputError(f"{bits_path}: holds bits, but no matrix; give --matrix and --bits")
    else:
        arrays = load_arrays(matrix_path, keeps_complex=True)
    fitting = [name for name, array in arrays.items() if _could_be_matrix(array, bits)]
    real = [name for name in fitting if arrays[name].dtype.kind != "c"]
    is_named = matrix_name is not None
    matrix_name = pick_array(
        matrix_path, arrays, matrix_name, "the matrix", real or fitting, "--matrix-name"
    )
    matrix = checked_matrix(arrays[matrix_name])
    if not is_named and _goes_with_bits(matrix, bits):
        raise InputError(
            f"{matrix_path}: holds no matrix, since {matrix_name or 'its array'} {matrix.shape} "
            "looks like measurements; if it is the matrix, name it with --matrix-name"
        )
    return Measurements(matrix, _window_to_each_row(bits, *matrix.shape), matrix_name, bits_name)


def _pick_bits(path: Path, arrays: Arrays, name: str | None) -> str:
    fitting = [each for each, array in arrays.items() if _holds_bits(array)]
    fitting = [each for each in fitting if not _is_mask(each, arrays)]
    name = pick_array(path, arrays, name, "the bits", fitting, "--bits-name")
    bits = arrays[name]
    if _holds_bits(bits):
        return name
    strange = bits[~np.isin(bits, (-1, 0, 1)) & ~np.isnan(bits)]
    if strange.size:
        found = f"{strange[0]} occurs"
    else:
        found = f"they have shape {bits.shape}, or mix -1 with 0"
    raise InputError(f"{path}: bits must be +1 and -1, or 1 and 0, or NaN if missing, but {found}")


def _is_mask(name: str, arrays: Arrays) -> bool:
    """About half of all signs are +1. A mask of flips or losses is lopsided, and has a partner."""
    values = arrays[name]
    count = max(int(np.count_nonzero(~np.isnan(values))), 1)
    ones = np.count_nonzero(values == 1) / count
    has_partner = any(key != name and each.size == values.size for key, each in arrays.items())
    return bool(has_partner and abs(ones - 0.5) > 0.05 + 2 / np.sqrt(count))


def _could_be_matrix(array: NDArray[Any], bits: NDArray[Any]) -> bool:
    if array.ndim != 2 or min(array.shape) < 2 or len(array) != max(bits.shape):
        return False
    return not _goes_with_bits(array, bits)


def _goes_with_bits(array: NDArray[Any], bits: NDArray[Any]) -> bool:
    """As the bits themselves do, and the measurements before the comparator or the flips."""
    if array.shape != bits.shape:
        array = array.T
    if array.shape != bits.shape or array.dtype.kind == "c":
        return False
    signs = array > 0
    chance = 0.05 + 2 / np.sqrt(array.size)
    is_lopsided = _holds_bits(array) and abs(signs.mean() - 0.5) > chance
    return bool(is_lopsided or abs(np.mean(signs == (bits > 0)) - 0.5) > chance)


def _holds_bits(array: NDArray[Any]) -> bool:
    if array.size < 2 or array.ndim > 2 or array.dtype.kind == "c":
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
