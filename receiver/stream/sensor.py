"""A sensor as the stream tracks it: which windows it has sent, and how it is doing."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from receiver.config.schema import SensorSettings
from receiver.protocol.messages import signal_topic
from receiver.statuses import STATUSES
from receiver.stream.identity import (
    BOOT_SHIFT,
    Ending,
    RecentWindows,
    Stamp,
    Stamped,
    difference,
    key_of,
    name_of,
)
from receiver.stream.key_ranges import KeyRanges
from receiver.stream.ledger import Ledger, Run
from receiver.stream.profiles import ProfileLabel
from receiver.stream.window import Window

UNDESCRIBED = SensorSettings(expected=False)

_LIVE_SERIES = 4  # How many sensors with one id and one boot id can be kept apart


class SavedWindow(NamedTuple):
    """One of a sensor's last windows before the receiver stopped, as the archive has it."""

    boot: int
    number: int
    fingerprint: int
    stamp: Stamp
    # Each packed as in a frame, and None if the window was whole:
    bits: bytes | None
    received: bytes | None


class SavedSensor(NamedTuple):
    """What the receiver knew of a sensor when it stopped, as the archive has it."""

    id: int
    fingerprint: int
    silence_s: float  # When the receiver stopped
    runs: list[Run]  # The windows that had been published
    windows: list[SavedWindow]  # The latest few, oldest first


@dataclass(slots=True, eq=False)
class Sensor:
    """All that the stream knows of one sensor id: its windows, its boots and its health."""

    id: int
    heard_at: float
    topic: bytes = field(init=False)
    described: SensorSettings = UNDESCRIBED
    is_watched: bool = False  # Whether its silence is a fault
    is_heard: bool = False  # Since the receiver started
    profile: ProfileLabel | None = None  # Not the profile, which a reload must free

    ledger: Ledger = field(default_factory=Ledger)
    open: dict[int, Window] = field(default_factory=dict)  # By key, oldest first
    # By series
    closed: dict[int, RecentWindows] = field(default_factory=lambda: {0: RecentWindows()})
    missing: KeyRanges = field(default_factory=KeyRanges)  # Counted as gaps
    announced: KeyRanges = field(default_factory=KeyRanges)  # Published as lost, with no bits
    before_restart: KeyRanges = field(default_factory=KeyRanges)  # In the ledger so that gaps show
    cut: dict[int, SavedWindow] = field(default_factory=dict)  # By key: cut short by the restart
    next_sequence: int = 0

    boot: int | None = None  # Of the window opened last
    previous_boot: int | None = None
    overlap_began: float | None = None  # Since when those two have taken turns
    reused_boot: int | None = None
    series: Sequence[int] = (0,)  # Those in use for that boot, newest first

    gap_windows: int = 0
    published: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATUSES, 0))
    flip_rate: float | None = None
    predicted_error: float | None = None
    rungs_used: int | None = None
    rms: float | None = None
    has_had_signal: bool = False
    failures: int = 0  # Windows in a row that gave no sound signal
    failure: str = ""  # Why the latest of them did not
    refused_key: int | None = None  # So that a refused window fails only once

    def __post_init__(self) -> None:
        self.topic = signal_topic(self.id)

    def keys_for(self, boot: int, number: int) -> list[int]:
        """Those that a window of this name could have, the likeliest first."""
        series = self.series if boot == self.reused_boot else [0]
        return [key_of(each, boot, number) for each in series]

    def begin_series(self, boot: int, number: int) -> int:
        """Returns the window's key in it."""
        earlier = self.series if boot == self.reused_boot else [0]
        self.series = [self.series[0] + 1, *earlier[: _LIVE_SERIES - 1]]
        self.reused_boot = boot
        self.closed = {each: self.closed.get(each) or RecentWindows() for each in (0, *self.series)}
        return key_of(self.series[0], boot, number)

    def contradiction(self, key: int, stamp: Stamped) -> str | None:
        """What shows that another window has this key."""
        if window := self.open.get(key):
            return difference(window, stamp)
        if key not in self.ledger or key in self.announced:
            return None
        series, _, number = name_of(key)
        return self.closed[series].difference(key, number, stamp)

    def close(self, window: Window, ending: Ending) -> None:
        del self.open[window.key]
        if closed := self.closed.get(window.series):
            closed.note(window.key, window.number, ending, window)
        window.close()

    def change_boot(self, boot: int, now: float) -> float:
        """Returns for how long two boots have now been taking turns."""
        if boot != self.previous_boot:
            self.overlap_began = None
        elif self.overlap_began is None:
            self.overlap_began = now
        self.previous_boot = self.boot
        self.boot = boot
        return 0.0 if self.overlap_began is None else now - self.overlap_began

    def restore(self, saved: SavedSensor, now: float, most_runs: int) -> None:
        self.heard_at = now - saved.silence_s
        self.ledger = Ledger(replace(run, born_at=now, used_at=now) for run in saved.runs)
        for run in saved.runs:
            self.before_restart.add(range(run.start, run.end), most_runs)
        for window in saved.windows:
            key = key_of(0, window.boot, window.number)
            self.cut.pop(key, None)
            if window.received is not None and not any(window.received):
                self.announced.add(range(key, key + 1), most_runs)
                continue
            self.announced.take(key, most_runs)
            ending = Ending.WHOLE if window.received is None else Ending.DEADLINE
            self.closed[0].note(key, window.number, ending, window.stamp)
            if window.received is not None:
                self.cut[key] = window

    def forget_past_if_restarted(self, key: int) -> None:
        """If its first frame since the receiver's restart is for its boot's first window again."""
        starts = [run.start for run in self.ledger.runs if run.boot == key >> BOOT_SHIFT]
        if starts and key == starts[0] and key not in self.cut:
            self.ledger = Ledger()
            self.announced = KeyRanges()
            self.before_restart = KeyRanges()
            self.cut = {}

    def fail(self, cause: str) -> None:
        self.failures += 1
        self.failure = cause

    def is_silent(self, now: float, silence_s: float) -> bool:
        return self.is_watched and now - self.heard_at > silence_s

    @property
    def label(self) -> str:
        """For a message."""
        name = self.described.name
        return f"{self.id} ({name})" if name else str(self.id)

    def health(self, now: float, silence_s: float) -> dict[str, Any]:
        profile = self.profile
        return {
            "sensor": self.id,
            "name": self.described.name,
            "unit": self.described.unit,
            "expected": self.is_watched,
            "heard": self.is_heard,
            "profile": profile.name if profile else "",
            "silence_s": round(max(now - self.heard_at, 0.0), 3),
            "silent": self.is_silent(now, silence_s),
            "reboots": max(self.ledger.boots - 1, 0),
            "gap_windows": self.gap_windows,
            "windows": dict(self.published),
            "rms": self.rms,
            "flip_rate": self.flip_rate,
            "predicted_error": self.predicted_error,
            "rungs_used": self.rungs_used,
            "rungs_sent": profile.rungs if profile else None,
        }
