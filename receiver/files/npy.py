"""NumPy's NPY and NPZ files. Nothing is ever unpickled."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from receiver.files.formats import check_value_bytes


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
