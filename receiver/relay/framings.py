"""How modems mark where a packet begins and ends in a stream of bytes. There is no I/O here.

A *message* is what the modem received as one packet, with whatever it adds after that. The word
"frame" is kept for what the daemon takes.

COBS messages end with a zero byte. KISS takes the data frames of any of the modem's ports, and XBee
the data of each receive frame. `hex` takes a line's longest run of hex digits, or of bytes with
separators, as in `+TEST: RX "8A01..."`, and skips other lines.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import sliplib
from cobs import cobs

from receiver.counters import RelayCounters

RAW = "stream"  # The name for no framing at all
DATAGRAM = "datagram"
MOST_MESSAGE_BYTES = 1 << 18  # As it is sent. The longest packet fits, even as spaced hex.

_KISS_COMMAND_MASK = 0x0F  # Data is command 0. The other four bits name the modem's port.
_XBEE_ESCAPED = re.compile(rb"\x7d(.)", re.DOTALL)
_XBEE_DATA_OFFSETS = {0x80: 11, 0x81: 5, 0x90: 12, 0x91: 18}  # By the type of a receive frame
# No packet is under 16 bytes, which tells one from the numbers around it on a modem's line.
_HEX_RUN = re.compile(rb"[0-9a-f]{32,}")
_HEX_LIST = re.compile(rb"\b[0-9a-f]{1,2}([ ,:-]{1,2})(?:[0-9a-f]{1,2}\1){14,}[0-9a-f]{1,2}\b")


class Framing(NamedTuple):
    """One way to send messages. `unwrap` gives no bytes for what is not meant as a packet."""

    delimiter: re.Pattern[bytes] | None  # None if each datagram or ZeroMQ message is one
    unwrap: Callable[[bytes], bytes]
    is_whole: Callable[[bytes], bool] | None = None  # For when no delimiter follows a message


class Splitter:
    """Takes the messages out of one peer's stream, however that is cut into pieces."""

    def __init__(self, framing: Framing, counters: RelayCounters) -> None:
        self._framing = framing
        self._refused = counters.refused_misframed_packets
        self._unfinished = bytearray()
        self._is_too_long = False  # Its bytes are dropped, up to the next delimiter.

    @property
    def is_between_messages(self) -> bool:
        return not (self._unfinished or self._is_too_long)

    def split(self, data: bytes) -> list[bytes]:
        delimiter, _, is_whole = self._framing
        *ended, rest = delimiter.split(data) if delimiter else (data, b"")
        messages = []
        for piece in ended:
            self._add(piece)
            messages += self.finish()
        self._add(rest)
        if is_whole and is_whole(bytes(self._unfinished)):
            messages += self.finish()
        return messages

    def finish(self) -> list[bytes]:
        """The message that has begun has ended."""
        wrapped = bytes(self._unfinished)
        self._unfinished.clear()
        self._is_too_long = False
        try:
            message = self._framing.unwrap(wrapped) if wrapped else b""
        except (sliplib.ProtocolError, cobs.DecodeError):
            self._refused.count += 1
            return []
        return [message] if message else []

    def _add(self, piece: bytes) -> None:
        if self._is_too_long:
            return
        self._unfinished += piece
        if len(self._unfinished) > MOST_MESSAGE_BYTES:
            self._unfinished.clear()
            self._is_too_long = True
            self._refused.count += 1


def _from_slip(wrapped: bytes) -> bytes:
    return bytes(sliplib.decode(wrapped))


def _from_kiss(wrapped: bytes) -> bytes:
    message = _from_slip(wrapped)
    return b"" if message[0] & _KISS_COMMAND_MASK else message[1:]


def _from_hex(line: bytes) -> bytes:
    """The longest run of hex digits, or else of bytes with a separator between them."""
    line = line.lower().replace(b"\0", b"")  # A capture may have been saved as UTF-16.
    if runs := _HEX_RUN.findall(line):
        digits = max(runs, key=len)
        return bytes.fromhex(digits[: len(digits) // 2 * 2].decode())
    lists = (each[0].split(each[1]) for each in _HEX_LIST.finditer(line.replace(b"0x", b"")))
    return bytes(int(each, 16) for each in max(lists, key=len, default=[]))


def _from_xbee(wrapped: bytes) -> bytes:
    """API mode 2: a length, the frame's type and addresses, the data, and a checksum."""
    frame = _without_xbee_escapes(wrapped)
    if not _is_xbee_frame(frame):
        return frame  # The header's own check has the last word.
    return frame[2 + _XBEE_DATA_OFFSETS.get(frame[2], 0) : -1]


def _without_xbee_escapes(wrapped: bytes) -> bytes:
    return _XBEE_ESCAPED.sub(lambda match: bytes([match[1][0] ^ 0x20]), wrapped)


def _is_xbee_frame(frame: bytes) -> bool:
    return len(frame) == int.from_bytes(frame[:2]) + 3 and sum(frame[2:]) % 256 == 0xFF


def _is_whole_xbee_frame(wrapped: bytes) -> bool:
    return _is_xbee_frame(_without_xbee_escapes(wrapped))


FRAMINGS = {
    DATAGRAM: Framing(None, bytes),
    "kiss": Framing(re.compile(rb"\xc0"), _from_kiss),  # Before SLIP, which reads it nearly as well
    "slip": Framing(re.compile(rb"\xc0"), _from_slip),
    "cobs": Framing(re.compile(rb"\0"), cobs.decode),
    "hex": Framing(re.compile(rb"[\r\n]"), _from_hex),
    "xbee": Framing(re.compile(rb"\x7e"), _from_xbee, _is_whole_xbee_frame),
}
