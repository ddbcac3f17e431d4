"""A function's annotations as Numba types."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types

from receiver.array_types import Rank, Record


def argument_types(function: Callable[..., Any]) -> tuple[Any, ...] | None:
    """None if an argument is `Any`, which leaves the types to each caller."""
    hints = get_type_hints(function, include_extras=True)
    owner, _, _ = function.__qualname__.rpartition(".")
    hints.setdefault("self", function.__globals__.get(owner))
    annotations = [hints[name] for name in inspect.signature(function).parameters]
    if Any in annotations:
        return None
    return tuple(map(numba_type, annotations))


def numba_type(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        return _array_type(*get_args(annotation))
    if issubclass(annotation, Record):
        return numba.from_dtype(annotation.dtype())
    if issubclass(annotation, tuple):  # A NamedTuple
        fields = get_type_hints(annotation, include_extras=True).values()
        return types.BaseTuple.from_types([numba_type(field) for field in fields], annotation)
    return numba.from_dtype(np.dtype(annotation))


def _array_type(array: Any, rank: Rank, record_dtype: Any = None) -> Any:
    """From the parts of `Annotated[NDArray[element], rank]`; records add their dtype."""
    *_, element = get_args(array)
    if get_origin(element) is np.dtype:  # Before NumPy 2.5, `NDArray` expands to shape and dtype.
        (element,) = get_args(element)
    element_type = numba.from_dtype(np.dtype(element) if record_dtype is None else record_dtype)
    return types.Array(element_type, rank.dimensions, "C", readonly=rank.readonly)
