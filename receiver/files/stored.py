"""An array that is known by its shape, and stays in its file until it is asked for."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Index = tuple[int | slice, ...]  # An entry for each axis, or none for the whole array


class StoredArray(NamedTuple):
    """What a file says of one of its arrays, and the way to fetch a part of it."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[Index], Any]
    bytes_each: int  # What fetching one entry costs, which for a field is its whole record

    def bytes_of(self, index: Index) -> int:
        entries = 1
        for axis, length in enumerate(self.shape):
            part = index[axis] if index else slice(None)
            entries *= len(range(length)[part]) if isinstance(part, slice) else 1
        return entries * self.bytes_each

    def field(self, name: str) -> "StoredArray":
        axes = len(self.shape)

        def fetch(index: Index) -> Any:
            return np.asarray(self.fetch(index[:axes]))[name][(..., *index[axes:])]

        dtype = self.dtype[name]
        return StoredArray(self.shape + dtype.shape, dtype.base, fetch, self.bytes_each)


def in_memory(values: NDArray[Any]) -> StoredArray:
    return StoredArray(values.shape, values.dtype, values.__getitem__, values.itemsize)


def loaded_whole(
    shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], NDArray[Any]]
) -> StoredArray:
    """For a format whose library cannot fetch a part."""
    load_once = cache(load)
    return StoredArray(shape, dtype, lambda index: load_once()[index], dtype.itemsize)
