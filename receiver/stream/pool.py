"""The bits and Hamming counters of one profile's open windows, in slots that kernels update."""

import numpy as np
from numpy.typing import NDArray

from receiver.jit import helper, kernel
from receiver.protocol.frame import HEADER_BYTES
from receiver.protocol.parser import (
    BIT_COUNT,
    FIRST_ROW,
    GROUP,
    START,
    VERDICT,
    Batch,
    Bytes,
    Table,
)
from receiver.protocol.verdicts import DUPLICATE, USED
from receiver.recovery.hamming import SIGN_TABLE, Counters, Lanes, advance
from receiver.recovery.packing import Words, count_ones
from receiver.recovery.solver import Observations
from receiver.simd import popcount
from receiver.stream.profiles import LoadedProfile
from receiver.stream.records import Window

_BITS, _RECEIVED, _FRESH = range(3)  # A slot's words; FRESH rows are not yet in the counters.
_FIRST_SLOTS = 16


class Pool:
    def __init__(self, profile: LoadedProfile) -> None:
        self.profile = profile
        self.windows: dict[int, Window] = {}  # By slot, oldest first
        self._table = profile.codebook.signs
        self._free: list[int] = []
        self._words = np.zeros((0, 3, self._table.all_rows.size), np.uint64)
        self._hamming = np.zeros((0, self._table.counters), np.int32)
        self._touched_at = np.zeros(0)

    def open(self, window: Window) -> None:
        if not self._free:
            self._grow()
        window.slot = self._free.pop()
        self.windows[window.slot] = window

    def absorb(self, batch: Batch, slots: list[int], now: float, verdict_counts: Table) -> Table:
        """Take in the frames whose group has a slot here (else -1). Returns the slots now full."""
        return _absorb(
            *self._table, self._words, self._hamming, self._touched_at,
            batch.data, batch.table, batch.count, np.array(slots), now, verdict_counts,
        )  # fmt: skip

    def idle_since(self, moment: float) -> list[int]:
        """The slots whose last new bit came no later than `moment`, oldest window first."""
        idle = set(np.flatnonzero(self._touched_at <= moment).tolist())
        return [slot for slot in self.windows if slot in idle] if idle else []

    def take(self, slots: Table) -> tuple[list[Window], Observations]:
        """Empty these slots."""
        bits, received, hamming, bit_counts = _take(
            self._words, self._hamming, self._touched_at, slots
        )
        freed = slots.tolist()
        self._free += freed
        windows = list(map(self.windows.pop, freed))
        for window, bit_count in zip(windows, bit_counts.tolist(), strict=True):
            window.bit_count = bit_count
        return windows, Observations(bits, received, hamming)

    def _grow(self) -> None:
        old = len(self._touched_at)
        more = max(_FIRST_SLOTS, old // 2)
        self._words = np.pad(self._words, [(0, more), (0, 0), (0, 0)])
        self._hamming = np.pad(self._hamming, [(0, more), (0, 0)])
        self._touched_at = np.pad(self._touched_at, (0, more), constant_values=np.inf)
        self._free += reversed(range(old, old + more))


@helper
def _payload_bits(data: Bytes, start: int, first: int, count: int) -> np.uint64:
    """Up to 64 bits, from bit `first` of the payload that begins at byte `start`."""
    at, skip = start + first // 8, first % 8
    value = np.uint64(0)
    if count == 64:  # A fixed length lets the compiler make this a single load.
        for index in range(8):
            value |= np.uint64(data[np.uint64(at + index)]) << np.uint64(8 * index)
    else:
        for index in range(min((skip + count + 7) // 8, 8)):
            value |= np.uint64(data[at + index]) << np.uint64(8 * index)
    value >>= np.uint64(skip)
    if skip + count > 64:
        value |= np.uint64(data[at + 8]) << np.uint64(64 - skip)
    return value


@helper
def _merge(words: Words, slot: int, data: Bytes, start: int, first_row: int, count: int) -> bool:
    """Keep the rows of a frame that the window lacks. False if there are none."""
    anything, row, end = False, first_row, first_row + count
    while row < end:
        word, offset = row // 64, row % 64
        width = min(64 - offset, end - row)
        rows = (~np.uint64(0) >> np.uint64(64 - width)) << np.uint64(offset)
        fresh = rows & ~words[slot, _RECEIVED, word]
        if fresh:
            bits = _payload_bits(data, start, row - first_row, width) << np.uint64(offset)
            words[slot, _BITS, word] |= bits & fresh
            words[slot, _RECEIVED, word] |= fresh
            words[slot, _FRESH, word] |= fresh
            anything = True
        row += width
    return anything


@kernel(
    f"i8[::1]({SIGN_TABLE}, u8[:, :, ::1], i4[:, ::1], f8[::1],"
    " u1[::1], i8[:, ::1], i8, i8[::1], f8, i8[::1])"
)
def _absorb(
    by_word: Words,
    by_row: Lanes,
    ones_before: Lanes,
    all_rows: Words,
    words: Words,
    hamming: Counters,
    touched_at: NDArray[np.float64],
    data: Bytes,
    table: Table,
    count: int,
    slots: Table,
    now: float,
    verdict_counts: Table,
) -> Table:
    last_used = np.zeros(slots.size, np.int64)
    for index in range(count):
        if table[index, VERDICT] == USED and slots[table[index, GROUP]] >= 0:
            slot, start = slots[table[index, GROUP]], table[index, START] + HEADER_BYTES
            if _merge(words, slot, data, start, table[index, FIRST_ROW], table[index, BIT_COUNT]):
                verdict_counts[USED] += 1
                touched_at[slot], last_used[table[index, GROUP]] = now, index + 1
            else:
                verdict_counts[DUPLICATE] += 1

    # One pass for each window, however many of its frames the batch held; in the order of their
    # last bits, so that the order of the results does not depend on how frames were batched.
    full, found, measurements = np.empty(slots.size, np.int64), 0, count_ones(all_rows)
    for index in range(count):
        if table[index, VERDICT] == USED and last_used[table[index, GROUP]] == index + 1:
            slot = slots[table[index, GROUP]]
            advance(
                by_word,
                by_row,
                ones_before,
                all_rows,
                words[slot, _BITS],
                words[slot, _FRESH],
                hamming[slot],
            )
            for word in range(all_rows.size):
                words[slot, _FRESH, word] = 0
            if count_ones(words[slot, _RECEIVED]) == measurements:
                full[found] = slot
                found += 1
    return full[:found]


@kernel("(u8[:, :, ::1], i4[:, ::1], f8[::1], i8[::1])")
def _take(
    words: Words, hamming: Counters, touched_at: NDArray[np.float64], slots: Table
) -> tuple[Words, Words, Counters, Table]:
    bits = np.empty((slots.size, words.shape[2]), np.uint64)
    received, counters = np.empty_like(bits), np.empty((slots.size, hamming.shape[1]), np.int32)
    bit_counts = np.zeros(slots.size, np.int64)
    for index, slot in enumerate(slots):
        for word in range(words.shape[2]):
            bits[index, word], received[index, word] = (
                words[slot, _BITS, word],
                words[slot, _RECEIVED, word],
            )
            bit_counts[index] += np.int64(popcount(received[index, word]))
            words[slot, _BITS, word] = words[slot, _RECEIVED, word] = 0
        for column in range(hamming.shape[1]):
            counters[index, column], hamming[slot, column] = hamming[slot, column], 0
        touched_at[slot] = np.inf
    return bits, received, counters, bit_counts
