"""Mends the lengths in a WAV header, which a recorder that lost its power leaves wrong."""

import re
import struct
from typing import NamedTuple

CUT_OFF = "the file is shorter than its header says, so it may have been cut off"

_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_TAGS = (b"TAG", b"ID3", b"APETAGEX")  # Which players append to any file
_HEADER_BYTES = 8


class Repair(NamedTuple):
    """A WAV file's bytes with its lengths put right, and the warning that says so."""

    data: bytes
    warning: str


def repaired(data: bytes) -> Repair | None:
    """None if its lengths are right, or if it is no WAV that can be followed."""
    if data[:4] not in (b"RIFF", b"RIFX") or data[8:12] != b"WAVE":
        return None
    order = "<" if data[:4] == b"RIFF" else ">"
    frame_bytes = 0
    at = 12
    while at + _HEADER_BYTES <= len(data):
        name, size = struct.unpack_from(f"{order}4sI", data, at)
        at += _HEADER_BYTES
        if name == b"data":
            return _with_true_length(data, order, at, size, frame_bytes) if frame_bytes else None
        if name == b"fmt " and at + 14 <= len(data):
            (frame_bytes,) = struct.unpack_from(f"{order}H", data, at + 12)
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
