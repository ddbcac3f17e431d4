"""Hamming counters: H{y, A_j} for every column j.

Any rows at all can be counted by XOR and popcount, 64 at a time, against the matrix's signs packed
as the bits are. A run of whole words has a shortcut that reads only half as much. With S for the
sign bits, and sums over the run's rows:

    H_j  =  sum of (S_ij XOR y_i)  =  sum of S_ij  +  sum of y_i  -  2 * sum of S_ij where y_i = 1

The first sum is known before any bit arrives, and the second is the same for all columns. The third
is a popcount down the chosen rows, which XOR-based carry-save adders take for 512 columns at once.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.jit import helper, kernel
from receiver.recovery.packing import Words
from receiver.simd import aligned_zeros, convert, load, popcount, prefetch, splat, store

Counters = NDArray[np.int32]
Lanes = NDArray[np.uint16]
Offsets = NDArray[np.uint32]

SIGN_TABLE = "u8[:, ::1], u2[:, :, ::1], u2[:, ::1], u8[::1]"  # A `SignTable` in a signature

_LANES = 32  # A tile's row is one cache line; column 32 b + l is bit b of lane l.
_TILE = 16 * _LANES
_SHORTEST_RUN, _LONGEST_RUN = 3, 63  # In words; the longest keeps a sum within 12 bits.
_AHEAD = 64  # The chosen rows lie at random, so they are fetched this many rows early.
_IN_ORDER = _LANES * np.arange(256 + _AHEAD, dtype=np.uint32)
_SET_BITS = np.array(  # For each byte, where the rows of its set bits start
    [([_LANES * bit for bit in range(8) if byte >> bit & 1] + [0] * 8)[:8] for byte in range(256)],
    np.uint32,
)


class SignTable(NamedTuple):
    """S, set where the matrix is >= 0. M is padded to whole words, and N to whole tiles."""

    by_word: Words  # [words, columns]
    by_row: Lanes  # [tiles, rows + 1, lanes]; the last row is zeros.
    ones_before: Lanes  # [words + 1, columns]: the set bits in all earlier words, modulo 65536
    all_rows: Words  # [words]: 1 for each row that exists

    @classmethod
    def empty(cls, measurements: int, length: int) -> "SignTable":
        words, tiles = -(-measurements // 64), -(-length // _TILE)
        return cls(
            np.zeros((words, tiles * _TILE), np.uint64),
            aligned_zeros((tiles, 64 * words + 1, _LANES), np.uint16),
            np.zeros((words + 1, tiles * _TILE), np.uint16),
            np.packbits(np.arange(64 * words) < measurements, bitorder="little").view(np.uint64),
        )

    def fill(self, word: int, signs: NDArray[np.bool_]) -> None:
        """Set a word's rows from [64 or fewer, N] booleans. The words must come in order."""
        padded = np.zeros((64, self.counters), bool)
        padded[: len(signs), : signs.shape[1]] = signs
        columns = np.packbits(padded.T.copy(), bitorder="little").view(np.uint64)
        self.by_word[word] = columns
        self.ones_before[word + 1] = self.ones_before[word] + np.bitwise_count(columns)
        bits_last = padded.reshape(64, -1, 16, _LANES).transpose(1, 0, 3, 2)
        lanes = np.packbits(bits_last.copy(), bitorder="little").view(np.uint16)
        self.by_row[:, 64 * word : 64 * (word + 1)] = lanes.reshape(-1, 64, _LANES)

    @property
    def counters(self) -> int:
        """How many a window has."""
        return int(self.by_word.shape[1])


@helper
def _count_word(signs: Words, bits: int, mask: int, hamming: Counters) -> None:
    for column in range(0, hamming.size, 16):
        differing = (load(signs, column, 16) ^ splat(bits, 16)) & splat(mask, 16)
        store(hamming, column, load(hamming, column, 16) + convert(popcount(differing), np.int32))


@helper
def _carry_save(a: Any, b: Any, c: Any) -> tuple[Any, Any]:
    """The ones and the twos of a + b + c, in every bit position at once."""
    half = a ^ b
    return half ^ c, (a & b) | (half & c)


@helper
def _row(rows: Lanes, base: int, offsets: Offsets, index: int) -> Any:
    prefetch(rows, base + np.int64(offsets[np.uint64(index + _AHEAD)]))
    return load(rows, base + np.int64(offsets[np.uint64(index)]), _LANES)


@helper
def _add_four(rows: Lanes, base: int, offsets: Offsets, at: int, ones: Any, twos: Any) -> Any:
    ones, a = _carry_save(ones, _row(rows, base, offsets, at), _row(rows, base, offsets, at + 1))
    ones, b = _carry_save(
        ones, _row(rows, base, offsets, at + 2), _row(rows, base, offsets, at + 3)
    )
    twos, fours = _carry_save(twos, a, b)
    return ones, twos, fours


