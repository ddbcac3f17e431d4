"""The table of sensors: who has a place in it, and who is expected."""

from collections.abc import Mapping

from receiver.config.schema import Limits, SensorSettings
from receiver.counters import DaemonCounters
from receiver.ranges import TEST_SENSORS
from receiver.stream.health import Assessment, Health
from receiver.stream.ledger import Ledger
from receiver.stream.sensor import UNDESCRIBED, Sensor
from receiver.stream.shares import Shares

_REVIEW_S = 1.0
_MOST_STRANGERS = 256


class SensorTable:
    """The sensors that the stream knows, up to `limits.sensors`.

    A silent sensor keeps its place, and so stays reported, until a new one needs it.
    """

    def __init__(self, limits: Limits, counters: DaemonCounters) -> None:
        self.sensors: dict[int, Sensor] = {}
        self.shares = Shares(limits)
        self._counters = counters
        self._limits = limits
        self._described: Mapping[int, SensorSettings] | None = None
        self._evictable: list[Sensor] = []  # The first to go is last.
        self._strangers: list[Sensor] = []  # Added for their rejected frames, oldest first
        self._reviewed_at = -_REVIEW_S

    def describe(self, described: Mapping[int, SensorSettings] | None, now: float) -> None:
        """Apply the `sensors` section. Without one, every sensor that was heard is expected."""
        self._described = described
        for sensor in list(self.sensors.values()):
            was_watched = sensor.is_watched
            self._apply_description(sensor)
            if was_watched and not sensor.is_watched:  # It is retired, and so are its troubles.
                sensor.health.streaks.clear()
                if sensor.is_stranger:
                    del self.sensors[sensor.id]
        for sensor_id, settings in (described or {}).items():
            if settings.expected and sensor_id not in self.sensors:
                self._add(sensor_id, now)
        self._evictable = []
        self._divide_shares()

    def add(self, sensor_id: int, now: float) -> Sensor | None:
        """None if the table is full, and no sensor can be evicted."""
        if self.is_full and not self._evict_one(now):
            return None
        return self._add(sensor_id, now)

    def add_stranger(self, sensor_id: int, now: float) -> Sensor | None:
        """One whose frames are rejected. Such ids may be wild, so they displace only each other."""
        if len(self._strangers) >= _MOST_STRANGERS:
            oldest = self._strangers.pop(0)
            is_listed = self.sensors.get(oldest.id) is oldest
            if is_listed and oldest.is_stranger and not oldest.described.expected:
                del self.sensors[oldest.id]
        if self.is_full:
            return None
        self._strangers.append(self._add(sensor_id, now))
        return self._strangers[-1]

    def assess(self, now: float) -> dict[Sensor, Assessment]:
        return {sensor: sensor.assess(now) for sensor in self.sensors.values()}

    @property
    def is_full(self) -> bool:
        return len(self.sensors) >= self._limits.sensors

    def _add(self, sensor_id: int, now: float) -> Sensor:
        sensor = Sensor(sensor_id, Ledger(self.shares), Health(now))
        self._apply_description(sensor)
        self.sensors[sensor_id] = sensor
        self._divide_shares()
        return sensor

    def _apply_description(self, sensor: Sensor) -> None:
        sensor.described = (self._described or {}).get(sensor.id, UNDESCRIBED)
        sensor.silence_s = sensor.described.silence_s or self._limits.silence_s
        sensor.is_watched_once_heard = self._described is None and sensor.id not in TEST_SENSORS

    def _evict_one(self, now: float) -> bool:
        if not self._evictable and abs(now - self._reviewed_at) >= _REVIEW_S:
            self._reviewed_at = now  # A flood of new ids must not cause a search each.
            found = [each for each in self.sensors.values() if _can_be_evicted(each, now)]
            found.sort(key=lambda each: (not each.is_watched, -each.health.heard_at))
            self._evictable = found
        while self._evictable:
            sensor = self._evictable.pop()
            if self.sensors.get(sensor.id) is sensor and _can_be_evicted(sensor, now):
                del self.sensors[sensor.id]
                self._counters.input_forgotten_sensors.count += sensor.is_watched
                return True
        return False

    def _divide_shares(self) -> None:
        shares = self.shares
        before = shares.stamps, shares.incomplete_windows
        shares.divide_among(max(len(self.sensors), 1))
        if (shares.stamps, shares.incomplete_windows) < before:
            for sensor in self.sensors.values():
                sensor.ledger.shrink()


def _can_be_evicted(sensor: Sensor, now: float) -> bool:
    is_absent = not sensor.is_heard or now - sensor.health.heard_at > sensor.silence_s
    return is_absent and not sensor.ledger.open_count and not sensor.described.expected
