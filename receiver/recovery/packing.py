"""Signs to packed words and back. Bit i % 64 of word i // 64 stands for row i, and 1 is +1."""

import numpy as np
from numpy.typing import NDArray

from receiver.jit import helper, kernel
from receiver.simd import convert, equal_bits, load, popcount, prefetch, splat, store

Words = NDArray[np.uint64]

VALUES = "Array(f8, 1, 'C', readonly=True)"  # A caller's array, writable or not, in a signature

_BIT_TO_TOP = (1 << np.arange(15, -1, -1)).astype(np.uint16)


@kernel(f"b1({VALUES}, u8[::1])")
def pack_signs(values: NDArray[np.float64], bits: Words) -> bool:
    """Mark each 1 in the zeroed `bits`. False unless the other values are all -1 or all 0."""
    other = -1.0
    for row in range(values.size):
        if values[row] != 1:
            other = 0.0 if values[row] == 0 else -1.0
            break
    groups, valid = bits.view(np.uint16), np.uint64(0xFFFF)
    for group in range(values.size // 16):
        prefetch(values, 16 * group + 256)
        prefetch(values, 16 * group + 264)
        sixteen = load(values, 16 * group, 16)
        groups[group] = ones = equal_bits(sixteen, splat(1.0, 16))
        valid &= ones | equal_bits(sixteen, splat(other, 16))
    for row in range(values.size // 16 * 16, values.size):
        if values[row] == 1:
            groups[row // 16] |= 1 << (row % 16)
        elif values[row] != other:
            return False
    return bool(valid == 0xFFFF)


@helper
def unpack_signs(bits: Words, received: Words, signs: NDArray[np.int16]) -> None:
    """y as +1 and -1, with 0 for a missing row, which drops it from any sum; 64 for each word."""
    ones, present = bits.view(np.uint16), received.view(np.uint16)
    to_top, to_bottom = load(_BIT_TO_TOP, 0, 16), splat(np.uint16(15), 16)
    for group in range(ones.size):
        plus = (splat(ones[group], 16) * to_top) >> to_bottom
        here = (splat(present[group], 16) * to_top) >> to_bottom
        store(signs, 16 * group, convert(plus + plus - here, np.int16))


@helper
def count_ones(words: Words) -> int:
    total = np.int64(0)
    for index in range(words.size):
        total += np.int64(popcount(words[index]))
    return int(total)