@helper
def _sum_digit(
    rows: Lanes, base: int, offsets: Offsets, count: int, digit: Lanes, carries: Lanes
) -> int:
    """Add up `count` rows, padded with zero rows to sixteens (Harley and Seal).

    `digit` gets the four bit planes of the sum modulo 16. Returns how many rows of `carries` hold
    the sixteens, padded likewise. `carries` may be `rows` itself.
    """
    ones = twos = fours = eights = zero = splat(np.uint16(0), _LANES)
    groups = (count + 15) // 16
    for group in range(groups):
        ones, twos, a = _add_four(rows, base, offsets, 16 * group, ones, twos)
        ones, twos, b = _add_four(rows, base, offsets, 16 * group + 4, ones, twos)
        fours, early = _carry_save(fours, a, b)
        ones, twos, a = _add_four(rows, base, offsets, 16 * group + 8, ones, twos)
        ones, twos, b = _add_four(rows, base, offsets, 16 * group + 12, ones, twos)
        fours, late = _carry_save(fours, a, b)
        eights, sixteens = _carry_save(eights, early, late)
        store(carries, group * _LANES, sixteens)
    for group in range(groups, (groups + 15) // 16 * 16):
        store(carries, group * _LANES, zero)
    for plane, bits in enumerate((ones, twos, fours, eights)):
        store(digit, plane * _LANES, bits)
    return groups


@helper
def _nibbles(digit: Lanes, bit: int) -> Any:
    """A digit's values for bits `bit`, `bit` + 4, + 8 and + 12 of each lane, as its nibbles."""
    values, shift = splat(np.uint16(0), _LANES), splat(np.uint16(bit), _LANES)
    for plane in range(3, -1, -1):
        bits = (load(digit, plane * _LANES, _LANES) >> shift) & splat(np.uint16(0x1111), _LANES)
        values = values + values + bits
    return values


@helper
def _count_run(
    by_row: Lanes, ones_before: Lanes, bits: Words, first: int, end: int, hamming: Counters
) -> None:
    octets, height = bits.view(np.uint8), by_row.shape[1]
    offsets, chosen = np.empty(64 * (end - first) + 16 + _AHEAD, np.uint32), 0
    for index in range(8 * first, 8 * end):
        octet, start = octets[np.uint64(index)], splat(np.uint32(8 * _LANES * index), 8)
        store(offsets, chosen, load(_SET_BITS, 8 * np.int64(octet), 8) + start)
        chosen += int(popcount(octet))
    store(offsets, chosen, splat(np.uint32((height - 1) * _LANES), 16))
    padded = (chosen + 15) // 16 * 16
    for index in range(_AHEAD):  # Near the end of one tile, fetch the start of the next.
        offsets[padded + index] = offsets[min(index, padded)] + height * _LANES

    scratch = np.empty((3 * 4 + 256) * _LANES, np.uint16)
    low, middle, high = scratch[: 4 * _LANES], scratch[4 * _LANES :], scratch[8 * _LANES :]
    carries, nibble, sixteen = (
        scratch[12 * _LANES :],
        splat(np.uint16(15), _LANES),
        splat(np.uint16(16), _LANES),
    )
    for tile in range(len(by_row)):
        count = _sum_digit(by_row, tile * height * _LANES, offsets, chosen, low, carries)
        count = _sum_digit(carries, 0, _IN_ORDER, count, middle, carries)
        _sum_digit(carries, 0, _IN_ORDER, count, high, carries)
        for bit in range(4):
            a, b, c = _nibbles(high, bit), _nibbles(middle, bit), _nibbles(low, bit)
            for place in range(4):
                shift, column = (
                    splat(np.uint16(4 * place), _LANES),
                    tile * _TILE + (bit + 4 * place) * _LANES,
                )
                both = (((a >> shift) & nibble) * sixteen + ((b >> shift) & nibble)) * sixteen + (
                    (c >> shift) & nibble
                )
                signs = load(ones_before, end * hamming.size + column, _LANES) - load(
                    ones_before, first * hamming.size + column, _LANES
                )
                differing = signs + splat(np.uint16(chosen), _LANES) - both - both
                store(hamming, column, load(hamming, column, _LANES) + convert(differing, np.int32))


@kernel(f"void({SIGN_TABLE}, u8[::1], u8[::1], i4[::1])")
def advance(
    by_word: Words,
    by_row: Lanes,
    ones_before: Lanes,
    all_rows: Words,
    bits: Words,
    fresh: Words,
    hamming: Counters,
) -> None:
    """Add the rows that are marked in `fresh`, which may be any rows at all, to the counters."""
    word = 0
    while word < bits.size:
        end = word
        while end < min(bits.size, word + _LONGEST_RUN) and fresh[end] == all_rows[end]:
            end += 1
        if end - word >= _SHORTEST_RUN:
            _count_run(by_row, ones_before, bits, word, end, hamming)
            word = end
        else:
            if fresh[word]:
                _count_word(by_word[word], bits[word], fresh[word], hamming)
            word += 1


@kernel(f"void({SIGN_TABLE}, u8[:, ::1], u8[:, ::1], i4[:, ::1])")
def advance_all(
    by_word: Words,
    by_row: Lanes,
    ones_before: Lanes,
    all_rows: Words,
    bits: Words,
    fresh: Words,
    hamming: Counters,
) -> None:
    """`advance` for B windows, one to a row of the last three arguments."""
    for index in range(len(bits)):
        advance(by_word, by_row, ones_before, all_rows, bits[index], fresh[index], hamming[index])
