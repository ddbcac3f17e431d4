"""Each sensor's share of the stream's memory. They are equal, so none can take another's."""

from typing import NamedTuple

from receiver.config.schema import Limits


class _Budget(NamedTuple):
    """How many of something all sensors may keep between them, and each at least and at most."""

    in_all: int
    least: int
    most: int

    def share(self, sensors: int) -> int:
        return min(max(self.in_all // sensors, self.least), self.most)


_RUNS_IN_ALL = 32768
_STAMPS_IN_ALL = 32768  # In each of a stamp table's three parts
_MOST_INCOMPLETE = 128


class Shares:
    """The most that one sensor may keep. All sensors read the same instance."""

    __slots__ = ("_limits", "incomplete_windows", "open_windows", "runs", "stamps")

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self.divide_among(1)

    def divide_among(self, sensors: int) -> None:
        limits = self._limits
        windows = _Budget(limits.open_windows, 1, limits.open_windows_per_sensor)
        self.open_windows = windows.share(sensors)
        # These change only by halves, since each change makes every sensor give up its excess.
        rounded = 1 << (sensors - 1).bit_length()
        self.incomplete_windows = windows._replace(most=_MOST_INCOMPLETE).share(rounded)
        self.runs = _Budget(_RUNS_IN_ALL, least=8, most=1024).share(rounded)
        self.stamps = _Budget(_STAMPS_IN_ALL, least=16, most=2048).share(rounded)
