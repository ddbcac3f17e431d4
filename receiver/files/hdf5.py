"""HDF5, and MATLAB's MAT 7.3, which is made of it. Links to other files are not followed.

An item that cannot be read stands as its exception, so that it keeps no other from being read.
"""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from receiver.files.packing import CHANNEL_FACTORS, as_variables, with_attributes
from receiver.files.stored import Index, StoredArray

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_MOST_TEXT_ENTRIES = 1 << 16
_ELSEWHERE = "its values are in another file"
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"

_Variables = dict[str, Any]
_Children = Iterator[tuple[str, Callable[[], Any]]]  # Each one's name, and what opens it


def read_hdf5(path: Path) -> _Variables:
    """`run/x` is named `run.x`, and its attribute `fs` is `run.x.fs`."""
    return _walk(path, _members, partial(_hdf5_variables, path))


def read_mat(path: Path) -> _Variables:
    """Cells and fields have the names that they have in earlier versions of MAT."""
    return _walk(path, _matlab_children, partial(_matlab_variables, path))


def _walk(
    path: Path,
    children_of: Callable[[str, Any], _Children],
    variables_of: Callable[[str, Any], _Variables],
) -> _Variables:
    variables: _Variables = {}
    seen = set()  # Links and references may form a loop.

    def visit(name: str, item: Any) -> None:
        if item is None or item.id in seen:
            return
        if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
            raise ValueError(_ELSEWHERE)
        seen.add(item.id)
        variables.update(variables_of(name, item))
        for child, open_child in children_of(name, item):
            try:
                visit(child, open_child())
            except Exception as error:
                variables[child] = error

    with h5py.File(path, "r") as file:
        visit("", file["/"])
    return variables


def _members(name: str, item: Any) -> _Children:
    for key in item if isinstance(item, h5py.Group) else ():
        yield f"{name}.{key}".lstrip("."), partial(_member, item, key)


def _member(group: Any, key: str) -> Any:
    link = group.get(key, getlink=True)
    if isinstance(link, h5py.ExternalLink):
        raise ValueError(_ELSEWHERE)
    return group[key] if isinstance(link, h5py.HardLink) else None


def _stored(path: Path, dataset: Any) -> StoredArray:
    place = dataset.ref  # A cell of a MAT file may have no name.

    def fetch(index: Index) -> Any:
        with h5py.File(path, "r") as file:
            return file[place][index]

    return StoredArray(dataset.shape, dataset.dtype, fetch, dataset.dtype.itemsize)


def _attributes(item: Any) -> _Variables:
    attributes = {}
    for key in item.attrs:
        with contextlib.suppress(OSError, TypeError):  # Its type has no match in NumPy.
            attributes[key] = item.attrs[key]
    return attributes


def _hdf5_variables(path: Path, name: str, item: Any) -> _Variables:
    attributes = _attributes(item)
    if not isinstance(item, h5py.Dataset):
        return as_variables(name, attributes)
    is_placeholder = item.shape is None or _BARE_DIMENSION in str(attributes.get("NAME"))
    if is_placeholder or name.endswith(f".{CHANNEL_FACTORS}"):
        return {}
    if item.dtype == object:  # Text, or rows of different lengths
        return {name: np.asarray(item[()])} if item.size <= _MOST_TEXT_ENTRIES else {}
    group = item.parent
    if name.endswith(".data") and CHANNEL_FACTORS in group:
        attributes[CHANNEL_FACTORS] = _member(group, CHANNEL_FACTORS)[:_MOST_TEXT_ENTRIES]
    if item.dtype.kind in "iu":  # An oscilloscope's counts have their scale on their group.
        attributes |= {key: group.attrs[key] for key in ("YInc", "YOrg") if key in group.attrs}
    return with_attributes(name, _stored(path, item), attributes)


def _matlab_class(item: Any) -> str:
    return str(np.asarray(item.attrs.get("MATLAB_class", "")).astype(str).item())


def _matlab_children(name: str, item: Any) -> _Children:
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" not in item.attrs and _matlab_class(item) in ("", "struct"):
            yield from (each for each in _members(name, item) if not each[0].startswith("#"))
    elif h5py.check_ref_dtype(item.dtype) and item.size <= _MOST_TEXT_ENTRIES:
        for number, place in enumerate(np.asarray(item[()]).T.flat, start=1):
            cell = name if item.size == 1 else f"{name}.{number}"
            yield cell, partial(item.file.__getitem__, place)


def _matlab_variables(path: Path, name: str, item: Any) -> _Variables:
    if not isinstance(item, h5py.Dataset) or "MATLAB_empty" in item.attrs or item.dtype == object:
        return {}
    kind = _matlab_class(item) or "double"
    if kind == "char" and item.size <= _MOST_TEXT_ENTRIES:
        rows = np.atleast_2d(item[()].T).astype("<u2")
        return {name: np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])}
    if not kind.startswith(_MATLAB_NUMBERS):
        return {}
    stored = _stored(path, item)
    is_complex = stored.dtype.names == ("real", "imag")

    def fetch(index: Index) -> Any:
        values = np.asarray(stored.fetch(index[::-1])).T  # MATLAB stores columns first.
        return values["real"] + 1j * values["imag"] if is_complex else values

    dtype = np.dtype(complex) if is_complex else stored.dtype
    return {name: StoredArray(stored.shape[::-1], dtype, fetch, stored.bytes_each)}
