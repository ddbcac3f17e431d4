"""Numeric arrays from NPY, NPZ and MAT files. Nothing is ever unpickled."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError

Arrays = dict[str, NDArray[Any]]

MAX_ARRAY_BYTES = 1 << 31
_NPY, _ZIP, _MAT, _HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB", b"\x89HDF"


def holds_arrays(path: Path) -> bool:
    suffixes = (".npy", ".npz", ".mat")
    return _head(path).startswith((_NPY, _ZIP, _MAT, _HDF5)) or path.suffix.lower() in suffixes


def load_arrays(path: Path) -> Arrays:
    """The real arrays by name; a struct's or record's fields as `name.field`; a lone NPY as ''."""
    head = _head(path)
    if head.startswith((b"MATLAB 7.3", _HDF5)):
        raise InputError(f"{path}: MAT 7.3 (HDF5) is not read; in MATLAB, save it with -v7")
    try:
        if head.startswith(_NPY):
            found = {"": np.load(path, mmap_mode="r")}
            check_size(path, found[""].nbytes)
        elif head.startswith(_ZIP):
            found = _load_npz(path)
        elif head.startswith(_MAT) or path.suffix.lower() == ".mat":
            found = _load_mat(path)
        else:
            raise InputError(f"{path}: not an NPY, NPZ or MAT file")
    except InputError:
        raise
    except Exception as error:  # Each format's parser fails in ways of its own.
        raise InputError(f"{path}: cannot be read as arrays of numbers: {error}") from None
    arrays = dict(each for name, value in found.items() for each in _numeric(name, value))
    if not arrays:
        raise InputError(f"{path}: holds no array of real numbers")
    return arrays


def pick_array(
    path: Path, name: str | None, what: str, fits: Callable[[NDArray[Any]], bool], option: str
) -> NDArray[Any]:
    """The array called `name`, or else the only one that `fits`."""
    arrays = load_arrays(path)
    fitting = [key for key, array in arrays.items() if fits(array)]
    if name is None and len(fitting) == 1:
        return arrays[fitting[0]]
    if name is None and len(arrays) == 1:
        return next(iter(arrays.values()))  # The caller can say better what is wrong with it.
    if name is not None and name in arrays:
        return arrays[name]
    listing = ", ".join(f"{key or 'one array'} {array.shape}" for key, array in arrays.items())
    problem = f"cannot tell which array is {what}" if name is None else f"no array named {name!r}"
    raise InputError(f"{path}: {problem}; it holds {listing}. Choose with {option}")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def check_size(path: Path, size_bytes: int) -> None:
    if size_bytes > MAX_ARRAY_BYTES:
        raise InputError(f"{path}: its values are over the limit of {MAX_ARRAY_BYTES >> 30} GiB")


def _load_npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
    found = {}
    with np.load(path) as members:
        for name in members.files:
            try:
                found[name] = members[name]
            except ValueError as error:  # Pickled notes beside the data are common, and harmless.
                if "allow_pickle" not in str(error):
                    raise
    return found


def _load_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    check_size(path, sum(8 * math.prod(shape) for _, shape, _ in whosmat(str(path))))
    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(str(path))
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _numeric(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if hasattr(value, "toarray"):  # MATLAB's sparse matrices
        value = value.toarray()
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _numeric(f"{name}.{field}".lstrip("."), value[field])
    elif value.dtype == object:  # A cell array, or one field of a struct array
        for index, cell in enumerate(value.flat, start=1):
            yield from _numeric(name if value.size == 1 else f"{name}.{index}", cell)
    elif value.dtype.kind in "biuf":
        yield name, np.asarray(value)
