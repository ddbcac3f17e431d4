"""What every decoding method takes and gives. Each array has a row for each of B windows."""

from collections import namedtuple
from typing import Annotated, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import (
    BoolVector,
    Float64Matrix,
    Int16Vector,
    Int32Matrix,
    Rank,
    Record,
    UInt64Matrix,
    UInt64Vector,
)


class Observations(NamedTuple):
    """Windows' bits, with the Hamming counters that they have advanced."""

    bits: UInt64Matrix  # [B, words]; 1 is +1, and a row that never came is 0
    received: UInt64Matrix  # [B, words]; 1 where the row came, of which there is one at least
    hamming: Int32Matrix  # [B, N padded]; received sign rows that differ from the column's sign

    def only(self, rows: list[int]) -> "Observations":
        """A copy, so that keeping it does not keep the whole batch alive."""
        return Observations(self.bits[rows], self.received[rows], self.hamming[rows])

    def within(self, rows: UInt64Vector) -> "Observations":
        """As if only the marked rows had come. A window with none of them gets one, of no use."""
        received = self.received & rows
        received[~received.any(axis=1), 0] = 1
        return Observations(self.bits & received, received, self.hamming)

    def signs(self, index: int) -> Int16Vector:
        """One window's y as +1 and -1, with 0 for a missing row; 64 for each word."""
        ones = np.unpackbits(self.bits[index].view(np.uint8), bitorder="little")
        present = np.unpackbits(self.received[index].view(np.uint8), bitorder="little")
        return 2 * ones.astype(np.int16) - present.astype(np.int16)


class Evidence(Record):
    """How far to trust one window's estimate."""

    flip_rate: float
    sparsity: int  # How many entries of the window's support count
    predicted_error: float
    folds_read: int  # How many of the folded rungs the estimate draws on
    folds_agree: bool  # Whether the folded rows bear the estimate out
    folds_sent: int  # Under `auto`, 0 unless the method has read which ladder the window is on
    has_signal: bool  # Detection, not the method, fills in this and the next.
    bit_count: int
    faded_bits: int  # Received, but left out as noise


EVIDENCE = Evidence.dtype()
_PlainEvidence = namedtuple("_PlainEvidence", EVIDENCE.names or ())  # type: ignore[misc]
EvidenceVector = Annotated[NDArray[np.void], Rank(1), EVIDENCE]


class Fades(NamedTuple):
    """The stretches of each window in which the link failed, as a solver found them."""

    rows: UInt64Matrix  # [B, words]; 1 in a run of rows that are no better than coin flips
    # [B]. A long first run is the opposite of the rest, so either may be the inverted one.
    may_be_negated: BoolVector

    @classmethod
    def like(cls, windows: Observations) -> "Fades":
        return cls(np.empty_like(windows.bits), np.empty(len(windows.bits), np.bool_))


class Solutions(NamedTuple):
    """The estimates for a batch of windows, which a solver fills in."""

    coefficients: Float64Matrix  # [B, N]; finite and of unit norm, whatever the bits
    support: Int32Matrix  # [B, N]; ascending
    evidence: EvidenceVector  # [B]

    @classmethod
    def empty(cls, windows: int, length: int) -> "Solutions":
        shape = (windows, length)
        return cls(np.empty(shape), np.empty(shape, np.int32), Evidence.zeros(windows))

    def plain_evidence(self) -> list[Evidence]:
        """In Python's own types, which are far quicker to read than a record's fields."""
        return cast(list[Evidence], list(map(_PlainEvidence._make, self.evidence.tolist())))
