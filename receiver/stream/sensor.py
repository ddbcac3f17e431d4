"""A sensor as the stream tracks it: what it has sent, how it is, and what the config says of it."""

from dataclasses import dataclass, field
from typing import Any

from receiver.config.schema import SensorSettings
from receiver.errors import listed
from receiver.protocol.messages import Result, signal_topic
from receiver.ranges import TEST_SENSORS
from receiver.statuses import STATUSES
from receiver.stream.health import REJECTED, TROUBLES, Assessment, Expectation, Health
from receiver.stream.ledger import Ledger
from receiver.stream.profiles import ProfileLabel
from receiver.stream.units import rescaled_size, scale_of

UNDESCRIBED = SensorSettings(expected=False)

# A sensor that nobody expects may have gone for good. This is long enough for an hourly one.
_FORGET_TROUBLE_S = 3 * 3600.0


@dataclass(slots=True, eq=False)
class Sensor:
    """All that the stream knows of one sensor id. Its ledger and health outlast a restart."""

    id: int
    ledger: Ledger
    health: Health
    fingerprint: int = 0  # Of its latest window
    topic: bytes = field(init=False)
    described: SensorSettings = UNDESCRIBED
    silence_s: float = 0.0  # Its own limit, or the common one
    is_watched_once_heard: bool = False  # As are all, if the config has no `sensors` section
    profile: ProfileLabel | None = None  # Not the profile, which a reload must free

    # Since the receiver started:
    is_heard: bool = False
    next_sequence: int = 0
    gap_windows: int = 0
    published: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATUSES, 0))
    rejected_window: tuple[int, int] | None = None  # The latest one's boot and number
    flip_rate: float | None = None
    predicted_error: float | None = None
    rungs_used: int | None = None
    rungs_sent: int | None = None
    # With the scale that it is by, in one value, since the metrics thread reads it too:
    scaled_rms: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        self.topic = signal_topic(self.id)

    @property
    def is_watched(self) -> bool:
        """Whether its silence is a fault."""
        return self.described.expected or (self.is_watched_once_heard and not self.is_stranger)

    @property
    def is_stranger(self) -> bool:
        """No usable frame of it has ever come."""
        return not (self.is_heard or self.health.has_had_window)

    @property
    def label(self) -> str:
        """For a message."""
        name = self.described.name
        return f"{self.id} ({name})" if name else str(self.id)

    def note_published(self, result: Result, now: float) -> None:
        self.published[result.status] += 1
        if result.flip_rate is not None:
            self.flip_rate = result.flip_rate
            self.predicted_error = result.predicted_error
            self.rungs_used = result.rungs_used
            self.rungs_sent = result.rungs_sent
        if result.bits_received and not result.supersedes:
            self.scaled_rms = None if result.rms is None else (result.rms, scale_of(result))
        self.health.note_result(result, now)

    def assess(self, now: float) -> Assessment:
        is_test = self.id in TEST_SENSORS
        forget_s = self.silence_s if is_test else max(self.silence_s, _FORGET_TROUBLE_S)
        found = self.health.assess(now, Expectation(self.is_watched, self.silence_s, forget_s))
        # A link test may mean to spoil its windows.
        return found._replace(trouble=None) if is_test and found.trouble != REJECTED else found

    def report(self, now: float) -> dict[str, Any]:
        """Its entry under the topic `sensors/`."""
        profile = self.profile
        described = self.described
        scaled_rms = self.scaled_rms
        found = self.assess(now)
        return {
            "sensor": self.id,
            "name": described.name,
            "unit": described.unit,
            "scale": described.scale,
            "state": found.state.value,
            "alarm": found.trouble and alarm_for([self], found),
            "expected": self.is_watched,
            "heard": self.is_heard,
            "profile": profile.name if profile else "",
            "silence_s": round(max(now - self.health.heard_at, 0.0), 3),
            "silent": found.is_silent,
            "reboots": max(self.ledger.runs.boots - 1, 0),
            "gap_windows": self.gap_windows,
            "windows": dict(self.published),
            "rms": rescaled_size(*scaled_rms, described.scale) if scaled_rms else None,
            "flip_rate": self.flip_rate,
            "predicted_error": self.predicted_error,
            "rungs_used": self.rungs_used,
            "rungs_sent": self.rungs_sent or (profile.rungs if profile else None),
        }


def alarm_for(sensors: list[Sensor], found: Assessment) -> str:
    """For sensors that have one trouble. `found` is the first one's."""
    assert found.trouble
    labels = [each.label for each in sensors]
    named = f"sensor {labels[0]}"
    if len(labels) > 1:
        named = f"{len(labels)} sensors, {listed(labels, 8)}"
    text = TROUBLES[found.trouble].alarm
    alarm = text.format(sensors=named, detail=found.detail)
    return f"{alarm} ({named})" if "{sensors}" not in text and len(labels) > 1 else alarm
