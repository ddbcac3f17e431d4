"""What every decoding method takes and gives."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class Observation(NamedTuple):
    """One window's bits, with the Hamming counters that they have advanced."""

    bits: NDArray[np.uint64]  # [words]; 1 is +1, and a row that never came is 0
    received: NDArray[np.uint64]  # [words]; 1 where the row came
    hamming: NDArray[np.int32]  # [N]; received rows whose bit differs from the column's sign
    bit_count: int  # Rows received, at least 1


class Solution(NamedTuple):
    coefficients: NDArray[np.float64]  # [N]; finite and of unit norm, whatever the bits
    support: NDArray[np.int64]  # Ascending indices of the coefficients that count
    flip_rate: float  # 0 to 0.5
    predicted_error: float  # Expected distance from the true unit-norm signal


class Solver(Protocol):
    """A method, prepared for one codebook. `solve` is pure, and safe to call from many threads."""

    def solve(self, observation: Observation) -> Solution: ...
