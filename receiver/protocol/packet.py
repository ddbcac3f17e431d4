"""The packet: a frame dressed for a link that may damage any bit (docs/protocol.md).

It is a sync word, then a header under a strong code, then the bare payload. All but the sync word
is whitened. Making one needs no Numba.
"""

import math
import struct
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import UInt8Vector
from receiver.errors import InputError
from receiver.sensing.hashing import mix

SYNC_WORD = 0x034776C7272895B0
SYNC_BITS = 64
GENERATORS = (0o175, 0o131, 0o135, 0o135, 0o147)  # The highest bit weighs the newest input.
MEMORY = 6  # Earlier inputs that each coded bit depends on
FIELD_BYTES = 19
HEADER_BITS = 8 * (FIELD_BYTES + 4)  # With the checksum
CODED_BITS = len(GENERATORS) * HEADER_BITS
OVERHEAD_BYTES = (SYNC_BITS + CODED_BITS) // 8
MAX_PARTS = 256
COUNTER_BITS = 24  # Of the boot id, and of the window's number

_COUNTER_MASK = (1 << COUNTER_BITS) - 1
_BOOT_STRIDE = 0x9E3779  # Far from the next boots of a sensor that counts them
_NO_SCALE = 0xFFFFFF  # A NaN, in the norm's 24 bits
_NORM_SHIFT = 7  # The norm is a float32 without its sign and its lowest bits.
_FIELDS = struct.Struct("<I3s3sBBf3s")


class Header(NamedTuple):
    """The fields of a packet's header, before they are coded against errors."""

    sensor: int
    boot: int
    window: int
    part: int  # Which of its window's packets this is
    parts: int
    mean: float
    norm: float  # NaN if neither it nor the mean is given

    def packed(self) -> bytes:
        """A window number that wraps begins a new boot, so that it cannot seem old."""
        boot = self.boot + _BOOT_STRIDE * (self.window >> COUNTER_BITS)
        (norm_bits,) = struct.unpack("<I", struct.pack("<f", self.norm))
        norm = _NO_SCALE if math.isnan(self.norm) else norm_bits >> _NORM_SHIFT
        return _FIELDS.pack(
            self.sensor,
            _narrowed(boot),
            _narrowed(self.window),
            self.part,
            self.parts - 1,
            self.mean,
            _narrowed(norm),
        )

    @classmethod
    def unpacked(cls, fields: bytes) -> "Header":
        sensor, boot, window, part, last_part, mean, norm = _FIELDS.unpack(fields)
        norm_bits = int.from_bytes(norm, "little") << _NORM_SHIFT
        return cls(
            sensor=sensor,
            boot=int.from_bytes(boot, "little"),
            window=int.from_bytes(window, "little"),
            part=part,
            parts=last_part + 1,
            mean=mean,
            norm=struct.unpack("<f", struct.pack("<I", norm_bits))[0],
        )

    def rows(self, measurements: int) -> range:
        """The parts share a window's bytes as evenly as they can."""
        size = math.ceil(measurements / 8)
        first = self.part * size // self.parts
        end = (self.part + 1) * size // self.parts
        return range(8 * first, min(8 * end, measurements))


def part_count(measurements: int, packet_bytes: int | None) -> int:
    """The fewest packets of at most `packet_bytes` that hold a window; one if it is None."""
    if packet_bytes is None:
        return 1
    size = math.ceil(measurements / 8)
    least = OVERHEAD_BYTES + math.ceil(size / MAX_PARTS)
    if packet_bytes < least:
        raise InputError(
            f"a packet needs at least {least} bytes at M = {measurements}, not {packet_bytes}: "
            f"its header takes {OVERHEAD_BYTES}, and a window may have up to {MAX_PARTS}"
        )
    return math.ceil(size / (packet_bytes - OVERHEAD_BYTES))


def make_packets(bits: NDArray[np.bool_], header: Header, fingerprint: int) -> list[bytes]:
    """All `header.parts` packets of one window's M bits."""
    packets = []
    for part in range(header.parts):
        own = header._replace(part=part)
        rows = own.rows(bits.size)
        fields = own.packed()
        # Sending the two as one saves 160 coded bits. Either can be had from the other.
        check = struct.pack("<I", zlib.crc32(fields) ^ fingerprint)
        coded = convolve(np.unpackbits(np.frombuffer(fields + check, np.uint8)))
        body = np.packbits(np.concatenate([coded, bits[rows.start : rows.stop]]))
        packets.append(SYNC_WORD.to_bytes(SYNC_BITS // 8) + (body ^ whitening(body.size)).tobytes())
    return packets


def convolve(bits: UInt8Vector) -> UInt8Vector:
    """The code, with no tail: the inputs are taken as a ring.

    Each generator's output is sent whole, in turn, so that a burst of errors leaves the others.
    """
    ring = np.concatenate([bits[-MEMORY:], bits])
    outputs = []
    for generator in GENERATORS:
        taps = generator >> np.arange(MEMORY, -1, -1) & 1
        outputs.append(np.convolve(ring, taps, "valid") & 1)
    return np.concatenate(outputs).astype(np.uint8)


def whitening(size: int) -> UInt8Vector:
    """What the bytes after the sync word are XORed with, so that a demodulator sees no long run."""
    return mix(np.arange(1, size + 1, dtype=np.uint32)).astype(np.uint8)


def _narrowed(value: int) -> bytes:
    return (value & _COUNTER_MASK).to_bytes(COUNTER_BITS // 8, "little")
