"""Ladders: which rung each row of a Hadamard matrix is on, and what it sends (docs/matrices.md).

A row on rung 0 sends the sign of its sum. A row on a higher rung sends the parity of the cell that
its sum falls in, and each rung's cells are half as wide as those of the rung below.

A number of folds is one ladder for every window. Under `folds: auto` there are 64, and a few rows
of each window send the number of the one that its sensor chose.

The rungs are interleaved, so a lost frame takes a little of each. With a number of folds, rung 1's
step is two thirds of the sums' RMS; the top rung has two shares of the rows, and every other one.

Under `auto`, a rung's step is 2^31 over its rate, and ladder 1's is 1.7 times the RMS. Rows with a
place under 4096 send signs on every ladder, and only those advance the Hamming counters. Any two
numbers differ in 32 of any 63 neighbouring rows that send them. Each ladder has dithers of its own,
so that one that is taken for another reads as noise.

The cells are Boufounos's universal quantisation, and message passing for them is Kamilov, Goyal and
Rangan's.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.sensing.hashing import GOLDEN

LADDERS = 64
LEAST_AUTO_MEASUREMENTS = 256  # With fewer, a ladder's number would take over a quarter of them.
AMPLE_AUTO_MEASUREMENTS = 1000  # With fewer, the best number of folds may do better.

PLACES = 1 << 16
SHARED_SIGN_PLACES = PLACES // 16  # These rows send signs on every ladder.

# For six ladders in turn: rung 1's rate, which is 2^31 over its step, and each rung's share of the
# rows, in sixteenths of the next one's. A signal whose detail is all fine needs the smaller shares.
_FIRST_RATES = (803, 901, 1012, 1136, 1275, 1431)
_SHARE_RATIOS = (13, 12, 8, 13, 12, 8)
_UNIT_WEIGHT = 1 << 12

_NUMBER_POLYNOMIAL = 0b1011011  # Of the six that are primitive, its short runs differ the most.
_NUMBER_ROWS = (63, 252)  # The least and the most
_MEASUREMENTS_A_NUMBER_ROW = 128


class Ladder(NamedTuple):
    """What each row does with its sum. The product of a sum and a rate wraps around at 32 bits."""

    rungs: NDArray[np.int64]
    rates: NDArray[np.uint32]  # 2^31 over the width of the row's cells
    phases: NDArray[np.uint32]  # The dither, where 2^31 is one cell

    def bits(self, sums: NDArray[np.int64]) -> NDArray[np.bool_]:
        is_even = sums.astype(np.uint32) * self.rates + self.phases < 1 << 31
        return np.where(self.rungs == 0, sums >= 0, is_even)


class Shape(NamedTuple):
    """One of the 64 ladders, with an entry for each of its rungs. It suits any M."""

    rates: NDArray[np.int64]  # 0 for the signs
    bounds: NDArray[np.int64]  # A row is on the first rung whose bound is over its place.

    @classmethod
    def of(cls, number: int) -> "Shape":
        if number == 0:
            return cls(np.zeros(1, np.int64), np.array([PLACES]))
        folds, variant = divmod(number + 5, len(_FIRST_RATES))
        weights = [_UNIT_WEIGHT]
        for _ in range(folds):
            weights.insert(0, weights[0] * _SHARE_RATIOS[variant] // 16)
        weights[0] //= 2
        weights[-1] += 3 * _UNIT_WEIGHT // 8
        bounds = (PLACES - SHARED_SIGN_PLACES) * np.cumsum(weights) // sum(weights)
        rates = [0, *(_FIRST_RATES[variant] << rung for rung in range(folds))]
        return cls(np.array(rates), SHARED_SIGN_PLACES + bounds)

    @property
    def folds(self) -> int:
        return self.rates.size - 1

    @property
    def places(self) -> NDArray[np.int64]:
        """How many of the 2^16 each rung has."""
        return np.diff(self.bounds, prepend=0)


SHAPES = tuple(map(Shape.of, range(LADDERS)))


def places(measurements: int) -> NDArray[np.int64]:
    """For each row, a number under 2^16. Those of any run of rows are spread evenly."""
    return (np.arange(measurements, dtype=np.uint32) * GOLDEN >> 16).astype(np.int64)


def number_row_count(measurements: int) -> int:
    least, most = _NUMBER_ROWS
    return min(max(measurements // _MEASUREMENTS_A_NUMBER_ROW, least), most)


def number_rows(measurements: int) -> NDArray[np.int64]:
    """The rows that send a ladder's number. They are spread out, so that lost frames spare some."""
    count = number_row_count(measurements)
    return np.arange(count) * measurements // count


def code_words(count: int) -> NDArray[np.bool_]:
    """[64, count]: a simplex code. Any two words differ in 32 of any 63 neighbouring bits."""
    masks = [1]
    while len(masks) < count:
        doubled = 2 * masks[-1]
        masks.append(doubled if doubled < LADDERS else doubled ^ _NUMBER_POLYNOMIAL)
    return np.asarray(np.bitwise_count(np.arange(LADDERS)[:, None] & masks) % 2 == 1)
