"""What tells one window from another.

Sensor, boot and number name a window, unless a sensor reboots without changing its boot id, or two
share an id. Then only the stamp differs: the capture time, mean and norm that frames carry. A
window whose stamp contradicts that of its namesake goes into another series.
"""

import struct
from enum import IntEnum
from math import inf, nan
from typing import NamedTuple, Protocol

BOOT_SHIFT = 33  # One bit more than a number needs, so that no run of keys spans two boots

_SERIES_SHIFT = BOOT_SHIFT + 32
_FIRST_WINDOWS = 8  # A reboot starts from these, however long ago they were.
_LATEST_WINDOWS = 32
_ENTRY = struct.Struct("<qBdff")  # The key's hash, the ending and the stamp


class Name(NamedTuple):
    """What tells one of a sensor's windows from the others."""

    series: int
    boot: int
    number: int


def key_of(series: int, boot: int, number: int) -> int:
    """Windows on one line of integers, with a boot's in a row."""
    return series << _SERIES_SHIFT | boot << BOOT_SHIFT | number


def name_of(key: int) -> Name:
    series, rest = divmod(key, 1 << _SERIES_SHIFT)
    return Name(series, *divmod(rest, 1 << BOOT_SHIFT))


class Stamped(Protocol):
    """Anything with a window's capture time, mean and norm. Each is NaN where no frame said."""

    @property
    def capture_time(self) -> float: ...
    @property
    def mean(self) -> float: ...
    @property
    def norm(self) -> float: ...


class Stamp(NamedTuple):
    """The capture time, mean and norm that a window's frames carry, or NaN."""

    capture_time: float = nan
    mean: float = nan
    norm: float = nan


def difference(first: Stamped, second: Stamped) -> str | None:
    """What both state and disagree on. A comparison with NaN is false, so silence agrees."""
    if abs(first.capture_time - second.capture_time) > 0:
        return "capture time"
    if abs(first.mean - second.mean) > 0:
        return "mean"
    if abs(first.norm - second.norm) > 0:
        return "norm"
    return None


class Ending(IntEnum):
    """Why a window closed."""

    UNKNOWN = 0  # It is too long ago.
    WHOLE = 1
    DEADLINE = 2
    CROWDED_OUT = 3


class RecentWindows:
    """How a sensor's first and latest windows ended, and their stamps.

    Incomplete ones have a table of their own, since they close late, and would displace newer ones.
    """

    __slots__ = ("_incomplete", "_newest_capture", "_whole")

    def __init__(self) -> None:
        size = _ENTRY.size * (_FIRST_WINDOWS + _LATEST_WINDOWS)
        self._whole = bytearray(size)
        self._incomplete = bytearray(size)
        self._newest_capture = -inf

    def note(self, key: int, number: int, ending: Ending, stamp: Stamped) -> None:
        capture_time = stamp.capture_time
        entry = (hash(key), ending, capture_time, stamp.mean, stamp.norm)
        table = self._whole if ending is Ending.WHOLE else self._incomplete
        _ENTRY.pack_into(table, _place(number), *entry)
        if capture_time > self._newest_capture:
            self._newest_capture = capture_time

    def ending(self, key: int, number: int) -> Ending:
        ending, _ = self._find(key, number)
        return ending

    def difference(self, key: int, number: int, stamp: Stamped) -> str | None:
        """What shows that `stamp` is not that of the closed window with this key."""
        ending, own = self._find(key, number)
        if ending is not Ending.UNKNOWN:
            return difference(own, stamp)
        return "capture time" if stamp.capture_time > self._newest_capture > -inf else None

    def _find(self, key: int, number: int) -> tuple[Ending, Stamp]:
        for table in (self._whole, self._incomplete):
            key_hash, ending, *own = _ENTRY.unpack_from(table, _place(number))
            if ending and key_hash == hash(key):
                return Ending(ending), Stamp(*own)
        return Ending.UNKNOWN, Stamp()


def _place(number: int) -> int:
    index = number if number < _FIRST_WINDOWS else _FIRST_WINDOWS + number % _LATEST_WINDOWS
    return _ENTRY.size * index
