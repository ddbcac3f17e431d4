"""The stamps of a sensor's closed windows, by which a repeat is told from a namesake.

Not all can be kept. Repeats are of the latest windows, so those are. A reboot starts from the
first, so those are too; and in case its first windows are missed, so are landmarks: pairs of
neighbours at round numbers, which lie ever further apart.

Up to 16 sensors, each one's first 512 and latest 2048 windows are kept; with more sensors fewer,
and at least 16. A reboot that keeps its boot id, and is first heard in between, loses its windows
up to the next landmark: with up to 16 sensors, at most a sixteenth of its window number.
"""

import struct
from typing import NamedTuple

from receiver.stream.identity import Stamped

OPENING_BYTES = 16

_KEY_BYTES = 16
_ENTRY = struct.Struct(f"<{_KEY_BYTES}sdff{OPENING_BYTES}s")  # The key, and then a `Mark`
_NUMBER_MASK = 0xFFFF_FFFF
# Landmarks have so many binary digits fewer than the table's size, so that many octaves fit.
_SPARE_DIGITS = 4


class Mark(NamedTuple):
    """A window's stamp, with the bits of its first rows, which serve where it has no scale."""

    capture_time: float
    mean: float
    norm: float
    opening: bytes  # All zeros if they are not known


class StampTable:
    """The marks of a sensor's latest windows and landmarks, by key."""

    __slots__ = ("_earlier", "_landmarks", "_latest")

    def __init__(self) -> None:
        self._latest: dict[int, bytes] = {}
        self._earlier: dict[int, bytes] = {}  # What `_latest` held when it was last full
        self._landmarks: dict[int, bytes] = {}

    def note(self, key: int, stamp: Stamped, opening: bytes, most: int) -> None:
        """`opening` is cut or padded to its size."""
        packed_key = key.to_bytes(_KEY_BYTES)
        entry = _ENTRY.pack(packed_key, stamp.capture_time, stamp.mean, stamp.norm, opening)
        if len(self._latest) >= most:
            self._earlier = self._latest
            self._latest = {}
        self._latest[key] = entry
        if _digits(key & _NUMBER_MASK) <= most.bit_length() - _SPARE_DIGITS:
            self._landmarks[key] = entry
            if len(self._landmarks) > most:
                self._thin_landmarks(most // 2)

    def find(self, key: int) -> Mark | None:
        entry = self._latest.get(key) or self._earlier.get(key) or self._landmarks.get(key)
        return Mark._make(_ENTRY.unpack(entry)[1:]) if entry else None

    def shrink(self, most: int) -> None:
        if len(self._latest) > most or len(self._earlier) > most:
            self._earlier = dict([*self._earlier.items(), *self._latest.items()][-most:])
            self._latest = {}
        if len(self._landmarks) > most:
            self._thin_landmarks(most)

    def snapshot(self) -> list[bytes]:
        return [b"".join(part.values()) for part in (self._latest, self._earlier, self._landmarks)]

    def restore(self, parts: list[bytes]) -> None:
        self._latest, self._earlier, self._landmarks = map(_entries, parts)

    def _thin_landmarks(self, keep: int) -> None:
        """Those of the latest boot stay, and of them the roundest."""
        latest_boot = next(reversed(self._landmarks)) & ~_NUMBER_MASK

        def rank(key: int) -> tuple[bool, int]:
            return key & ~_NUMBER_MASK != latest_boot, _digits(key & _NUMBER_MASK)

        kept = set(sorted(self._landmarks, key=rank)[:keep])
        self._landmarks = {key: entry for key, entry in self._landmarks.items() if key in kept}


def _digits(number: int) -> int:
    """How many binary digits the number of its pair has, without the trailing zeros."""
    pair = number >> 1
    return pair.bit_length() - (pair & -pair).bit_length() + 1 if pair else 0


def _entries(packed: bytes) -> dict[int, bytes]:
    return {
        int.from_bytes(fields[0]): _ENTRY.pack(*fields) for fields in _ENTRY.iter_unpack(packed)
    }
