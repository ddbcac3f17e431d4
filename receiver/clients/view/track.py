"""What the page keeps of one sensor: its latest window, and its last few minutes by the second."""

import math
from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.clients.view.spectra import bands_db
from receiver.protocol.messages import Result, ResultMessage
from receiver.statuses import PARTIAL, state_of
from receiver.stream.units import scale_of

HISTORY_S = 180

_RECENT_S = 10
_MOST_WINDOWS_LATE = 1000
_OUTAGE_PAUSES = 2.5  # An outage is so many times the sensor's usual pause.


@dataclass(slots=True)
class Second:
    """Totals over the windows of one sensor that came in one second."""

    start: int
    windows: int = 0
    loss: float = 0.0
    decoded: int = 0  # The windows that the two sums below cover
    flip_rate: float = 0.0
    predicted_error: float = 0.0
    scaled: int = 0  # And those that this one covers
    power: float = 0.0
    bands_db: NDArray[np.int16] | None = None  # Of its first waveform

    def add(self, message: ResultMessage) -> None:
        result = message.result
        self.windows += 1
        self.loss += 1 - result.bits_received / result.bits_expected
        if result.flip_rate is not None and result.norm != 0:
            self.decoded += 1
            self.flip_rate += result.flip_rate
            self.predicted_error += result.predicted_error or 0
        if result.supersedes:  # It is of another time.
            return
        if result.rms is not None:
            self.scaled += 1
            self.power += result.rms**2
        if self.bands_db is None and message.samples.size:
            self.bands_db = bands_db(message.samples.astype(np.float64))

    def forget_signal(self) -> None:
        self.scaled = 0
        self.power = 0.0
        self.bands_db = None


@dataclass
class Track:
    """What the live page knows of one sensor."""

    latest: ResultMessage | None = None
    shown: ResultMessage | None = None  # The latest window with a waveform
    shown_at: float = 0.0
    health: dict[str, Any] = field(default_factory=dict)
    seconds: deque[Second] = field(default_factory=lambda: deque(maxlen=HISTORY_S))
    # All figures of the signal that are kept are in this unit, by this scale.
    unit: str | None = None
    scale: float = 1.0
    mean: float | None = None  # Of the latest window that has one

    def add_health(self, health: dict[str, Any]) -> None:
        self.health = health
        if "unit" in health:  # The first release had none.
            self._use_unit(health["unit"], health.get("scale", 1.0))

    def add_window(self, message: ResultMessage, now: float) -> None:
        result = message.result
        if result.mean is not None:
            self._use_unit(result.unit, scale_of(result))
            self.mean = result.mean
        self.latest = message
        if not self.seconds or self.seconds[-1].start != int(now):
            self.seconds.append(Second(int(now)))
        self.seconds[-1].add(message)
        if message.samples.size and not self._is_late(result):
            self.shown = message
            self.shown_at = now

    def summary(self) -> dict[str, Any]:
        rates = rates_of(self._recent_seconds())
        if rates["rms"] is None and self._has_unit_of_health:  # A slow sensor need not be awaited.
            rates["rms"] = self.health.get("rms")
        name = profile = None
        if self.latest:
            name = self.latest.result.name
            profile = self.latest.result.profile
        return {
            "name": self.health.get("name", name),
            "unit": self.unit,
            "scale": self.scale,
            "mean": self.mean,
            "profile": profile or self.health.get("profile"),
            "state": state_of(self.health),
            "alarm": self.health.get("alarm"),
            "silence_s": self.health.get("silence_s"),
            **rates,
        }

    def history(self, now: float) -> list[Second]:
        return [second for second in self.seconds if now - second.start <= HISTORY_S]

    @property
    def outage_s(self) -> float:
        """A longer pause than this is not the sensor's habit."""
        pauses = [later.start - earlier.start for earlier, later in pairwise(self.seconds)]
        return _OUTAGE_PAUSES * median_low(pauses or [1])

    @property
    def _has_unit_of_health(self) -> bool:
        return (self.health.get("unit"), self.health.get("scale", 1.0)) == (self.unit, self.scale)

    def _use_unit(self, unit: str | None, scale: float) -> None:
        """After a reload, figures by the old scale must not appear under the new unit."""
        if (unit, scale) == (self.unit, self.scale):
            return
        self.unit = unit
        self.scale = scale
        self.mean = None
        if self.shown and self.shown.result.mean is not None:
            self.shown = None
        for second in self.seconds:
            second.forget_signal()

    def _recent_seconds(self) -> list[Second]:
        """Counted back from the last one heard, so that a silent sensor keeps its figures."""
        last_few = list(self.seconds)[-_RECENT_S:]
        return [each for each in last_few if last_few[-1].start - each.start < _RECENT_S]

    def _is_late(self, result: Result) -> bool:
        """A window that waited for missing bits would make the waveform jump back in time."""
        if self.shown is None or not (result.status == PARTIAL or result.supersedes):
            return False
        same_boot = self.shown.result.boot == result.boot
        windows_behind = self.shown.result.window - result.window
        return same_boot and 0 < windows_behind < _MOST_WINDOWS_LATE


def rates_of(seconds: list[Second]) -> dict[str, float | None]:
    """Means over the windows of these seconds."""
    windows = sum(each.windows for each in seconds)
    decoded = sum(each.decoded for each in seconds)
    scaled = sum(each.scaled for each in seconds)
    loss = sum(each.loss for each in seconds)
    flip_rate = sum(each.flip_rate for each in seconds)
    predicted_error = sum(each.predicted_error for each in seconds)
    power = sum(each.power for each in seconds)
    return {
        "loss": loss / windows if windows else None,
        "flip_rate": flip_rate / decoded if decoded else None,
        "predicted_error": predicted_error / decoded if decoded else None,
        "rms": math.sqrt(power / scaled) if scaled else None,
    }
