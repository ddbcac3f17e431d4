"""Hamming counters: H{y, A_j} for every column j.

Any rows at all can be counted by XOR and popcount, 64 at a time, against the matrix's signs packed
as the bits are. A run of whole words has a shortcut that reads only half as much. With S for the
sign bits, and sums over the run's rows:

    H_j  =  sum of (S_ij XOR y_i)  =  sum of S_ij  +  sum of y_i  -  2 * sum of S_ij where y_i = 1

The first sum is known before any bit arrives, and the second is the same for all columns. The third
is a popcount down the chosen rows, which XOR-based carry-save adders take for a tile of 512 columns
at once. They give it as three hexadecimal digits, each held as four bit planes.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import (
    Int32Vector,
    Rank,
    UInt16Matrix,
    UInt16Vector,
    UInt32Vector,
    UInt64Matrix,
    UInt64Vector,
    packed_rows,
)
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import aligned_zeros, convert, load, popcount, prefetch, splat, store

_Offsets = Annotated[NDArray[np.uint32], Rank(1, readonly=True)]  # Where rows start, in a tile

_LANES = 32  # A tile's row is one cache line; column 32 b + l is bit b of lane l.
_TILE = 16 * _LANES
_DIGIT = 4 * _LANES
_SHORTEST_RUN = 3  # In words
_LONGEST_RUN = 63  # Keeps a sum within three digits.
_AHEAD = 64  # The chosen rows lie at random, so they are fetched this many rows early.
_IN_ORDER = _LANES * np.arange(256 + _AHEAD, dtype=np.uint32)


def _set_bit_offsets() -> NDArray[np.uint32]:
    """For each byte, where the rows of its set bits start; padded with zeros to eight."""
    offsets = np.zeros((256, 8), np.uint32)
    for byte in range(256):
        rows = [bit for bit in range(8) if byte >> bit & 1]
        offsets[byte, : len(rows)] = np.multiply(rows, _LANES)
    return offsets


_SET_BITS = _set_bit_offsets()


class SignTable(NamedTuple):
    """The matrix's signs S as bits, set where it is >= 0, for the Hamming counters.

    M is padded to whole words, and N to whole tiles.
    """

    by_word: UInt64Matrix  # [words, columns]
    by_row: UInt16Matrix  # [tiles, (rows + 1) * lanes]; the last row is zeros.
    ones_before: UInt16Matrix  # [words + 1, columns]: the set bits in earlier words, modulo 65536
    all_rows: UInt64Vector  # [words]: 1 for each row that exists
    sign_rows: UInt64Vector  # [words]: 1 for each row that sends its sign, and so may be counted

    @classmethod
    def empty(cls, sends_sign: NDArray[np.bool_], length: int) -> "SignTable":
        words = -(-sends_sign.size // 64)
        tiles = -(-length // _TILE)
        return cls(
            by_word=np.zeros((words, tiles * _TILE), np.uint64),
            by_row=aligned_zeros((tiles, (64 * words + 1) * _LANES), np.uint16),
            ones_before=np.zeros((words + 1, tiles * _TILE), np.uint16),
            all_rows=packed_rows(np.ones_like(sends_sign)),
            sign_rows=packed_rows(sends_sign),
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
        size = 64 * _LANES
        self.by_row[:, word * size : (word + 1) * size] = lanes.reshape(-1, size)

    @property
    def counters(self) -> int:
        """How many a window has."""
        return int(self.by_word.shape[1])


@helper
def _count_word(
    signs: UInt64Vector, bits: np.uint64, mask: np.uint64, hamming: Int32Vector
) -> None:
    for column in range(0, hamming.size, 16):
        differing = (load(signs, column, 16) ^ splat(bits, 16)) & splat(mask, 16)
        store(hamming, column, load(hamming, column, 16) + convert(popcount(differing), np.int32))


@helper
def _carry_save(a: Any, b: Any, c: Any) -> tuple[Any, Any]:
    """The ones and the twos of a + b + c, in every bit position at once."""
    half = a ^ b
    return half ^ c, (a & b) | (half & c)


@helper
def _row(tile: UInt16Vector, offsets: _Offsets, index: int) -> Any:
    # An unsigned index spares Numba's check for a negative one.
    prefetch(tile, np.int64(offsets[np.uint64(index + _AHEAD)]))
    return load(tile, np.int64(offsets[np.uint64(index)]), _LANES)


@helper
def _add_four(tile: UInt16Vector, offsets: _Offsets, at: int, ones: Any, twos: Any) -> Any:
    ones, early = _carry_save(ones, _row(tile, offsets, at), _row(tile, offsets, at + 1))
    ones, late = _carry_save(ones, _row(tile, offsets, at + 2), _row(tile, offsets, at + 3))
    twos, fours = _carry_save(twos, early, late)
    return ones, twos, fours


@helper
def _sum_digit(
    tile: UInt16Vector, offsets: _Offsets, count: int, digit: UInt16Vector, carries: UInt16Vector
) -> int:
    """Add up `count` rows, padded with zero rows to sixteens (Harley and Seal).

    `digit` gets the four bit planes of the sum modulo 16. Returns how many rows of `carries` hold
    the sixteens, padded likewise. `carries` may be `tile` itself.
    """
    zero = splat(np.uint16(0), _LANES)
    ones = twos = fours = eights = zero
    groups = (count + 15) // 16
    for group in range(groups):
        ones, twos, a = _add_four(tile, offsets, 16 * group, ones, twos)
        ones, twos, b = _add_four(tile, offsets, 16 * group + 4, ones, twos)
        fours, early = _carry_save(fours, a, b)
        ones, twos, a = _add_four(tile, offsets, 16 * group + 8, ones, twos)
        ones, twos, b = _add_four(tile, offsets, 16 * group + 12, ones, twos)
        fours, late = _carry_save(fours, a, b)
        eights, sixteens = _carry_save(eights, early, late)
        store(carries, group * _LANES, sixteens)
    for group in range(groups, (groups + 15) // 16 * 16):
        store(carries, group * _LANES, zero)
    for plane, bits in enumerate((ones, twos, fours, eights)):
        store(digit, plane * _LANES, bits)
    return groups


@helper
def _nibbles(digit: UInt16Vector, bit: int) -> Any:
    """A digit's values for bits `bit`, `bit` + 4, + 8 and + 12 of each lane, as its nibbles."""
    values = splat(np.uint16(0), _LANES)
    shift = splat(np.uint16(bit), _LANES)
    for plane in range(3, -1, -1):
        bits = (load(digit, plane * _LANES, _LANES) >> shift) & splat(np.uint16(0x1111), _LANES)
        values = values + values + bits
    return values


