"""The table of sensors: who has a place in it, who is expected, and what each one's share is."""

from collections.abc import Mapping

from receiver.config.schema import Limits, SensorSettings
from receiver.counters import DaemonCounters
from receiver.ranges import TEST_SENSORS
from receiver.stream.sensor import UNDESCRIBED, Sensor

_REVIEW_S = 1.0
# How many runs the ledgers may keep between them, and the least and the most for each
_RUNS_IN_ALL = 32768
_LEAST_RUNS = 8
_MOST_RUNS = 1024


class SensorTable:
    """The sensors that the stream knows, up to `limits.sensors`.

    A silent sensor keeps its place, and so stays reported, until a new one needs it.
    """

    def __init__(self, limits: Limits, counters: DaemonCounters) -> None:
        self.sensors: dict[int, Sensor] = {}
        self._counters = counters
        self._limits = limits
        self._described: Mapping[int, SensorSettings] | None = None
        self._evictable: list[Sensor] = []  # The first to go is last.
        self._reviewed_at = -_REVIEW_S
        self._set_shares()

    def describe(self, described: Mapping[int, SensorSettings] | None, now: float) -> None:
        """Apply the `sensors` section. Without one, every sensor that was heard is expected."""
        self._described = described
        for sensor in list(self.sensors.values()):
            if sensor.is_heard or sensor.ledger.runs or self._is_expected(sensor.id):
                self._apply_description(sensor)
            else:  # It was here only because it was expected.
                del self.sensors[sensor.id]
        for sensor_id in described or ():
            if self._is_expected(sensor_id) and sensor_id not in self.sensors:
                self._add(sensor_id, now)
        self._evictable = []
        self._set_shares()

    def add(self, sensor_id: int, now: float) -> Sensor | None:
        """None if the table is full, and no sensor can be evicted."""
        if self.is_full and not self._evict_one(now):
            return None
        return self._add(sensor_id, now)

    @property
    def is_full(self) -> bool:
        return len(self.sensors) >= self._limits.sensors

    def _add(self, sensor_id: int, now: float) -> Sensor:
        sensor = Sensor(sensor_id, now)
        self._apply_description(sensor)
        self.sensors[sensor_id] = sensor
        self._set_shares()
        return sensor

    def _apply_description(self, sensor: Sensor) -> None:
        if self._described is None:
            sensor.described = UNDESCRIBED
            sensor.is_watched = sensor.id not in TEST_SENSORS
        else:
            sensor.described = self._described.get(sensor.id, UNDESCRIBED)
            sensor.is_watched = sensor.described.expected

    def _is_expected(self, sensor_id: int) -> bool:
        return (self._described or {}).get(sensor_id, UNDESCRIBED).expected

    def _evict_one(self, now: float) -> bool:
        if not self._evictable and abs(now - self._reviewed_at) >= _REVIEW_S:
            self._reviewed_at = now  # A flood of new ids must not cause a search each.
            found = [each for each in self.sensors.values() if self._can_be_evicted(each, now)]
            self._evictable = sorted(found, key=lambda each: (not each.is_watched, -each.heard_at))
        while self._evictable:
            sensor = self._evictable.pop()
            if self._can_be_evicted(sensor, now):
                del self.sensors[sensor.id]
                self._counters.input_forgotten_sensors.count += sensor.is_watched
                return True
        return False

    def _can_be_evicted(self, sensor: Sensor, now: float) -> bool:
        is_absent = not sensor.is_heard or now - sensor.heard_at > self._limits.silence_s
        return is_absent and not sensor.open and not sensor.described.expected

    def _set_shares(self) -> None:
        """Equal shares, so that no sensor can take the share of another."""
        sensors = max(len(self.sensors), 1)
        limits = self._limits
        self.most_open = min(max(limits.open_windows // sensors, 1), limits.open_windows_per_sensor)
        self.most_runs = min(max(_RUNS_IN_ALL // sensors, _LEAST_RUNS), _MOST_RUNS)
