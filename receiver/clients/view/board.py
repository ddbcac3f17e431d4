"""What the page shows: each sensor's latest window, and its last few minutes second by second."""

import threading
from collections import OrderedDict, deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from receiver.array_types import Floats, Singles
from receiver.clients.subscription import STALE_S
from receiver.protocol.messages import STATUS_TOPIC, Message

HISTORY_S = 180
MAX_SENSORS = 2000

_MAX_POINTS = 2000
_RECENT_S = 10
_LOSSY_ABOVE = 0.1
_NOISY_ABOVE = 0.25
_MOST_WINDOWS_LATE = 1000


@dataclass
class _Second:
    """Totals over the windows of one sensor that came in one second."""

    start: int
    windows: int = 0
    loss: float = 0.0
    decoded: int = 0  # The windows that the two sums below cover
    flip_rate: float = 0.0
    predicted_error: float = 0.0

    def add(self, fields: dict[str, Any]) -> None:
        self.windows += 1
        self.loss += 1 - fields["bits_received"] / fields["bits_expected"]
        if fields["flip_rate"] is not None:
            self.decoded += 1
            self.flip_rate += fields["flip_rate"]
            self.predicted_error += fields["predicted_error"]


@dataclass
class _Track:
    """What is kept of one sensor."""

    latest: dict[str, Any] = field(default_factory=dict)
    shown: Message | None = None  # The latest window with a waveform
    health: dict[str, Any] = field(default_factory=dict)
    seconds: deque[_Second] = field(default_factory=lambda: deque(maxlen=HISTORY_S))

    def add_window(self, message: Message, now: float) -> None:
        self.latest = message.fields
        if not self.seconds or self.seconds[-1].start != int(now):
            self.seconds.append(_Second(int(now)))
        self.seconds[-1].add(message.fields)
        if message.samples.size and not self._is_late(message.fields):
            self.shown = message

    def recent_seconds(self) -> list[_Second]:
        """Counted back from the last one heard, so that a silent sensor keeps its figures."""
        last_few = list(self.seconds)[-_RECENT_S:]
        return [each for each in last_few if last_few[-1].start - each.start < _RECENT_S]

    def _is_late(self, fields: dict[str, Any]) -> bool:
        """A window that waited for missing bits would make the waveform jump back in time."""
        if self.shown is None or fields["status"] != "partial":
            return False
        same_boot: bool = self.shown.fields["boot"] == fields["boot"]
        windows_behind: int = self.shown.fields["window"] - fields["window"]
        return same_boot and 0 < windows_behind < _MOST_WINDOWS_LATE


class Board:
    """One thread adds messages while others read."""

    def __init__(self, endpoint: str) -> None:
        self._endpoint = endpoint
        self._lock = threading.Lock()
        self._tracks: OrderedDict[int, _Track] = OrderedDict()  # The longest unheard first
        self._status: dict[str, Any] = {}
        self._heard_at = -STALE_S

    def add(self, message: Message, now: float) -> None:
        with self._lock:
            self._heard_at = now
            if message.is_signal:
                self._add_window(message, now)
            elif message.topic == STATUS_TOPIC:
                self._add_status(message.fields)
            else:
                for health in message.fields["sensors"]:
                    self._add_health(health)

    def overview(self, now: float) -> dict[str, Any]:
        with self._lock:
            sensors = [_summary(key, self._tracks[key]) for key in sorted(self._tracks)]
            return {
                "endpoint": self._endpoint,
                "connected": now - self._heard_at < STALE_S,
                "status": self._status,
                "sensors": sensors,
            }

    def detail(self, sensor: int, now: float) -> dict[str, Any] | None:
        with self._lock:
            track = self._tracks.get(sensor)
            if track is None:
                return None
            shown = track.shown
            detail = _summary(sensor, track)
            detail["latest"] = track.latest
            detail["history"] = [
                {"age_s": now - second.start, **_rates([second])}
                for second in track.seconds
                if now - second.start <= HISTORY_S
            ]
        if shown:  # Outside the lock, since the transform takes a while.
            samples = shown.samples.astype(np.float64)
            detail["shown"] = shown.fields | {"length": samples.size}
            detail["waveform"] = _thinned(samples)
            detail["spectrum_db"] = _thinned(_spectrum_db(samples))
        return detail

    def _add_window(self, message: Message, now: float) -> None:
        sensor = message.fields["sensor"]
        track = self._tracks.setdefault(sensor, _Track())
        self._tracks.move_to_end(sensor)
        if len(self._tracks) > MAX_SENSORS:
            self._tracks.popitem(last=False)
        track.add_window(message, now)

    def _add_status(self, status: dict[str, Any]) -> None:
        has_restarted = status["uptime_s"] < self._status.get("uptime_s", 0)
        if has_restarted:  # The new receiver has not heard any sensor yet.
            for track in self._tracks.values():
                track.health = track.health | {"silent": True}
        self._status = status

    def _add_health(self, health: dict[str, Any]) -> None:
        sensor = health["sensor"]
        if sensor in self._tracks or len(self._tracks) < MAX_SENSORS:
            self._tracks.setdefault(sensor, _Track()).health = health


def _rates(seconds: list[_Second]) -> dict[str, float | None]:
    """Means over the windows of these seconds."""
    windows = sum(each.windows for each in seconds)
    decoded = sum(each.decoded for each in seconds)
    loss = sum(each.loss for each in seconds)
    flip_rate = sum(each.flip_rate for each in seconds)
    predicted_error = sum(each.predicted_error for each in seconds)
    return {
        "loss": loss / windows if windows else None,
        "flip_rate": flip_rate / decoded if decoded else None,
        "predicted_error": predicted_error / decoded if decoded else None,
    }


def _summary(sensor: int, track: _Track) -> dict[str, Any]:
    rates = _rates(track.recent_seconds())
    return {
        "sensor": sensor,
        "profile": track.latest.get("profile") or track.health.get("profile"),
        "state": _state(track, rates),
        "silence_s": track.health.get("silence_s"),
        **rates,
    }


def _state(track: _Track, rates: dict[str, float | None]) -> str:
    if track.health.get("silent"):
        return "silent"
    if not track.latest:
        return "waiting"
    if track.latest["status"] == "no_signal":
        return "no signal"
    if (rates["loss"] or 0) > _LOSSY_ABOVE:
        return "lossy"
    if (rates["flip_rate"] or 0) > _NOISY_ABOVE:
        return "noisy"
    return "ok"


def _spectrum_db(samples: Floats) -> Floats:
    """Under a Hann taper, scaled so that a tone reads as its amplitude."""
    taper = np.hanning(samples.size + 2)[1:-1]
    tapered = (samples - samples.mean()) * taper
    amplitudes = np.abs(np.fft.rfft(tapered)) * 2 / taper.sum()
    floor = 1e-4 * amplitudes.max() + 1e-30  # 80 dB below the peak, and never zero
    return np.asarray(20 * np.log10(np.maximum(amplitudes, floor)))


def _thinned(values: Floats) -> Singles:
    """At most `_MAX_POINTS`, keeping each stretch's extremes so that no spike is lost."""
    if values.size > _MAX_POINTS:
        starts = np.linspace(0, values.size, _MAX_POINTS // 2, endpoint=False).astype(int)
        lows = np.minimum.reduceat(values, starts)
        highs = np.maximum.reduceat(values, starts)
        values = np.stack([lows, highs], axis=1).ravel()
    return values.astype(np.float32)