@helper
def _rows_of_ones(words: UInt64Vector, first: int, tile_size: int, offsets: UInt32Vector) -> int:
    """List the rows whose bit is 1, in `words` that begin at word `first`; returns how many."""
    octets = words.view(np.uint8)
    count = 0
    for index in range(octets.size):
        octet = octets[index]
        start = splat(np.uint32((64 * first + 8 * index) * _LANES), 8)
        store(offsets, count, load(_SET_BITS, 8 * np.int64(octet), 8) + start)
        count += int(popcount(octet))
    zero_row = tile_size - _LANES
    store(offsets, count, splat(np.uint32(zero_row), 16))
    padded = (count + 15) // 16 * 16
    for index in range(_AHEAD):  # Near the end of one tile, fetch the start of the next.
        offsets[padded + index] = offsets[min(index, padded)] + tile_size
    return count


@helper
def _count_run(
    table: SignTable, bits: UInt64Vector, first: int, end: int, hamming: Int32Vector
) -> None:
    """Count the whole words from `first` up to `end`, by the formula at the top."""
    offsets = np.empty(64 * (end - first) + 16 + _AHEAD, np.uint32)
    ones = _rows_of_ones(bits[first:end], first, table.by_row.shape[1], offsets)
    scratch = np.empty(3 * _DIGIT + 256 * _LANES, np.uint16)
    low = scratch[:_DIGIT]
    middle = scratch[_DIGIT : 2 * _DIGIT]
    high = scratch[2 * _DIGIT : 3 * _DIGIT]
    carries = scratch[3 * _DIGIT :]
    nibble = splat(np.uint16(15), _LANES)
    sixteen = splat(np.uint16(16), _LANES)
    for tile in range(len(table.by_row)):
        count = _sum_digit(table.by_row[tile], offsets, ones, low, carries)
        count = _sum_digit(carries, _IN_ORDER, count, middle, carries)
        _sum_digit(carries, _IN_ORDER, count, high, carries)
        for bit in range(4):
            digits = (_nibbles(high, bit), _nibbles(middle, bit), _nibbles(low, bit))
            for place in range(4):
                shift = splat(np.uint16(4 * place), _LANES)
                both = splat(np.uint16(0), _LANES)  # The rows where S and y are both 1
                for digit in digits:
                    both = both * sixteen + ((digit >> shift) & nibble)
                column = tile * _TILE + (bit + 4 * place) * _LANES
                after = load(table.ones_before, end * hamming.size + column, _LANES)
                before = load(table.ones_before, first * hamming.size + column, _LANES)
                differing = after - before + splat(np.uint16(ones), _LANES) - both - both
                store(hamming, column, load(hamming, column, _LANES) + convert(differing, np.int32))


@kernel
def advance(
    table: SignTable, bits: UInt64Vector, fresh: UInt64Vector, hamming: Int32Vector
) -> None:
    """Add the rows that are marked in `fresh`, which may be any sign rows, to the counters."""
    word = 0
    while word < bits.size:
        end = word
        while end < min(bits.size, word + _LONGEST_RUN) and fresh[end] == table.all_rows[end]:
            end += 1
        if end - word >= _SHORTEST_RUN:
            _count_run(table, bits, word, end, hamming)
            word = end
        else:
            if fresh[word]:
                _count_word(table.by_word[word], bits[word], fresh[word], hamming)
            word += 1
