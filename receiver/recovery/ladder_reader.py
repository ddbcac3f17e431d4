"""Reads the number of a window's ladder from its bits, under `folds: auto`."""

import numpy as np

from receiver.array_types import Int64Vector, UInt8Matrix, UInt64Vector
from receiver.jit.kernels import kernel
from receiver.sensing.hadamard import Hadamard

_MOST_NUMBERS = 6  # Each may cost a decode.
_LEAST_ODDS = 1e-4  # Against the likeliest number


class LadderReader:
    """A maximum-likelihood decoder of the code that carries a ladder's number."""

    def __init__(self, sensing: Hadamard) -> None:
        self._rows = sensing.number_rows
        self._code = np.ascontiguousarray(sensing.number_bits.T, np.uint8)

    def likely_numbers(self, bits: UInt64Vector, received: UInt64Vector) -> list[int]:
        """The likeliest first, from a window's words and those of the rows that came."""
        numbers: list[int] = _likely_numbers(self._rows, self._code, bits, received).tolist()
        return numbers


@kernel
def _likely_numbers(
    rows: Int64Vector, code: UInt8Matrix, bits: UInt64Vector, received: UInt64Vector
) -> Int64Vector:
    """`code` has each row's bit for every number."""
    flips = np.zeros(code.shape[1], np.int64)  # That each number would imply
    count = 0
    for index in range(rows.size):
        word = rows[index] // 64
        mask = np.uint64(1) << np.uint64(rows[index] % 64)
        if received[word] & mask:
            count += 1
            bit = bits[word] & mask != 0
            for number in range(flips.size):
                flips[number] += code[index, number] != bit

    fewest = flips[flips.argmin()]
    flip_rate = min((fewest + 1) / (count + 2), 0.49)
    most = fewest + np.log(_LEAST_ODDS) / np.log(flip_rate / (1 - flip_rate))
    numbers = np.empty(_MOST_NUMBERS, np.int64)
    for rank in range(_MOST_NUMBERS):
        numbers[rank] = flips.argmin()
        if flips[numbers[rank]] > most:
            return numbers[:rank]
        flips[numbers[rank]] = np.iinfo(np.int64).max
    return numbers
