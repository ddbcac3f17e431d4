"""Parses frames a batch at a time, so that none costs a Python call (docs/protocol.md)."""

import zlib
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Rank, Record, UInt8Vector
from receiver.jit.kernels import helper, kernel
from receiver.protocol.frame import (
    CHECKED_BYTES,
    HAS_SCALE,
    HEADER,
    HEADER_BYTES,
    MAGIC,
    VERSION,
    offset_of,
)
from receiver.statuses import Verdict

_MAGIC = tuple(MAGIC)
_VERSION_AT = offset_of("version")
_EMPTY_CRC = zlib.crc32(bytes(CHECKED_BYTES))


def _crc_terms() -> NDArray[np.uint32]:
    """The CRC-32 is affine, so each byte adds a term that depends only on its place and value."""
    terms = np.empty((CHECKED_BYTES, 256), np.uint32)
    for at in range(CHECKED_BYTES):
        alone = bytearray(CHECKED_BYTES)
        for value in range(256):
            alone[at] = value
            terms[at, value] = zlib.crc32(alone) ^ _EMPTY_CRC
    return terms


_CRC_TERMS = _crc_terms()


class Envelope(Record):
    """What is known of a received message apart from its bytes: its place and its verdict."""

    start: int  # In the batch's data
    size_bytes: int
    verdict: int  # USED until something finds fault with it
    group: int  # Which of the batch's windows it is for
    has_header: bool  # Its header is filled in, though it may have failed its checksum.


Headers = Annotated[NDArray[np.void], Rank(1), HEADER]


class Batch(NamedTuple):
    """Messages, one after another in `data`. Whoever receives them fills in their envelopes."""

    data: UInt8Vector
    envelopes: Annotated[NDArray[np.void], Rank(1), Envelope.dtype()]
    headers: Headers  # Valid once parsed, for a message that `has_header`

    @classmethod
    def empty(cls, messages: int, size_bytes: int) -> "Batch":
        data = np.zeros(size_bytes, np.uint8)
        return cls(data, Envelope.zeros(messages), np.zeros(messages, HEADER))

    def first(self, count: int) -> "Batch":
        return Batch(self.data, self.envelopes[:count], self.headers[:count])

    def after(self, count: int) -> "Batch":
        return Batch(self.data, self.envelopes[count:], self.headers[count:])


@kernel
def parse(batch: Batch) -> None:
    """Fill in the header of each message that is still USED, or give it another verdict."""
    for index in range(len(batch.envelopes)):
        envelope = batch.envelopes[index]
        envelope.has_header = False
        if envelope.verdict == Verdict.USED:
            frame = batch.data[envelope.start : envelope.start + envelope.size_bytes]
            envelope.verdict = _judge_start(frame)
            if envelope.verdict == Verdict.USED:
                envelope.has_header = True
                envelope.verdict = _judge_header(frame, batch.headers, index)


@helper
def _judge_start(frame: UInt8Vector) -> Verdict:
    if frame.size <= _VERSION_AT or (frame[0], frame[1]) != _MAGIC:
        return Verdict.MALFORMED
    if frame[_VERSION_AT] != VERSION:  # Before the rest: another version may have another header.
        return Verdict.UNKNOWN_VERSION
    return Verdict.MALFORMED if frame.size < HEADER_BYTES else Verdict.USED


@helper
def _judge_header(frame: UInt8Vector, headers: Headers, index: int) -> Verdict:
    header = frame[:HEADER_BYTES].view(HEADER)[0]
    headers[index] = header
    checksum = _EMPTY_CRC
    for at in range(CHECKED_BYTES):
        checksum ^= int(_CRC_TERMS[at, frame[at]])
    if checksum != header["checksum"]:
        return Verdict.BAD_CHECKSUM

    bit_count = np.int64(header["bit_count"])
    if bit_count == 0 or frame.size != HEADER_BYTES + (bit_count + 7) // 8:
        return Verdict.MALFORMED
    if header["flags"] == 0:
        return Verdict.USED
    scale_is_finite = abs(header["mean"]) < np.inf and 0 <= header["norm"] < np.inf
    return Verdict.USED if header["flags"] == HAS_SCALE and scale_is_finite else Verdict.MALFORMED
