"""Finds packets in a raw stream of symbols: symbols in, packets out, with no I/O.

Theory of operation. Every symbol is judged by itself and those before it, so the packets found do
not depend on how the stream was cut.

1. A header has just ended if the 64 symbols before its coded bits are near the sync word, or near
   its inverse. Noise passes that test once in 13,000 symbols, so the checksum has the last word.
2. A good header opens a packet, which is handed out when its last symbol has come.
3. The search goes on inside a payload, since symbols may have been lost. A good header that ends
   there cuts the open packet short, where its own sync word began.
"""

import zlib
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isfinite
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Float32Vector, UInt8Vector
from receiver.counters import RelayCounters
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import popcount
from receiver.protocol.packet import (
    CODED_BITS,
    FIELD_BYTES,
    HEADER_BITS,
    SYNC_BITS,
    SYNC_WORD,
    Header,
    whitening,
)
from receiver.protocol.viterbi import decode_header
from receiver.ranges import SIDE

_LEAD_SYMBOLS = SYNC_BITS + CODED_BITS  # All that precedes a payload
_MOST_SYNC_ERRORS = 16
_SURE_SYNC_ERRORS = 10  # Noise comes this near once in 50 million symbols.
_MOST_CONFIDENCE = 4.0  # Times the usual magnitude, so that a wild symbol cannot decide a header
_LARGEST_SYMBOL = 1e30
_RECENT_HEADERS = 256
_UNKNOWN_MATRIX_REPEATS = 4
_WHITENING = np.unpackbits(whitening((CODED_BITS + SIDE.high) // 8)).astype(bool)
_HEADER_WHITENING = _WHITENING[:CODED_BITS].copy()
_PAYLOAD_WHITENING = _WHITENING[CODED_BITS:]


class Packet(NamedTuple):
    """A packet that was found in a stream, with its payload's bits."""

    header: Header
    fingerprint: int
    first_row: int
    bits: NDArray[np.bool_]  # Fewer than the header's rows if it was cut short


class Refusal(NamedTuple):
    """The sensor and fingerprint in a header whose checksum matched no profile."""

    sensor: int
    fingerprint: int


@dataclass
class Findings:
    """What deframers have counted and refused. Several may share one."""

    counters: RelayCounters = field(default_factory=RelayCounters)
    latest_refusal: Refusal | None = None
    unknown_matrix: Refusal | None = None  # The latest that was too often the same to be damage


class _Open(NamedTuple):
    """A packet whose header has been read, and whose payload is still coming."""

    header: Header
    fingerprint: int
    rows: range
    start: int  # The number of its payload's first symbol, in the stream
    is_inverted: bool


class Deframer:
    """Finds the packets in one stream of symbols, however that is cut into pieces."""

    def __init__(self, measurements: Mapping[int, int], findings: Findings) -> None:
        """`measurements` gives M for each fingerprint that is to be accepted, and may change."""
        self.findings = findings
        self._counters = findings.counters
        self._measurements = measurements
        self._kept: Float32Vector = np.empty(0, np.float32)  # The latest symbols, while needed
        self._kept_from = 0  # The number of the first of them
        self._searched = 0  # No header can begin before this symbol.
        self._open: _Open | None = None
        self._recent: deque[Refusal | None] = deque(maxlen=_RECENT_HEADERS)  # None if accepted

    def feed(self, symbols: Float32Vector) -> list[Packet]:
        """A symbol is positive for a 1, and larger the surer it is."""
        self._kept = np.concatenate([self._kept, symbols], dtype=np.float32)
        packets: list[Packet] = []
        header = np.empty(HEADER_BITS // 8, np.uint8)
        while True:
            at, sync_errors = _next_header(self._kept, self._searched - self._kept_from, header)
            self._searched = self._kept_from + at
            if sync_errors < 0:
                break
            opened = self._judge(header.tobytes(), sync_errors)
            if opened:
                packets += self._close_before(opened)
                self._open = opened
            self._searched += 1
        if self._open and self._open.start + len(self._open.rows) <= self._end:
            packets += self._close(self._end)
        needed_from = min(self._searched, self._open.start) if self._open else self._searched
        self._kept = self._kept[needed_from - self._kept_from :].copy()
        self._kept_from = needed_from
        return packets

    def finish(self) -> list[Packet]:
        """The stream has ended. Hand out what came of an open packet."""
        return self._close(self._end)

    @property
    def _end(self) -> int:
        return self._kept_from + self._kept.size

    def _judge(self, data: bytes, sync_errors: int) -> _Open | None:
        fields = data[:FIELD_BYTES]
        fingerprint = zlib.crc32(fields) ^ int.from_bytes(data[FIELD_BYTES:], "little")
        is_inverted = sync_errors > SYNC_BITS // 2
        header = Header.unpacked(fields)
        if fingerprint not in self._measurements:
            if min(sync_errors, SYNC_BITS - sync_errors) <= _SURE_SYNC_ERRORS:
                self._note_refusal(Refusal(header.sensor, fingerprint))
            return None
        rows = header.rows(self._measurements[fingerprint])
        has_finite_scale = isfinite(header.mean) and header.norm != inf
        if not rows or not has_finite_scale:
            self._counters.refused_malformed_packets.count += 1
            return None
        self._recent.append(None)
        self._counters.found_packets.count += 1
        self._counters.inverted_packets.count += is_inverted
        return _Open(header, fingerprint, rows, self._searched + _LEAD_SYMBOLS, is_inverted)

    def _note_refusal(self, refusal: Refusal) -> None:
        """Damage gives a new fingerprint nearly every time, and a wrong profile the same one."""
        self._recent.append(refusal)
        self.findings.latest_refusal = refusal
        if self._recent.count(refusal) < _UNKNOWN_MATRIX_REPEATS:
            self._counters.refused_damaged_packets.count += 1
        else:
            self._counters.refused_unknown_matrix_packets.count += 1
            self.findings.unknown_matrix = refusal

    def _close_before(self, opened: _Open) -> list[Packet]:
        """A packet that was whole before this header ended would already have been handed out."""
        was_whole = self._open and self._open.start + len(self._open.rows) < opened.start
        return self._close(opened.start if was_whole else opened.start - _LEAD_SYMBOLS)

    def _close(self, end: int) -> list[Packet]:
        if self._open is None:
            return []
        header, fingerprint, rows, start, is_inverted = self._open
        self._open = None
        count = max(min(len(rows), end - start), 0)
        self._counters.truncated_packets.count += count < len(rows)
        symbols = self._kept[start - self._kept_from :][:count]
        bits = (symbols < 0 if is_inverted else symbols > 0) ^ _PAYLOAD_WHITENING[:count]
        return [Packet(header, fingerprint, rows.start, bits)] if count else []


@kernel
def _next_header(symbols: Float32Vector, start: int, header: UInt8Vector) -> tuple[int, int]:
    """Decode the first header whose sync word begins at `start` or later, and which is all there.

    Returns where it begins, and how many bits differ from the sync word; or, if there is none,
    where to go on from, and -1.
    """
    last_start = symbols.size - _LEAD_SYMBOLS
    if start > last_start:
        return start, -1
    latest = np.uint64(0)
    for index in range(start, last_start + SYNC_BITS):
        latest = latest << np.uint64(1) | np.uint64(symbols[np.uint64(index)] > 0)
        errors = int(popcount(latest ^ np.uint64(SYNC_WORD)))
        is_near = min(errors, SYNC_BITS - errors) <= _MOST_SYNC_ERRORS
        if is_near and index - start >= SYNC_BITS - 1:
            coded = symbols[index + 1 : index + 1 + CODED_BITS]
            decode_header(_cleaned(coded, errors > SYNC_BITS // 2), header)
            return index + 1 - SYNC_BITS, errors
    return last_start + 1, -1


@helper
def _cleaned(coded: Float32Vector, is_inverted: bool) -> Float32Vector:
    """Finite, without outliers, in the right polarity, and no longer whitened."""
    symbols = np.empty(CODED_BITS, np.float32)
    for index in range(CODED_BITS):
        symbol = coded[index] if abs(coded[index]) < _LARGEST_SYMBOL else np.float32(0)
        symbols[index] = -symbol if _HEADER_WHITENING[index] != is_inverted else symbol
    # A float's bits go as its logarithm, so this is the geometric mean, which outliers barely move.
    words = symbols.view(np.int32)
    log_sum = count = 0
    for index in range(CODED_BITS):
        log_sum += words[index] & 0x7FFFFFFF
        count += symbols[index] != 0
    limit = np.float32(_MOST_CONFIDENCE) * np.int32(log_sum // max(count, 1)).view(np.float32)
    for index in range(CODED_BITS):
        symbols[index] = min(max(symbols[index], -limit), limit)
    return symbols
