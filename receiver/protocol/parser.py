"""Parses frames a batch at a time, so that none costs a Python call (docs/protocol.md)."""

import zlib

import numpy as np
from numpy.typing import NDArray

from receiver.jit import helper, kernel
from receiver.protocol.frame import CHECKED_BYTES, HAS_SCALE, HEADER_BYTES, MAGIC, VERSION
from receiver.protocol.verdicts import BAD_CHECKSUM, MALFORMED, UNKNOWN_VERSION, USED

Bytes = NDArray[np.uint8]
Table = NDArray[np.int64]

# The columns of `Batch.table`. SENSOR to FINGERPRINT are in the header's order.
SENSOR, BOOT, WINDOW, FIRST_ROW, BIT_COUNT, FINGERPRINT, START, SIZE, VERDICT, GROUP = range(10)
# The columns of `Batch.facts`; NaN where the frame does not say.
CAPTURE_TIME, MEAN, NORM = range(3)

_MAGIC_0, _MAGIC_1 = MAGIC
# The CRC-32 is affine, so each header byte contributes a term that depends only on its place.
_EMPTY_CRC = zlib.crc32(bytes(CHECKED_BYTES))
_CRC_TERMS = np.array(
    [
        [
            zlib.crc32(bytes([value]).rjust(at + 1, b"\0").ljust(CHECKED_BYTES, b"\0"))
            for value in range(256)
        ]
        for at in range(CHECKED_BYTES)
    ],
    np.uint32,
) ^ np.uint32(_EMPTY_CRC)


class Batch:
    """Reusable room for messages. Whoever fills it sets `count`, and START, SIZE and VERDICT."""

    def __init__(self, messages: int, size_bytes: int) -> None:
        self.count = 0
        self.data = np.zeros(size_bytes, np.uint8)
        self.table = np.zeros((messages, 10), np.int64)
        self.facts = np.zeros((messages, 3))

    def parse(self) -> None:
        """Fill in the header of each message that is still USED, or give it another verdict."""
        _parse(self.data, self.table, self.facts, self.count)


@helper
def _u32(data: Bytes, at: int) -> int:
    low = np.int64(data[at]) | np.int64(data[at + 1]) << 8
    return int(low | np.int64(data[at + 2]) << 16 | np.int64(data[at + 3]) << 24)


@helper
def _f32(data: Bytes, at: int) -> float:
    return float(np.uint32(_u32(data, at)).view(np.float32))


@helper
def _judge(frame: Bytes, row: Table, facts: NDArray[np.float64]) -> int:
    if frame.size < 3 or frame[0] != _MAGIC_0 or frame[1] != _MAGIC_1:
        return MALFORMED
    if frame[2] != VERSION:  # Before anything else: another version may have another header.
        return UNKNOWN_VERSION
    if frame.size < HEADER_BYTES:
        return MALFORMED
    checksum = _EMPTY_CRC
    for at in range(CHECKED_BYTES):
        checksum ^= int(_CRC_TERMS[at, frame[at]])
    if checksum != _u32(frame, CHECKED_BYTES):
        return BAD_CHECKSUM

    for field in range(SENSOR, FINGERPRINT + 1):
        row[field] = _u32(frame, 4 + 4 * field)
    size = HEADER_BYTES + (row[BIT_COUNT] + 7) // 8
    if frame[3] > HAS_SCALE or row[BIT_COUNT] == 0 or frame.size != size:
        return MALFORMED
    microseconds = _u32(frame, 28) + _u32(frame, 32) * 2.0**32
    facts[CAPTURE_TIME] = microseconds / 1e6 if microseconds else np.nan
    facts[MEAN] = facts[NORM] = np.nan
    if frame[3]:
        facts[MEAN], facts[NORM] = _f32(frame, 36), _f32(frame, 40)
        if not (abs(facts[MEAN]) < np.inf and 0 <= facts[NORM] < np.inf):
            return MALFORMED
    return USED


@kernel("void(u1[::1], i8[:, ::1], f8[:, ::1], i8)")
def _parse(data: Bytes, table: Table, facts: NDArray[np.float64], count: int) -> None:
    for index in range(count):
        row = table[index]
        if row[VERDICT] == USED:
            row[VERDICT] = _judge(data[row[START] : row[START] + row[SIZE]], row, facts[index])
