from typing import Annotated, Any, Generic, TypeVar

import numpy as np
import pytest
from numba import types

from receiver.array_types import Rank
from receiver.jit.signatures import numba_type


class Alias(Generic[TypeVar("Element")]):
    """As `NDArray` is from NumPy 2.5 on, which no Python before 3.12 can install."""


@pytest.mark.parametrize("array", [np.ndarray[Any, np.dtype[np.int16]], Alias[np.int16]])
def test_an_arrays_annotation_is_read_as_any_numpy_spells_it(array):
    assert numba_type(Annotated[array, Rank(2)]) == types.Array(types.int16, 2, "C")
