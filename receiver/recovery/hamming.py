"""Hamming counters: H{y, A_j} for every column j, by XOR and popcount on packed words.

The signs of the matrix are packed as the bits are, 64 rows to a word, and stored in tiles of
8 words by 8 columns, so that a frame reads one unbroken stretch of memory.

A block of 512 rows that arrives whole takes a shortcut which halves the popcounts. For words
a and b of a column, the same words p and q of the bits, and |w| for the popcount of w:

    |a ^ p| + |b ^ q|  =  2 |((a ^ q) | (b ^ p)) ^ p ^ q|  -  |a ^ b|  +  |p ^ q|

The second term is known before any bit arrives, and the third is the same for all columns.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.jit import helper, kernel
from receiver.recovery.packing import Words, count_ones
from receiver.simd import aligned_zeros, convert, load, popcount, prefetch, splat, store

Counters = NDArray[np.int32]

TILE = 8
SIGN_TABLE = "u8[:, :, :, ::1], i4[:, ::1], u8[::1]"  # A `SignTable`, unpacked, in a signature

_AHEAD = TILE * TILE  # Eight blocks read side by side outrun the hardware's own prefetching.


class SignTable(NamedTuple):
    """Windows have as many words as `all_rows`, and as many counters as a row of `pair_sums`."""

    tiles: Words  # [blocks, N / 8, 8 words, 8 columns], padded with zeros
    pair_sums: Counters  # [blocks + 1, N padded]; the sum of |a ^ b| over all earlier blocks
    all_rows: Words  # [8 * blocks]; 1 for each row that exists


def make_sign_table(signs: Words, measurements: int) -> SignTable:
    """From `signs`, [ceil(M / 64), N], whose bits are set where the matrix is >= 0."""
    padded = np.pad(signs, [(0, -size % TILE) for size in signs.shape])
    blocks, columns = len(padded) // TILE, padded.shape[1]
    tiles = aligned_zeros((blocks, columns // TILE, TILE, TILE), np.uint64)
    tiles[:] = padded.reshape(blocks, TILE, -1, TILE).swapaxes(1, 2)
    pair_sums = np.zeros((blocks + 1, columns), np.int32)
    pairs = np.bitwise_count(padded[::2] ^ padded[1::2]).reshape(blocks, -1, columns)
    pair_sums[1:] = pairs.sum(axis=1).cumsum(axis=0)
    all_rows = np.packbits(np.arange(64 * len(padded)) < measurements, bitorder="little")
    return SignTable(tiles, pair_sums, all_rows.view(np.uint64))


@helper
def _carry_save(a: Any, b: Any, c: Any) -> tuple[Any, Any]:
    """The ones and the twos of a + b + c, in every bit position at once."""
    half = a ^ b
    return half ^ c, (a & b) | (half & c)


@helper
def _fold_pair(tiles: Words, at: int, bits: Words, differences: Words, pair: int) -> Any:
    """((a ^ q) | (b ^ p)) ^ p ^ q, for the eight columns of a tile."""
    p, q = splat(bits[np.uint64(2 * pair)], TILE), splat(bits[np.uint64(2 * pair + 1)], TILE)
    a, b = load(tiles, at, TILE), load(tiles, at + TILE, TILE)
    prefetch(tiles, at + _AHEAD)
    prefetch(tiles, at + _AHEAD + TILE)
    return ((a ^ q) | (b ^ p)) ^ splat(differences[np.uint64(pair)], TILE)


@helper
def _count_whole_blocks(
    tiles: Words, pair_sums: Counters, bits: Words, first: int, end: int, hamming: Counters
) -> None:
    columns = hamming.size
    differences = np.empty(4 * end, np.uint64)
    for pair in range(4 * first, 4 * end):
        differences[pair] = bits[2 * pair] ^ bits[2 * pair + 1]
    common = splat(np.int32(count_ones(differences[4 * first :])), TILE)
    for column in range(0, columns, TILE):
        ones = twos = fours = splat(np.uint64(0), TILE)
        for block in range(first, end):
            at, pair = (block * columns + column) * TILE, 4 * block
            a = _fold_pair(tiles, at, bits, differences, pair)
            b = _fold_pair(tiles, at + 2 * TILE, bits, differences, pair + 1)
            ones, early = _carry_save(ones, a, b)
            c = _fold_pair(tiles, at + 4 * TILE, bits, differences, pair + 2)
            d = _fold_pair(tiles, at + 6 * TILE, bits, differences, pair + 3)
            ones, late = _carry_save(ones, c, d)
            twos, carry = _carry_save(twos, early, late)
            fours = fours + popcount(carry)
        pairs = fours + fours + popcount(twos)
        folded = convert(pairs + pairs + popcount(ones), np.int32)
        known = load(pair_sums, end * columns + column, TILE)
        known = known - load(pair_sums, first * columns + column, TILE)
        store(hamming, column, load(hamming, column, TILE) + folded + folded - known + common)


@helper
def _count_word(tiles: Words, word: int, bits: int, mask: int, hamming: Counters) -> None:
    start = (word // TILE * hamming.size + word % TILE) * TILE
    for column in range(0, hamming.size, TILE):
        differing = (load(tiles, start + column * TILE, TILE) ^ splat(bits, TILE)) & splat(
            mask, TILE
        )
        store(hamming, column, load(hamming, column, TILE) + convert(popcount(differing), np.int32))


@kernel(f"void({SIGN_TABLE}, u8[::1], u8[::1], i4[::1])")
def advance(
    tiles: Words, pair_sums: Counters, all_rows: Words, bits: Words, fresh: Words, hamming: Counters
) -> None:
    """Add the rows that are marked in `fresh`, which may be any rows at all, to the counters."""
    run = 0  # Where the current run of whole blocks began
    for block in range(len(tiles) + 1):
        whole = block < len(tiles)
        words = range(block * TILE, min((block + 1) * TILE, fresh.size))
        for word in words:
            whole &= fresh[word] == all_rows[word]
        if whole:
            continue
        if run < block:
            _count_whole_blocks(tiles, pair_sums, bits, run, block, hamming)
        run = block + 1
        for word in words:
            if fresh[word]:
                _count_word(tiles, word, bits[word], fresh[word], hamming)


@kernel(f"void({SIGN_TABLE}, u8[:, ::1], u8[:, ::1], i4[:, ::1])")
def advance_all(
    tiles: Words, pair_sums: Counters, all_rows: Words, bits: Words, fresh: Words, hamming: Counters
) -> None:
    """`advance` for B windows, one to a row of the last three arguments."""
    for index in range(len(bits)):
        advance(tiles, pair_sums, all_rows, bits[index], fresh[index], hamming[index])
