"""The bits and Hamming counters of one profile's open windows, in slots that kernels update."""

from typing import NamedTuple

import numpy as np

from receiver.array_types import Float64Vector, Int32Matrix, Int64Vector, UInt8Vector, UInt64Matrix
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import popcount
from receiver.protocol.frame import HEADER_BYTES
from receiver.protocol.parser import Batch
from receiver.recovery.hamming import SignTable, advance
from receiver.recovery.packing import as_words, count_ones
from receiver.recovery.records import Observations
from receiver.statuses import Verdict
from receiver.stream.profiles import LoadedProfile
from receiver.stream.window import Window

NO_SLOT = -1

_FIRST_SLOTS = 16


class Slots(NamedTuple):
    """The bits and counters of a pool's open windows.

    Each array has a row for each slot, which is all zeros while the slot is free.
    """

    bits: UInt64Matrix
    received: UInt64Matrix
    fresh: UInt64Matrix  # The received rows that are not yet in the counters
    hamming: Int32Matrix
    touched_at: Float64Vector  # When the last new bit came; infinity while the slot is free

    @classmethod
    def free(cls, count: int, table: SignTable) -> "Slots":
        bits, received, fresh = np.zeros((3, count, table.all_rows.size), np.uint64)
        hamming = np.zeros((count, table.counters), np.int32)
        return cls(bits, received, fresh, hamming, np.full(count, np.inf))


class Filled(NamedTuple):
    """The slots that a batch has completed, in the order of their last bits."""

    slots: Int64Vector
    messages: Int64Vector  # Which of the batch's messages completed each


