"""Names for arrays of a fixed element type and rank, and for records with named fields.

A kernel is compiled for exactly the types in its annotations, so these names are also its
signature. Kernels take C-contiguous arrays only. Nothing here imports Numba.
"""

from functools import cache
from typing import Annotated, Any, NamedTuple, Self, cast, get_type_hints

import numpy as np
from numpy.typing import ArrayLike, NDArray

from receiver.errors import InputError


class Rank(NamedTuple):
    """Annotates an array type with what else a kernel is compiled for, besides its dtype."""

    dimensions: int
    readonly: bool = False


class _Fields(np.void):  # type: ignore[misc]
    """Gives Python a record's fields as attributes. `np.record` does too, but far more slowly."""

    def __getattr__(self, name: str) -> Any:
        if name not in (self.dtype.names or ()):
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


@cache
def record_dtype(declaration: type) -> np.dtype[np.void]:
    """A structured dtype with a field for each of a class's annotations, laid out as C would."""
    return np.dtype((_Fields, list(get_type_hints(declaration).items())), align=True)


class Record:
    """Declares a structured dtype, with one field for each annotation.

    Kernels and Python alike read and write the fields by name. In a kernel a record is only a
    pointer, which does not keep its memory alive: make it in Python and pass it in.
    """

    @classmethod
    def dtype(cls) -> np.dtype[np.void]:
        return record_dtype(cast(type, cls))

    @classmethod
    def zeros(cls, count: int) -> NDArray[np.void]:
        return np.zeros(count, cls.dtype())

    @classmethod
    def zero(cls) -> Self:
        return cast(Self, cls.zeros(1)[0])


Floats = NDArray[np.float64]  # Of any rank, so not for kernels
Singles = NDArray[np.float32]  # Likewise

BoolVector = Annotated[NDArray[np.bool_], Rank(1)]
Int8Vector = Annotated[NDArray[np.int8], Rank(1)]
Int8Matrix = Annotated[NDArray[np.int8], Rank(2)]
Int16Vector = Annotated[NDArray[np.int16], Rank(1)]
Int16Matrix = Annotated[NDArray[np.int16], Rank(2)]
Int32Vector = Annotated[NDArray[np.int32], Rank(1)]
Int32Matrix = Annotated[NDArray[np.int32], Rank(2)]
Int64Vector = Annotated[NDArray[np.int64], Rank(1)]
UInt8Vector = Annotated[NDArray[np.uint8], Rank(1)]
UInt8Matrix = Annotated[NDArray[np.uint8], Rank(2)]
UInt16Vector = Annotated[NDArray[np.uint16], Rank(1)]
UInt16Matrix = Annotated[NDArray[np.uint16], Rank(2)]
UInt32Vector = Annotated[NDArray[np.uint32], Rank(1)]
UInt64Vector = Annotated[NDArray[np.uint64], Rank(1)]
UInt64Matrix = Annotated[NDArray[np.uint64], Rank(2)]
Float32Vector = Annotated[NDArray[np.float32], Rank(1)]
Float32Matrix = Annotated[NDArray[np.float32], Rank(2)]
Float32Stack = Annotated[NDArray[np.float32], Rank(3)]
Float64Vector = Annotated[NDArray[np.float64], Rank(1)]
Float64Matrix = Annotated[NDArray[np.float64], Rank(2)]


def real_array(what: str, values: ArrayLike) -> NDArray[Any]:
    """A caller's `values` as an array of real numbers, or an error that names `what`."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, not {array.dtype}")
    return array


def packed_rows(is_marked: NDArray[np.bool_]) -> UInt64Vector:
    """As words, in which bit i % 64 of word i // 64 stands for row i."""
    padded = np.pad(is_marked, (0, -is_marked.size % 64))
    return np.packbits(padded, bitorder="little").view(np.uint64)


def is_implicit(values: Any) -> bool:
    """Whether it is a sparse array or a linear operator. They are known by their methods, so that
    PyLops's operators serve too, and SciPy is not imported."""
    has_two_axes = len(getattr(values, "shape", ())) == 2
    return has_two_axes and (hasattr(values, "toarray") or hasattr(values, "matvec"))


def dense(values: Any) -> Any:
    """The entries of a sparse array or a linear operator. Anything else is returned as it is."""
    if not is_implicit(values):
        return values
    if hasattr(values, "toarray"):
        return values.toarray()
    # Not `matmat`, which would hand N x 1 arrays to a function that may expect plain vectors.
    columns = values.shape[1]
    units = (np.eye(1, columns, column)[0] for column in range(columns))
    return np.column_stack([values.matvec(unit) for unit in units])
