"""MATLAB's MAT files, up to version 7."""

import contextlib
import math
import warnings
from pathlib import Path
from typing import Any

from scipy.io import loadmat, whosmat

from receiver.files.formats import check_value_bytes

_DOUBLE_BYTES = 8


def read_mat(path: Path) -> dict[str, Any]:
    check_value_bytes(path, path.stat().st_size)
    with contextlib.suppress(TypeError):  # SciPy cannot list a file that holds an object.
        entries = sum(math.prod(shape) for _, shape, _ in whosmat(str(path)))
        check_value_bytes(path, _DOUBLE_BYTES * entries)
    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(str(path))
    # SciPy adds `__header__` and the like.
    return {name: value for name, value in variables.items() if not name.startswith("__")}
