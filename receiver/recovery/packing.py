"""Packed words of bits. Bit i % 64 of word i // 64 stands for row i, and 1 is +1."""

import numpy as np

from receiver.array_types import Int16Vector, UInt64Vector
from receiver.jit.kernels import helper
from receiver.jit.simd import convert, load, popcount, splat, store

_BIT_TO_TOP = (1 << np.arange(15, -1, -1)).astype(np.uint16)


def as_words(packed: bytes, rows: UInt64Vector) -> UInt64Vector:
    """The marked `rows` of bits that are packed as in a frame."""
    return np.frombuffer(packed.ljust(rows.nbytes, b"\0"), np.uint64) & rows


@helper
def unpack_signs(bits: UInt64Vector, received: UInt64Vector, signs: Int16Vector) -> None:
    """y as +1 and -1, with 0 for a missing row, which drops it from any sum; 64 for each word."""
    ones = bits.view(np.uint16)
    present = received.view(np.uint16)
    # Lane i multiplies bit i up to the top, and a shift then brings it down alone.
    to_top = load(_BIT_TO_TOP, 0, 16)
    to_bottom = splat(np.uint16(15), 16)
    for group in range(ones.size):
        plus = (splat(ones[group], 16) * to_top) >> to_bottom
        here = (splat(present[group], 16) * to_top) >> to_bottom
        store(signs, 16 * group, convert(plus + plus - here, np.int16))


@helper
def count_ones(words: UInt64Vector) -> int:
    total = np.int64(0)
    for index in range(words.size):
        total += np.int64(popcount(words[index]))
    return int(total)
