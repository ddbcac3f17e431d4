"""What every decoding method takes and gives. Each array has a row for each of B windows."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

# The columns of `Solutions.evidence`.
FLIP_RATE, SPARSITY, PREDICTED_ERROR, HAS_SIGNAL, BIT_COUNT = range(5)

# The two records below, unpacked, in a kernel's signature.
OBSERVATIONS = "u8[:, ::1], u8[:, ::1], i4[:, ::1]"
SOLUTIONS = "f8[:, ::1], i4[:, ::1], f8[:, ::1]"


class Observations(NamedTuple):
    """Windows' bits, with the Hamming counters that they have advanced."""

    bits: NDArray[np.uint64]  # [B, words]; 1 is +1, and a row that never came is 0
    received: NDArray[np.uint64]  # [B, words]; 1 where the row came, of which there is one at least
    hamming: NDArray[np.int32]  # [B, N padded]; received rows that differ from the column's sign

    def only(self, rows: list[int]) -> "Observations":
        """A copy, so that keeping it does not keep the whole batch alive."""
        return Observations(self.bits[rows], self.received[rows], self.hamming[rows])

    def signs(self, index: int) -> NDArray[np.int16]:
        """One window's y as +1 and -1, with 0 for a missing row; 64 for each word."""
        ones, present = (
            np.unpackbits(words[index].view(np.uint8), bitorder="little").astype(np.int16)
            for words in (self.bits, self.received)
        )
        return 2 * ones - present


class Solutions(NamedTuple):
    coefficients: NDArray[np.float64]  # [B, N]; finite and of unit norm, whatever the bits
    support: NDArray[np.int32]  # [B, N]; ascending, and only the first SPARSITY entries count
    evidence: NDArray[np.float64]  # [B, 5]


class Solver(Protocol):
    """A method, prepared for one codebook. It is pure, and safe to call from many threads."""

    def solve(self, windows: Observations, out: Solutions) -> None:
        """Write the coefficients, the support and the first three columns of the evidence."""