class Pool:
    """The open windows of one profile, each in a slot of arrays that kernels update."""

    def __init__(self, profile: LoadedProfile) -> None:
        self.profile = profile
        self.windows: dict[int, Window] = {}  # By slot, oldest first
        self._table = profile.codebook.signs
        self._slots = Slots.free(0, self._table)
        self._free: list[int] = []

    def open(self, window: Window) -> None:
        if not self._free:
            self._grow()
        window.slot = self._free.pop()
        self.windows[window.slot] = window

    def resume(self, window: Window, bits: bytes, received: bytes, now: float) -> None:
        """Give a window that was just opened the rows that it had when it last closed."""
        slots = self._slots
        slot = window.slot
        slots.received[slot] = as_words(received, self._table.all_rows)
        slots.bits[slot] = as_words(bits, slots.received[slot])
        counted = slots.received[slot] & self._table.sign_rows
        advance(self._table, slots.bits[slot], counted, slots.hamming[slot])
        slots.touched_at[slot] = now

    def absorb(
        self, batch: Batch, slot_of_group: list[int], now: float, verdict_counts: Int64Vector
    ) -> Filled:
        """Take in the frames whose group has a slot here."""
        slot_numbers = np.array(slot_of_group)
        return Filled(*_absorb(self._table, self._slots, batch, slot_numbers, now, verdict_counts))

    def idle_since(self, moment: float) -> list[int]:
        """The slots whose last new bit came no later than `moment`, oldest window first."""
        idle = set(np.flatnonzero(self._slots.touched_at <= moment).tolist())
        return [slot for slot in self.windows if slot in idle] if idle else []

    def take(self, slot_numbers: Int64Vector) -> tuple[list[Window], Observations]:
        """Empty these slots."""
        bits, received, hamming, bit_counts = _take(self._slots, slot_numbers)
        freed = slot_numbers.tolist()
        self._free += freed
        windows = list(map(self.windows.pop, freed))
        for window, bit_count in zip(windows, bit_counts.tolist(), strict=True):
            window.bit_count = bit_count
        return windows, Observations(bits, received, hamming)

    def _grow(self) -> None:
        old = len(self._slots.touched_at)
        grown = Slots.free(old + max(_FIRST_SLOTS, old // 2), self._table)
        for name in Slots._fields:
            getattr(grown, name)[:old] = getattr(self._slots, name)
        self._slots = grown
        self._free += reversed(range(old, len(grown.touched_at)))


@helper
def _payload_bits(data: UInt8Vector, first: int, count: int) -> np.uint64:
    """Up to 64 bits of `data`, from its bit number `first`."""
    at = first // 8
    skip = first % 8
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
def _merge(slots: Slots, slot: int, batch: Batch, index: int) -> bool:
    """Keep the rows of a frame that its window lacks. False if there are none."""
    first_row = np.int64(batch.headers[index]["first_row"])
    end = first_row + np.int64(batch.headers[index]["bit_count"])
    payload_bit = 8 * (batch.envelopes[index].start + HEADER_BYTES)
    anything = False
    row = first_row
    while row < end:
        word = row // 64
        offset = row % 64
        width = min(64 - offset, end - row)
        rows = (~np.uint64(0) >> np.uint64(64 - width)) << np.uint64(offset)
        fresh = rows & ~slots.received[slot, word]
        if fresh:
            bits = _payload_bits(batch.data, payload_bit + row - first_row, int(width))
            slots.bits[slot, word] |= (bits << np.uint64(offset)) & fresh
            slots.received[slot, word] |= fresh
            slots.fresh[slot, word] |= fresh
            anything = True
        row += width
    return anything


@kernel
def _absorb(
    table: SignTable,
    slots: Slots,
    batch: Batch,
    slot_of_group: Int64Vector,
    now: float,
    verdict_counts: Int64Vector,
) -> tuple[Int64Vector, Int64Vector]:
    last_used = np.zeros(slot_of_group.size, np.int64)  # For each group; messages count from 1.
    for index in range(len(batch.envelopes)):
        envelope = batch.envelopes[index]
        if envelope.verdict == Verdict.USED and slot_of_group[envelope.group] != NO_SLOT:
            slot = slot_of_group[envelope.group]
            if _merge(slots, slot, batch, index):
                verdict_counts[Verdict.USED.value] += 1
                slots.touched_at[slot] = now
                last_used[envelope.group] = index + 1
            else:
                verdict_counts[Verdict.DUPLICATE.value] += 1

    # One pass for each window, however many of its frames the batch held; in the order of their
    # last bits, so that the order of the results does not depend on how frames were batched.
    measurements = count_ones(table.all_rows)
    full = np.empty(slot_of_group.size, np.int64)
    messages = np.empty(slot_of_group.size, np.int64)
    found = 0
    for index in range(len(batch.envelopes)):
        envelope = batch.envelopes[index]
        if envelope.verdict == Verdict.USED and last_used[envelope.group] == index + 1:
            slot = slot_of_group[envelope.group]
            for word in range(table.all_rows.size):
                slots.fresh[slot, word] &= table.sign_rows[word]
            advance(table, slots.bits[slot], slots.fresh[slot], slots.hamming[slot])
            for word in range(table.all_rows.size):
                slots.fresh[slot, word] = 0
            if count_ones(slots.received[slot]) == measurements:
                full[found] = slot
                messages[found] = index
                found += 1
    return full[:found], messages[:found]


@kernel
def _take(
    slots: Slots, slot_numbers: Int64Vector
) -> tuple[UInt64Matrix, UInt64Matrix, Int32Matrix, Int64Vector]:
    """Move the slots' bits, received rows and counters out, and count each one's bits."""
    count = slot_numbers.size
    words = slots.bits.shape[1]
    counters = slots.hamming.shape[1]
    bits = np.empty((count, words), np.uint64)
    received = np.empty((count, words), np.uint64)
    hamming = np.empty((count, counters), np.int32)
    bit_counts = np.zeros(count, np.int64)
    for index in range(count):
        slot = slot_numbers[index]
        for word in range(words):
            bits[index, word] = slots.bits[slot, word]
            received[index, word] = slots.received[slot, word]
            bit_counts[index] += np.int64(popcount(received[index, word]))
            slots.bits[slot, word] = 0
            slots.received[slot, word] = 0
        for column in range(counters):
            hamming[index, column] = slots.hamming[slot, column]
            slots.hamming[slot, column] = 0
        slots.touched_at[slot] = np.inf
    return bits, received, hamming, bit_counts
