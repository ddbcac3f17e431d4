"""What the page shows: each sensor's latest window, and its last few minutes second by second."""

import threading
from collections import OrderedDict, deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.clients.subscription import STALE_S
from receiver.protocol.messages import STATUS_TOPIC, Message

HISTORY_S = 180
MAX_SENSORS = 2000

_MAX_POINTS = 2000
_RECENT_S = 10
_LOSSY, _NOISY = 0.1, 0.25
# A second's totals; the rest are sums over its windows.
_SECOND, _WINDOWS, _LOSS, _DECODED, _FLIPS, _ERROR = range(6)


@dataclass
class _Sensor:
    latest: dict[str, Any] = field(default_factory=dict)
    shown: Message | None = None  # The latest window with a waveform
    health: dict[str, Any] = field(default_factory=dict)
    seconds: deque[list[float]] = field(default_factory=lambda: deque(maxlen=HISTORY_S))


class Board:
    """One thread adds messages while others read."""

    def __init__(self, endpoint: str) -> None:
        self._endpoint, self._lock = endpoint, threading.Lock()
        self._sensors: OrderedDict[int, _Sensor] = OrderedDict()
        self._status: dict[str, Any] = {}
        self._heard_at = -STALE_S

    def add(self, message: Message, now: float) -> None:
        with self._lock:
            self._heard_at = now
            if message.is_signal:
                self._add_window(message, now)
            elif message.topic == STATUS_TOPIC:
                if message.fields["uptime_s"] < self._status.get("uptime_s", 0):
                    for sensor in self._sensors.values():  # A new receiver has not heard them yet.
                        sensor.health = sensor.health | {"silent": True}
                self._status = message.fields
            else:
                for health in message.fields["sensors"]:
                    if health["sensor"] in self._sensors or len(self._sensors) < MAX_SENSORS:
                        self._sensors.setdefault(health["sensor"], _Sensor()).health = health

    def overview(self, now: float) -> dict[str, Any]:
        with self._lock:
            return {
                "endpoint": self._endpoint,
                "connected": now - self._heard_at < STALE_S,
                "status": self._status,
                "sensors": [
                    _summary(key, self._sensors[key], now) for key in sorted(self._sensors)
                ],
            }

    def detail(self, sensor_id: int, now: float) -> dict[str, Any] | None:
        with self._lock:
            if not (sensor := self._sensors.get(sensor_id)):
                return None
            shown, detail = sensor.shown, _summary(sensor_id, sensor, now)
            detail["latest"] = sensor.latest
            detail["history"] = [
                {"age_s": now - second[_SECOND], **_rates([second])}
                for second in sensor.seconds
                if now - second[_SECOND] <= HISTORY_S
            ]
        if shown:
            samples = shown.samples.astype(np.float64)
            taper = np.hanning(samples.size + 2)[1:-1]
            amplitudes = np.abs(np.fft.rfft((samples - samples.mean()) * taper)) * 2 / taper.sum()
            decibels = 20 * np.log10(np.maximum(amplitudes, 1e-4 * amplitudes.max() + 1e-30))
            detail["shown"] = shown.fields | {"length": samples.size}
            detail["waveform"], detail["spectrum_db"] = _thinned(samples), _thinned(decibels)
        return detail

    def _add_window(self, message: Message, now: float) -> None:
        fields = message.fields
        sensor = self._sensors.setdefault(fields["sensor"], _Sensor())
        self._sensors.move_to_end(fields["sensor"])
        if len(self._sensors) > MAX_SENSORS:
            self._sensors.popitem(last=False)
        if not sensor.seconds or sensor.seconds[-1][_SECOND] != int(now):
            sensor.seconds.append([int(now), 0, 0, 0, 0, 0])
        sensor.latest, totals = fields, sensor.seconds[-1]
        totals[_WINDOWS] += 1
        totals[_LOSS] += 1 - fields["bits_received"] / fields["bits_expected"]
        if fields["flip_rate"] is not None:
            totals[_DECODED] += 1
            totals[_FLIPS] += fields["flip_rate"]
            totals[_ERROR] += fields["predicted_error"]
        # A window that waited for missing bits would make the waveform jump back in time.
        before = sensor.shown.fields if sensor.shown else None
        stale = (
            before
            and before["boot"] == fields["boot"]
            and 0 < before["window"] - fields["window"] < 1000
        )
        if message.samples.size and not (stale and fields["status"] == "partial"):
            sensor.shown = message


def _rates(seconds: list[list[float]]) -> dict[str, float | None]:
    _, windows, loss, decoded, flips, error = map(sum, zip(*seconds, [0] * 6, strict=True))
    return {
        "loss": loss / windows if windows else None,
        "flip_rate": flips / decoded if decoded else None,
        "predicted_error": error / decoded if decoded else None,
    }


def _summary(sensor_id: int, sensor: _Sensor, now: float) -> dict[str, Any]:
    last = sensor.seconds[-1][_SECOND] if sensor.seconds else now
    rates = _rates(
        [each for each in list(sensor.seconds)[-_RECENT_S:] if last - each[_SECOND] < _RECENT_S]
    )
    if sensor.health.get("silent"):
        state = "silent"
    elif not sensor.latest:
        state = "waiting"
    elif sensor.latest["status"] == "no_signal":
        state = "no signal"
    elif (rates["loss"] or 0) > _LOSSY:
        state = "lossy"
    else:
        state = "noisy" if (rates["flip_rate"] or 0) > _NOISY else "ok"
    profile = sensor.latest.get("profile") or sensor.health.get("profile")
    return {
        "sensor": sensor_id,
        "profile": profile,
        "state": state,
        "silence_s": sensor.health.get("silence_s"),
        **rates,
    }


def _thinned(values: NDArray[np.float64]) -> NDArray[np.float32]:
    """At most `_MAX_POINTS`, keeping each stretch's extremes so that no spike is lost."""
    if values.size > _MAX_POINTS:
        starts = np.linspace(0, values.size, _MAX_POINTS // 2, endpoint=False).astype(int)
        extremes = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        values = np.stack(extremes, axis=1).ravel()
    return values.astype(np.float32)
