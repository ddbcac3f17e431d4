"""A researcher's own matrix and bits."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Singles
from receiver.errors import InputError
from receiver.files.arrays import Arrays, load_arrays, pick_array
from receiver.sensing.matrix import checked_matrix

_GLANCE = slice(32)  # Along each axis: enough to see that an array holds no bits


class Measurements(NamedTuple):
    """A user's own matrix and bits, as read from their files."""

    matrix: NDArray[Any]  # M x N
    bits: Singles  # W x M, with NaN where one is missing
    matrix_name: str  # Of its array; empty in a file that names none
    bits_name: str


def load_measurements(
    matrix_path: Path, bits_path: Path, matrix_name: str | None, bits_name: str | None
) -> Measurements:
    is_named = matrix_name is not None
    with load_arrays(bits_path, keeps_complex=True) as arrays:
        bits_name, bits = _pick_bits(arrays, bits_name)
        if not matrix_path.samefile(bits_path):
            with load_arrays(matrix_path, keeps_complex=True) as others:
                matrix_name, matrix = _pick_matrix(others, matrix_name, bits, None)
        elif len(arrays) > 1 or matrix_name in arrays.unreadable:
            matrix_name, matrix = _pick_matrix(arrays, matrix_name, bits, bits_name)
        else:
            raise InputError(f"{bits_path}: holds bits, but no matrix; give --matrix and --bits")
    if not is_named and _goes_with_bits(matrix, bits):
        raise InputError(
            f"{matrix_path}: holds no matrix, since {matrix_name or 'its array'} {matrix.shape} "
            "looks like measurements; if it is the matrix, name it with --matrix-name"
        )
    return Measurements(matrix, _window_to_each_row(bits, *matrix.shape), matrix_name, bits_name)


def _pick_matrix(
    arrays: Arrays, name: str | None, bits: NDArray[Any], bits_name: str | None
) -> tuple[str, NDArray[Any]]:
    shaped = [
        each
        for each, shape in arrays.shapes.items()
        if each != bits_name and len(shape) == 2 and min(shape) > 1 and shape[0] == max(bits.shape)
    ]
    if name is None and len(shaped) > 1:  # Only then must their values decide.
        kinds = {each: _matrix_kind(arrays, each, bits) for each in shaped}
        fitting = [each for each in shaped if kinds[each]]
        shaped = [each for each in fitting if kinds[each] != "c"] or fitting
    name = pick_array(arrays, name, "the matrix", shaped, "--matrix-name", taken=bits_name)
    return name, checked_matrix(arrays[name])


def _matrix_kind(arrays: Arrays, name: str, bits: NDArray[Any]) -> str | None:
    """Its type's kind, or None if it is no matrix. One that cannot be read may well be it."""
    try:
        array = arrays[name]
    except InputError:
        return "f"
    return None if _goes_with_bits(array, bits) else array.dtype.kind


def _pick_bits(arrays: Arrays, name: str | None) -> tuple[str, NDArray[Any]]:
    fitting = [each for each in arrays if name is None and _could_be_bits(each, arrays)]
    name = pick_array(arrays, name, "the bits", fitting, "--bits-name")
    bits = arrays[name]
    if _holds_bits(bits):
        return name, bits
    strange = bits[~np.isin(bits, (-1, 0, 1)) & ~np.isnan(bits)]
    if strange.size:
        found = f"{strange[0]} occurs"
    else:
        found = f"they have shape {bits.shape}, or mix -1 with 0"
    raise InputError(
        f"{arrays.path}: bits must be +1 and -1, or 1 and 0, or NaN if missing, but {found}"
    )


def _could_be_bits(name: str, arrays: Arrays) -> bool:
    axes = len(arrays.shapes[name])
    try:
        if axes > 2 or not _holds_bits(arrays.part(name, (_GLANCE,) * axes)):
            return False
        values = arrays[name]
    except InputError:
        return False
    return _holds_bits(values) and not _is_mask(name, values, arrays)


def _is_mask(name: str, values: NDArray[Any], arrays: Arrays) -> bool:
    """About half of all signs are +1. A mask of flips or losses is lopsided, and has a partner."""
    count = max(int(np.count_nonzero(~np.isnan(values))), 1)
    ones = np.count_nonzero(values == 1) / count
    has_partner = any(key != name and arrays.size_of(key) == values.size for key in arrays)
    return bool(has_partner and abs(ones - 0.5) > 0.05 + 2 / np.sqrt(count))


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
