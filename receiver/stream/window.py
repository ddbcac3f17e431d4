"""A window as the stream tracks it, and the batches in which closed windows leave the stream."""

from dataclasses import dataclass
from math import nan, sqrt
from typing import TYPE_CHECKING, NamedTuple

from receiver.recovery.records import Observations
from receiver.stream.profiles import LoadedProfile
from receiver.stream.runs import Run

if TYPE_CHECKING:
    from receiver.stream.sensor import Sensor


@dataclass(slots=True, eq=False)
class Window:
    """One window's name and stamp, from its first frame to its result. A pool has its bits."""

    sensor: "Sensor"
    key: int | None  # None while it is odd: a namesake contradicts it, and it has no series.
    boot: int
    number: int
    profile: LoadedProfile
    series: int = 0
    supersedes: bool = False  # It was published before, with fewer bits.
    # NaN where no frame said:
    capture_time: float = nan
    mean: float = nan
    norm: float = nan
    # While it is open:
    run: Run | None = None
    slot: int = -1
    first_row: int = 0  # Of its first frame
    is_one_frame: bool = False  # All that it has is in that frame, which may have come many times.
    came_whole: bool = False  # In that frame
    published_bits: int = 0  # Under its name, before it opened again
    # Set when it closes:
    bit_count: int = 0
    sequence: int = 0
    closed_at: float = 0.0  # Set by whoever measures latency

    @property
    def rms(self) -> float:
        """In counts, about its mean. The sensor measured it, so it is exact whatever the bits."""
        return self.norm / sqrt(self.profile.settings.signal_length)

    def close(self) -> None:
        self.sequence = self.sensor.next_sequence
        self.sensor.next_sequence += 1


class ClosedBatch(NamedTuple):
    """Windows of one profile that will get no more bits, with a row of observations for each."""

    profile: LoadedProfile
    windows: list[Window]
    observations: Observations

    def one(self, index: int) -> "ClosedBatch":
        return ClosedBatch(self.profile, [self.windows[index]], self.observations.only([index]))
