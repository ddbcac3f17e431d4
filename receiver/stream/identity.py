"""What tells one window from another.

Sensor, boot and number name a window, unless a sensor reboots without changing its boot id, or two
share an id. Such namesakes are kept apart by a fourth part of the name, the series. `admission.py`
decides which series a frame belongs to, by the stamp that it carries.
"""

from math import nan
from typing import NamedTuple, Protocol

BOOT_SHIFT = 33  # One bit more than a number needs, so that no run of keys spans two boots

_SERIES_SHIFT = BOOT_SHIFT + 32


class Name(NamedTuple):
    """What tells one of a sensor's windows from the others."""

    series: int
    boot: int
    number: int


def key_of(series: int, boot: int, number: int) -> int:
    """Windows on one line of integers, with a boot's in a row."""
    return series << _SERIES_SHIFT | boot << BOOT_SHIFT | number


def series_of(key: int) -> int:
    return key >> _SERIES_SHIFT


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


def scales_differ(first: Stamped, second: Stamped) -> bool:
    """Only if both state a mean and a norm, since a comparison with NaN is false."""
    return abs(first.mean - second.mean) > 0 or abs(first.norm - second.norm) > 0
