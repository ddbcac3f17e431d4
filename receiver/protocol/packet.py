"""The packet: a frame dressed for a radio or a serial line (docs/packets.md).

It is a header, and then the bare payload, whitened. `HeaderFormat` is all that other code knows of
a header, and `headers.py` lists the formats. Making a packet needs no Numba.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Float32Vector, UInt8Vector
from receiver.errors import InputError
from receiver.sensing.hashing import mix

MAX_PARTS = 256


class Header(NamedTuple):
    """The fields of a packet's header, before they are narrowed and coded."""

    sensor: int
    boot: int
    window: int
    part: int  # Which of its window's packets this is
    parts: int
    mean: float
    norm: float  # NaN if neither it nor the mean is given

    def rows(self, measurements: int) -> range:
        """The parts share a window's bytes as evenly as they can."""
        size = math.ceil(measurements / 8)
        first = self.part * size // self.parts
        end = (self.part + 1) * size // self.parts
        return range(8 * first, min(8 * end, measurements))

    def is_possible(self, measurements: int) -> bool:
        has_finite_scale = math.isfinite(self.mean) and self.norm != math.inf
        return has_finite_scale and bool(self.rows(measurements))


class Reading(NamedTuple):
    """What some symbols may say, as a header."""

    header: Header
    fingerprints: list[int]  # Those under which its check passes


class Packet(NamedTuple):
    """A packet that was found, with its payload's bits."""

    header: Header
    fingerprint: int
    first_row: int
    bits: NDArray[np.bool_]  # Fewer than the header's rows if it was cut short
    heard_at: float  # When its header came
    extent: range  # The symbols that it takes if it is whole, in its stream or message


class HeaderFormat(ABC):
    """One way to send a `Header`."""

    name: str
    size: int  # In bytes, as it is sent
    sensor_bits: int
    boot_bits: int
    has_sync_word: bool  # If not, the link must keep packets' boundaries.
    whitened_bytes: int  # Of its own, after which the payload's whitening goes on

    @abstractmethod
    def write(self, header: Header, fingerprint: int) -> bytes:
        """The `size` bytes that are sent."""

    @abstractmethod
    def read(self, symbols: Float32Vector, fingerprints: Collection[int]) -> Iterator[Reading]:
        """From the symbols of those bytes: the likeliest reading, and then any others that pass."""

    def check_sensor(self, sensor: int) -> None:
        if sensor >> self.sensor_bits:
            highest = (1 << self.sensor_bits) - 1
            raise InputError(f"a {self.name} header takes sensor ids up to {highest}, not {sensor}")

    def part_count(self, measurements: int, packet_bytes: int | None) -> int:
        """The fewest packets of at most `packet_bytes` that hold a window; one if it is None."""
        if packet_bytes is None:
            return 1
        size = math.ceil(measurements / 8)
        least = self.size + math.ceil(size / MAX_PARTS)
        if packet_bytes < least:
            raise InputError(
                f"a packet needs at least {least} bytes at M = {measurements}, not {packet_bytes}: "
                f"a {self.name} header takes {self.size}, and a window may have up to "
                f"{MAX_PARTS} packets"
            )
        return math.ceil(size / (packet_bytes - self.size))

    def packet_size(self, header: Header, measurements: int) -> int:
        """With no sync word, all parts are padded to one size, so that a radio needs no length."""
        if self.has_sync_word:
            return self.size + math.ceil(len(header.rows(measurements)) / 8)
        return self.size + math.ceil(measurements / (8 * header.parts))

    def make_packets(
        self, bits: NDArray[np.bool_], header: Header, fingerprint: int
    ) -> list[bytes]:
        """All `header.parts` packets of one window's M bits."""
        packets = []
        for part in range(header.parts):
            own = header._replace(part=part)
            rows = own.rows(bits.size)
            payload = np.zeros(8 * (self.packet_size(own, bits.size) - self.size), bool)
            payload[: len(rows)] = bits[rows.start : rows.stop]
            packets.append(
                self.write(own, fingerprint) + np.packbits(self.whiten(payload)).tobytes()
            )
        return packets

    def whiten(self, payload: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Doing it again undoes it."""
        start = 8 * self.whitened_bytes
        return np.asarray(payload ^ whitening(start + payload.size)[start:])


def whitening(count: int) -> NDArray[np.bool_]:
    """What so many bits are XORed with, so that a demodulator sees no long run."""
    return _whitening_of_bytes(1 << (count // 8).bit_length())[:count]


@cache
def _whitening_of_bytes(size: int) -> NDArray[np.bool_]:
    octets: UInt8Vector = mix(np.arange(1, size + 1, dtype=np.uint32)).astype(np.uint8)
    return np.unpackbits(octets).astype(bool)
