"""NumPy's NPY and NPZ files, MATLAB's MAT, and classic netCDF. Nothing is ever unpickled."""

import io
import math
import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from receiver.files.formats import check_value_bytes
from receiver.files.packing import as_variables, with_attributes
from receiver.files.stored import in_memory, loaded_whole

_MATLAB_TYPES = {"logical": "uint8", "sparse": "double"}
_FEW_ENTRIES = 1 << 16  # So few are loaded sooner than they are found again.


def read_npy(path: Path) -> dict[str, Any]:
    """Its one array has no name."""
    array = np.load(path, mmap_mode="r")
    check_value_bytes(path, array.nbytes)
    return {"": array}


def npy_bytes(head: bytes) -> int:
    """The size of the values that an NPY file's first bytes announce, or 0 if they do not."""
    try:
        shape, dtype = _npy_header(io.BytesIO(head))
    except Exception:  # The file's reader will say what is wrong with it.
        return 0
    return math.prod(shape) * dtype.itemsize


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    major, _ = np.lib.format.read_magic(file)
    if major == 1:
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if major > 2 and dtype.names:  # This version differs only in that its names are UTF-8.
        dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    return shape, dtype


def read_npz(path: Path) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name == member.filename:
                continue
            try:
                with archive.open(member) as file:
                    shape, dtype = _npy_header(file)
            except Exception as error:
                variables[name] = error
                continue
            if not dtype.hasobject:  # Pickled notes beside the data are common, and harmless.
                load = partial(_load_member, path, member, math.prod(shape) * dtype.itemsize)
                variables[name] = loaded_whole(shape, dtype, load)
    return variables


def _load_member(path: Path, member: zipfile.ZipInfo, size_bytes: int) -> NDArray[Any]:
    check_value_bytes(path, size_bytes)
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return np.lib.format.read_array(file)


def read_mat(path: Path) -> dict[str, Any]:
    """Up to version 7. What a struct or a cell holds shows only once it is loaded."""
    from scipy.io import whosmat  # Slow to import

    try:
        listing = [each for each in whosmat(str(path)) if not each[0].startswith("__")]
    except TypeError:  # SciPy cannot list a file that holds an object.
        check_value_bytes(path, path.stat().st_size)
        return _load_variables(path, None)
    variables: dict[str, Any] = {name: None for name, _, _ in listing}
    for name, shape, kind in listing:
        type_name = _MATLAB_TYPES.get(kind, kind)
        if math.prod(shape) > _FEW_ENTRIES and type_name in np.sctypeDict and kind != "object":
            dtype = np.dtype(type_name)
            load = partial(_load_matrix, path, name, math.prod(shape) * dtype.itemsize)
            variables[name] = loaded_whole(shape, dtype, load)
    others = [name for name, value in variables.items() if value is None]
    return variables | _load_what_can_be(path, others)


def _load_what_can_be(path: Path, names: list[str]) -> dict[str, Any]:
    try:
        return _load_variables(path, names)
    except Exception as error:
        if len(names) < 2:
            return dict.fromkeys(names, error)
    half = len(names) // 2
    return _load_what_can_be(path, names[:half]) | _load_what_can_be(path, names[half:])


def _load_matrix(path: Path, name: str, size_bytes: int) -> NDArray[Any]:
    check_value_bytes(path, size_bytes)
    value = _load_variables(path, [name])[name]
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def _load_variables(path: Path, names: list[str] | None) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(str(path), variable_names=names)
    # SciPy adds `__header__` and the like.
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def read_netcdf(path: Path) -> dict[str, Any]:
    """Up to version 3. Version 4 is HDF5."""
    from scipy.io import netcdf_file

    check_value_bytes(path, path.stat().st_size)
    file: Any = netcdf_file(path, mmap=False)
    with file:
        variables = as_variables("", file._attributes)
        for name, each in file.variables.items():
            variables |= with_attributes(name, in_memory(each.data), each._attributes)
    return variables
