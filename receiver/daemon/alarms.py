"""The alarms: for sensors in trouble, and for what no one sensor accounts for.

A sensor's alarm follows its state (`stream/health.py`). The others have no evidence that could end
them, so they last until their cause has stopped for a while.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from receiver.statuses import HARMLESS_VERDICTS, VERDICTS, Verdict
from receiver.stream.assembler import Assembler
from receiver.stream.health import IN_A_ROW, Assessment
from receiver.stream.sensor import Sensor, alarm_for

HOLD_S = 10.0

_RECURRING_S = 150.0  # After a longer pause, a trouble must have paused as long before.
_HARMLESS_SHARE = 0.1
_SHARE_OVER_S = 5
_LASTING_S = 2.0
# A link may cause these now and then. The others are never an accident, once they repeat.
_OCCASIONAL = (Verdict.MALFORMED, Verdict.BAD_CHECKSUM)
_REJECTIONS = [each for each in Verdict if VERDICTS[each] not in HARMLESS_VERDICTS]
_REFUSED = "connections are being refused"
_REFUSED_KEY = f"{_REFUSED}: a sender's key is not listed under security.senders; the log shows it"
_FAILED_HANDSHAKE = f"{_REFUSED}: a sender has the wrong server key, or CURVE is on one end only"
_FALLBACK = (
    "decoding cannot keep up, so HISTORY stands in, with larger errors; raise decoding.workers, or "
    "send fewer windows"
)
_DELAYED = (
    "results are late by more than decoding.max_wait_s, since decoding or the archive cannot "
    "keep up"
)


@dataclass
class _Episode:
    """Follows a counter, and says whether it has risen lately."""

    follows_slow_senders: bool = True
    count: int = 0
    rise: int = 0  # Since the episode began
    _began_at: float = -inf
    _rose_at: float = -inf
    _long_pause_s: float = 0.0  # The latest
    _hold_s: float = HOLD_S

    @property
    def is_lasting(self) -> bool:
        return self._rose_at - self._began_at >= _LASTING_S

    def is_on(self, count: int, now: float) -> bool:
        if count != self.count:
            pause_s = now - self._rose_at
            if pause_s >= HOLD_S:
                self._note_pause(pause_s, now)
            else:
                self._hold_s = HOLD_S
            self.rise += count - self.count
            self.count = count
            self._rose_at = now
        return now - self._rose_at < self._hold_s

    def _note_pause(self, pause_s: float, now: float) -> None:
        """A slow sender's trouble must not seem to end between two of its windows."""
        is_regular = pause_s / 2 < self._long_pause_s < 2 * pause_s
        self._long_pause_s = pause_s
        if self.follows_slow_senders and (pause_s < _RECURRING_S or is_regular):
            self._hold_s = 2 * pause_s
        else:
            self._hold_s = HOLD_S
            self._began_at = now
            self.rise = 0


class SignalAlarms:
    """Finds the alarms for sensors in trouble, rejected frames, refused senders and overload."""

    def __init__(self, assembler: Assembler) -> None:
        self._counters = assembler.counters
        self._of_no_sensor = assembler.rejections.of_no_sensor
        self._rejections = {verdict: _Episode() for verdict in _REJECTIONS}
        self._refused_keys = _Episode()
        self._failed_handshakes = _Episode()
        self._fallbacks = _Episode(follows_slow_senders=False)
        self._delays = _Episode(follows_slow_senders=False)
        # The counts of frames at each of the latest reviews
        self._frames = deque([self._counters.input_frames.counts.copy()], _SHARE_OVER_S + 1)

    def review(self, sensors: Mapping[Sensor, Assessment], now: float) -> list[str]:
        """Call it once a second."""
        alarms = _troubled_sensors(sensors)
        for start, alarm in self._rejected_frames(now).items():
            if not any(each.startswith(start) for each in alarms):
                alarms.append(alarm)
        counters = self._counters
        if self._refused_keys.is_on(counters.input_refused_keys.count, now):
            alarms.append(_REFUSED_KEY)
        if self._failed_handshakes.is_on(counters.input_failed_handshakes.count, now):
            alarms.append(_FAILED_HANDSHAKE)
        for episode, counter, alarm in (
            (self._fallbacks, counters.output_fallback_windows, _FALLBACK),
            (self._delays, counters.output_delayed_windows, _DELAYED),
        ):
            if episode.is_on(counter.count, now) and episode.is_lasting:
                alarms.append(alarm)
        return alarms

    def _rejected_frames(self, now: float) -> dict[str, str]:
        """By their first words."""
        frames = self._counters.input_frames.counts.copy()
        self._frames.append(frames)
        lately = frames - self._frames[0]
        alarms = {}
        for verdict, episode in self._rejections.items():
            is_occasional = verdict in _OCCASIONAL
            count = frames[verdict] if is_occasional else self._of_no_sensor[verdict]
            if not episode.is_on(int(count), now):
                continue
            is_repeated = episode.rise >= IN_A_ROW
            if is_occasional:
                is_repeated = is_repeated and lately[verdict] > _HARMLESS_SHARE * lately.sum()
            if is_repeated or not frames[Verdict.USED]:
                start = f"frames are being rejected as {VERDICTS[verdict]}: "
                alarms[start] = start + self._counters.input_frames.examples[VERDICTS[verdict]]
        return alarms


def _troubled_sensors(sensors: Mapping[Sensor, Assessment]) -> list[str]:
    """One alarm for each kind of trouble."""
    alike: dict[tuple[str, str], list[Sensor]] = {}
    for sensor, found in sensors.items():
        if found.trouble:
            alike.setdefault((found.trouble, found.kind), []).append(sensor)
    return [alarm_for(each, sensors[each[0]]) for each in alike.values()]
