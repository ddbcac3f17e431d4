"""HDF5, and MATLAB's MAT 7.3, which is made of it. Links to other files are not followed."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from receiver.files.formats import check_value_bytes

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def read_hdf5(path: Path) -> dict[str, Any]:
    """`run/x` is named `run.x`, and its attribute `fs` is `run.x.fs`."""
    variables = {}
    with h5py.File(path, "r") as file:
        for name, item in _items(path, file).items():
            if isinstance(item, h5py.Dataset):
                variables[name] = np.asarray(item[()])
            for key in item.attrs:
                if np.size(value := item.attrs[key]) == 1:
                    variables[f"{name}.{key}".lstrip(".")] = np.asarray(value)
    return variables


def read_mat(path: Path) -> dict[str, Any]:
    variables = {}
    with h5py.File(path, "r") as file:
        for name, item in _items(path, file).items():
            kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
            is_numbers = kind.startswith(_MATLAB_NUMBERS) and "MATLAB_empty" not in item.attrs
            is_part = name.startswith("#") or "MATLAB_sparse" in item.parent.attrs
            if isinstance(item, h5py.Dataset) and is_numbers and not is_part:
                values = np.asarray(item[()]).T  # MATLAB stores columns first.
                is_complex = values.dtype.names == ("real", "imag")
                variables[name] = values["real"] + 1j * values["imag"] if is_complex else values
    return variables


def _items(path: Path, file: Any) -> dict[str, Any]:
    items = {"": file}

    def note(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or not (item.external or item.is_virtual):
            items[name.replace("/", ".")] = item

    file.visititems(note)
    datasets = [each for each in items.values() if isinstance(each, h5py.Dataset)]
    check_value_bytes(path, sum(each.nbytes for each in datasets if each.shape is not None))
    return items
