"""Named arrays of real numbers, from a file of any format that holds them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.files.containers import unpacked
from receiver.files.formats import MATRIX_FORMATS, format_of, reading

Arrays = dict[str, NDArray[Any]]

_MATLAB_OBJECTS = ("MatlabOpaque", "MatlabFunction")  # Their numbers are only references.


def load_arrays(path: Path, keeps_complex: bool = False) -> Arrays:
    """The real arrays by name; a struct's or record's fields as `name.field`; a lone NPY as ''."""
    warnings: list[str] = []
    with unpacked(path, MATRIX_FORMATS, warnings) as plain:
        file_format = format_of(plain, MATRIX_FORMATS)
        with reading(plain, file_format):
            variables = file_format.load_reader()(plain)
    if warnings:
        raise InputError(f"{path}: the packed file is cut off")
    arrays: Arrays = {}
    for name, value in variables.items():
        arrays.update(_number_arrays(name, value))
    if not keeps_complex:
        arrays = {name: array for name, array in arrays.items() if array.dtype.kind != "c"}
    if not arrays:
        raise InputError(f"{path}: holds no array of real numbers")
    return arrays


def pick_array(
    path: Path, arrays: Arrays, name: str | None, what: str, fitting: list[str], option: str
) -> str:
    """`name` if it is given, or else the only one of `arrays` that is `fitting`."""
    if name is None:
        if len(fitting) == 1:
            return fitting[0]
        if len(arrays) == 1:
            return next(iter(arrays))  # The caller can say better what is wrong with it.
        problem = f"cannot tell which array is {what}"
    elif name in arrays:
        return name
    else:
        problem = f"no array named {name!r}"
    listing = ", ".join(f"{key or 'one array'} {array.shape}" for key, array in arrays.items())
    raise InputError(f"{path}: {problem}; it holds {listing}. Choose with {option}")


def _number_arrays(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """Those in one variable, however deeply it nests them."""
    if hasattr(value, "toarray"):  # MATLAB's sparse matrices
        value = value.toarray()
    if not isinstance(value, np.ndarray) or type(value).__name__ in _MATLAB_OBJECTS:
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _number_arrays(f"{name}.{field}".lstrip("."), value[field])
    elif value.dtype == object:  # A cell array, or one field of a struct array
        for index, cell in enumerate(value.flat, start=1):
            yield from _number_arrays(name if value.size == 1 else f"{name}.{index}", cell)
    elif value.dtype.kind in "biufc":
        yield name, np.asarray(value)
