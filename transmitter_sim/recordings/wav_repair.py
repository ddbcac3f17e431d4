"""Mends the sizes in a WAV header, which an editor or a loss of power can leave wrong."""

import math
import re
import struct
from typing import NamedTuple

from transmitter_sim.recordings.formats import WAV_MARKS

CUT_OFF = "the file is shorter than its header says, so it may have been cut off"

_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_TAGS = (b"TAG", b"ID3", b"APETAGEX")  # Which players append to any file
_HEADER_BYTES = 8
_FORMAT_BYTES = 16
_UNCOMPRESSED = (1, 3, 0xFFFE)  # Integers, floats, and either with an extended header


class Repair(NamedTuple):
    """A WAV file's bytes with its lengths put right, and the warning that says so."""

    data: bytes
    warning: str


class _Chunk(NamedTuple):
    """A part of a WAV file."""

    start: int  # Of what follows its name and size
    size: int  # As stated


def with_true_frame_size(data: bytes) -> bytes:
    """A frame's size follows from the channels and the bits. A program that changes one of those
    may leave the old size, by which samples would be fused or split."""
    chunk = _find_chunk(data, b"fmt ")
    if chunk is None or chunk.start + _FORMAT_BYTES > len(data):
        return data
    order = _byte_order(data)
    coding, channels, rate, _, stated, bits = struct.unpack_from(
        f"{order}HHIIHH", data, chunk.start
    )
    frame = channels * math.ceil(bits / 8)
    is_padded = 16 < bits < 32 and stated == 4 * channels
    is_possible = 0 < frame < 2**16 and rate * frame < 2**32
    if coding not in _UNCOMPRESSED or stated == frame or is_padded or not is_possible:
        return data
    header = struct.pack(f"{order}HHIIHH", coding, channels, rate, rate * frame, frame, bits)
    return data[: chunk.start] + header + data[chunk.start + _FORMAT_BYTES :]


def repaired(data: bytes) -> Repair | None:
    """None if its lengths are right, or if it is no WAV that can be followed."""
    header = _find_chunk(data, b"fmt ")
    samples = _find_chunk(data, b"data")
    is_rf64 = data.startswith(b"RF64")  # It keeps its lengths elsewhere.
    if is_rf64 or not (header and samples) or header.start + _FORMAT_BYTES > len(data):
        return None
    order = _byte_order(data)
    (frame,) = struct.unpack_from(f"{order}H", data, header.start + 12)
    return _with_true_length(data, order, samples.start, samples.size, frame) if frame else None


def _byte_order(data: bytes) -> str:
    return ">" if data.startswith(b"RIFX") else "<"


def _find_chunk(data: bytes, wanted: bytes) -> _Chunk | None:
    if not data.startswith(WAV_MARKS) or data[8:12] != b"WAVE":
        return None
    at = 12
    while at + _HEADER_BYTES <= len(data):
        name, size = struct.unpack_from(f"{_byte_order(data)}4sI", data, at)
        at += _HEADER_BYTES
        if name == wanted:
            return _Chunk(at, size)
        if name == b"data":
            break
        at += size + size % 2
    return None


def _with_true_length(
    data: bytes, order: str, start: int, stated: int, frame: int
) -> Repair | None:
    present = len(data) - start
    if stated > present:
        warning = CUT_OFF
    else:
        end = start + stated
        if any(_begins_chunk(data, order, at) for at in (end, end + stated % 2)):
            return None
        # A recorder may have filled the file with zeros beforehand.
        written = len(data[end:].rstrip(b"\0"))
        if written < frame:
            return None
        present = min(present, stated + written + -written % frame)
        warning = (
            f"the header gives {stated // frame} samples, but the file holds {present // frame}, "
            "as when a recorder loses its power; all are read"
        )
    size = min(present, 2**32 - 1 - start) // frame * frame
    riff_size = struct.pack(f"{order}I", start + size - _HEADER_BYTES)
    header = data[:4] + riff_size + data[8 : start - 4] + struct.pack(f"{order}I", size)
    return Repair(header + data[start : start + size], warning)


def _begins_chunk(data: bytes, order: str, at: int) -> bool:
    if data.startswith(_TAGS, at):
        return True
    if at + _HEADER_BYTES > len(data) or not _CHUNK_NAME.match(data, at):
        return False
    (size,) = struct.unpack_from(f"{order}I", data, at + 4)
    return bool(at + size <= len(data))
