"""NumPy's NPY and NPZ files, and MATLAB's MAT. Nothing is ever unpickled."""

import contextlib
import math
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from receiver.files.formats import check_value_bytes

_DOUBLE_BYTES = 8


def read_npy(path: Path) -> dict[str, Any]:
    """Its one array has no name."""
    array = np.load(path, mmap_mode="r")
    check_value_bytes(path, array.nbytes)
    return {"": array}


def read_npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        check_value_bytes(path, sum(member.file_size for member in archive.infolist()))
    arrays = {}
    with np.load(path) as members:
        for name in members.files:
            try:
                arrays[name] = members[name]
            except ValueError as error:  # Pickled notes beside the data are common, and harmless.
                if "allow_pickle" not in str(error):
                    raise
    return arrays


def read_mat(path: Path) -> dict[str, Any]:
    """Up to version 7."""
    from scipy.io import loadmat, whosmat  # Slow to import

    check_value_bytes(path, path.stat().st_size)
    with contextlib.suppress(TypeError):  # SciPy cannot list a file that holds an object.
        entries = sum(math.prod(shape) for _, shape, _ in whosmat(str(path)))
        check_value_bytes(path, _DOUBLE_BYTES * entries)
    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(str(path))
    # SciPy adds `__header__` and the like.
    return {name: value for name, value in variables.items() if not name.startswith("__")}
