"""The sensors and windows that the stream keeps track of."""

from array import array
from dataclasses import dataclass
from math import nan
from typing import Any, NamedTuple

from receiver.protocol.messages import signal_topic
from receiver.protocol.sensor_ids import TEST_SENSORS
from receiver.recovery.records import Observations
from receiver.recovery.status import STATUSES
from receiver.stream.ledger import Ledger, Run
from receiver.stream.profiles import LoadedProfile

RECENT_WINDOWS = 32


class Sensor:
    __slots__ = (
        "flip_rate", "gap_windows", "heard_at", "id", "ledger", "next_sequence", "open",
        "predicted_error", "profile", "published", "recent_whole", "rungs_used", "topic",
    )  # fmt: skip

    def __init__(self, sensor_id: int, profile: LoadedProfile, now: float) -> None:
        self.id = sensor_id
        self.profile = profile
        self.heard_at = now
        self.topic = signal_topic(sensor_id)
        self.ledger = Ledger()
        self.open: dict[int, Window] = {}  # By ledger key, oldest first
        # Hashes of the latest windows to arrive whole: a frame for one is a duplicate, not late.
        self.recent_whole = array("q", [-1] * RECENT_WINDOWS)
        self.next_sequence = 0
        self.gap_windows = 0
        self.published = dict.fromkeys(STATUSES, 0)
        self.flip_rate: float | None = None
        self.predicted_error: float | None = None
        self.rungs_used: int | None = None

    def is_silent(self, now: float, silence_s: float) -> bool:
        return now - self.heard_at > silence_s and self.id not in TEST_SENSORS

    def health(self, now: float, silence_s: float) -> dict[str, Any]:
        return {
            "sensor": self.id,
            "profile": self.profile.name,
            "silence_s": round(max(now - self.heard_at, 0), 3),
            "silent": self.is_silent(now, silence_s),
            "reboots": max(self.ledger.boots - 1, 0),
            "gap_windows": self.gap_windows,
            "windows": dict(self.published),
            "flip_rate": self.flip_rate,
            "predicted_error": self.predicted_error,
            "rungs_used": self.rungs_used,
            "rungs_sent": 1 + self.profile.settings.folds,
        }


@dataclass(slots=True, eq=False)
class Window:
    sensor: Sensor
    key: int
    boot: int
    number: int
    profile: LoadedProfile
    # NaN where no frame said:
    capture_time: float = nan
    mean: float = nan
    norm: float = nan
    # While it is open:
    run: Run | None = None
    slot: int = -1
    # Set when it closes:
    bit_count: int = 0
    sequence: int = 0
    closed_at: float = 0.0

    def close(self, now: float) -> None:
        self.closed_at = now
        self.sequence = self.sensor.next_sequence
        self.sensor.next_sequence += 1


class Closed(NamedTuple):
    """Windows of one profile that will get no more bits, with a row of observations for each."""

    profile: LoadedProfile
    windows: list[Window]
    observations: Observations

    def one(self, index: int) -> "Closed":
        return Closed(self.profile, [self.windows[index]], self.observations.only([index]))
