"""Alarms for frames that arrive and give no signal. Each lasts until its cause has stopped."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

from receiver.counters import DaemonCounters
from receiver.errors import listed
from receiver.ranges import TEST_SENSORS
from receiver.statuses import HARMLESS_VERDICTS, LOST, NO_SIGNAL, OFFSET, VERDICTS, Verdict
from receiver.stream.admission import REPEATED
from receiver.stream.sensor import Sensor

HOLD_S = 10.0

_LONGEST_HOLD_S = 300.0
_IN_A_ROW = 3
_HARMLESS_SHARE = 0.1
_SHARE_OVER_S = 5
# A link may cause these now and then. The others are never an accident, once they repeat.
_OCCASIONAL = (Verdict.MALFORMED, Verdict.BAD_CHECKSUM, Verdict.LATE)
_REJECTIONS = [each for each in Verdict if VERDICTS[each] not in HARMLESS_VERDICTS]
_FAILURES = {
    LOST: "every window is lost, since too few of its bits come within the profile's deadline_s",
    NO_SIGNAL: "every window is no_signal, as from a dead link or comparator, the wrong bit "
    "order, or a signal that is all noise",
    OFFSET: "the waveforms are wrong, since the mean or offset was not subtracted before measuring",
    REPEATED: "only windows that have already closed are coming; if a sensor reboots, it must "
    "change its boot id",
}
_REFUSED_KEY = "a sender's key is not listed under security.senders; the log shows it"
_FAILED_HANDSHAKE = "a sender has the wrong server key, or CURVE is on one end only"


@dataclass
class _Episode:
    """Follows a counter, and says whether it has risen lately."""

    count: int = 0
    rise: int = 0  # Since the episode began
    _rose_at: float = -inf
    _hold_s: float = HOLD_S

    def is_on(self, count: int, now: float) -> bool:
        pause_s = now - self._rose_at
        if count != self.count:
            # A slow sensor's trouble must not seem to end between two of its windows.
            is_recurring = pause_s < _LONGEST_HOLD_S / 2
            self._hold_s = max(HOLD_S, 2 * pause_s) if is_recurring else HOLD_S
            self.rise = count - self.count + (self.rise if is_recurring else 0)
            self.count = count
            self._rose_at = now
        return now - self._rose_at < self._hold_s


class SignalAlarms:
    """Finds the alarms for rejected frames, refused senders and sensors that give no signal."""

    def __init__(self, counters: DaemonCounters) -> None:
        self._counters = counters
        self._rejections = {verdict: _Episode() for verdict in _REJECTIONS}
        self._refused_keys = _Episode()
        self._failed_handshakes = _Episode()
        self._conflicts = _Episode()
        self._failing: dict[Sensor, _Episode] = {}
        # The counts of frames at each of the latest reviews
        self._frames = deque([counters.input_frames.counts.copy()], _SHARE_OVER_S + 1)

    def review(self, sensors: Iterable[Sensor], now: float) -> list[str]:
        """Call it once a second."""
        alarms = self._rejected_frames(now) + self._failing_sensors(sensors, now)
        counters = self._counters
        if self._refused_keys.is_on(counters.input_refused_keys.count, now):
            alarms.append(f"connections are being refused: {_REFUSED_KEY}")
        if self._failed_handshakes.is_on(counters.input_failed_handshakes.count, now):
            alarms.append(f"connections are being refused: {_FAILED_HANDSHAKE}")
        conflicts = counters.input_conflicting_windows
        if self._conflicts.is_on(conflicts.count, now):
            alarms.append(
                f"windows conflict: {conflicts.example}. Two sensors share an id, or one "
                "has rebooted without changing its boot id; their windows are kept apart"
            )
        return alarms

    def _rejected_frames(self, now: float) -> list[str]:
        frames = self._counters.input_frames.counts.copy()
        self._frames.append(frames)
        lately = frames - self._frames[0]
        alarms = []
        for verdict, episode in self._rejections.items():
            if not episode.is_on(int(frames[verdict]), now):
                continue
            is_repeated = episode.rise >= _IN_A_ROW
            if verdict in _OCCASIONAL:
                is_repeated = is_repeated and lately[verdict] > _HARMLESS_SHARE * lately.sum()
            if is_repeated or not frames[Verdict.USED]:
                example = self._counters.input_frames.examples[VERDICTS[verdict]]
                alarms.append(f"frames are being rejected as {VERDICTS[verdict]}: {example}")
        return alarms

    def _failing_sensors(self, sensors: Iterable[Sensor], now: float) -> list[str]:
        self._failing = {
            sensor: self._failing.get(sensor) or _Episode()
            for sensor in sensors
            if sensor.failures >= (_IN_A_ROW if sensor.has_had_signal else 1)
            and sensor.id not in TEST_SENSORS
        }
        labels: dict[str, list[str]] = {}
        for sensor, episode in self._failing.items():
            if episode.is_on(sensor.failures, now):
                labels.setdefault(sensor.failure, []).append(sensor.label)
        return [f"{_named(each)}: {_FAILURES[cause]}" for cause, each in labels.items()]


def _named(labels: list[str]) -> str:
    if len(labels) == 1:
        return f"sensor {labels[0]}"
    return f"{len(labels)} sensors, {listed(labels, 8)}"
