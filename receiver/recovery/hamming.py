"""Hamming counters: H{y, A_j} for every column j, by XOR and popcount on packed words."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.jit import helper, intrinsic, kernel

Words = NDArray[np.uint64]


@intrinsic
def popcount(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return word(word), generate


@kernel("void(u8[:, ::1], i8, u8[::1], u8[::1], i4[::1])")
def advance(
    signs: Words, first_word: int, bits: Words, fresh: Words, hamming: NDArray[np.int32]
) -> None:
    """Count the rows marked in `fresh`. `bits` and `fresh` start at word `first_word`."""
    for word in range(bits.size):
        row, bit, mask = signs[first_word + word], bits[word], fresh[word]
        for column in range(hamming.size):
            hamming[column] += popcount((row[column] ^ bit) & mask)


@helper
def unpack_signs(bits: Words, received: Words, rows: int) -> NDArray[np.int16]:
    """y as +1 and -1, with 0 for a missing row, which drops it from any sum."""
    signs = np.empty(bits.size * 64, np.int16)
    ones, present = bits.view(np.uint16), received.view(np.uint16)
    for group in range(ones.size):
        plus, here = ones[group], present[group]
        for lane in range(16):
            place = np.uint16(1 << lane)
            signs[16 * group + lane] = 2 * ((plus & place) != 0) - ((here & place) != 0)
    return signs[:rows]
