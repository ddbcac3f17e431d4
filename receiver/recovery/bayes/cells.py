"""A ladder's rows, sorted so that those with cells of one width lie together."""

from typing import NamedTuple

import numpy as np

from receiver.array_types import Float32Vector, Int64Vector, UInt32Vector
from receiver.jit.simd import spaced_zeros
from receiver.sensing.hadamard import SUM_RMS, Hadamard

_SIGN_RATE = 1 / 64  # No z reaches a second edge.
_NUMBER_RATE = 1 / 1024  # No z reaches the first.

# The groups are the rows that send the ladder's number, and then the rungs from 0 up.
_SIGN_GROUP = 1
FIRST_FOLDED_GROUP = 2


class Cells(NamedTuple):
    """Where the edges of each row's cells lie: at whole values of z * rate + offset."""

    rows: UInt32Vector  # Group by group
    offsets: Float32Vector  # Of those rows
    starts: Int64Vector  # Of each group in those two, and then their end
    rates: Float32Vector  # Of each group
    rounding_variance: float  # What the sensor's integers add to z

    @classmethod
    def of(cls, sensing: Hadamard, number: int = 0) -> "Cells":
        """Those of one of its ladders."""
        ladder = sensing.ladder(number)
        groups = _SIGN_GROUP + ladder.rungs
        rates = np.zeros(groups.max() + 1, np.float32)
        rates[groups] = ladder.rates * (SUM_RMS / 2**31)
        rates[:FIRST_FOLDED_GROUP] = _NUMBER_RATE, _SIGN_RATE
        # The sums are whole, so an edge lies halfway between two of them.
        offsets = (ladder.rungs > 0) * (ladder.phases + ladder.rates / 2) / 2**31
        if sensing.chooses_ladders:
            # Such a row is as if in the middle of a vast cell. Its bit is sure, so it tells of the
            # flips and of nothing else.
            groups[sensing.number_rows] = 0
            offsets[sensing.number_rows] = np.where(sensing.number_bits[number], 0.5, 1.5)
        rows = np.argsort(groups.astype(np.uint8), kind="stable")
        sorted_offsets = spaced_zeros(rows.size)
        sorted_offsets[:] = offsets[rows]
        starts = np.searchsorted(groups[rows], np.arange(rates.size + 1))
        rounding_variance = sensing.block_size / 4 / SUM_RMS**2
        return cls(rows.astype(np.uint32), sorted_offsets, starts, rates, rounding_variance)

    def without_folds(self) -> "Cells":
        return self._replace(
            starts=self.starts[: FIRST_FOLDED_GROUP + 1], rates=self.rates[:FIRST_FOLDED_GROUP]
        )
