"""Finds the window that a group of frames is for, or opens one, or refuses the group."""

from receiver.counters import DaemonCounters
from receiver.stream.grouping import Group
from receiver.stream.identity import name_of
from receiver.stream.profiles import LoadedProfile
from receiver.stream.rejections import Rejections
from receiver.stream.sensor import Sensor
from receiver.stream.sensor_table import SensorTable
from receiver.stream.window import Window

REPEATED = "repeated"  # Why a sensor gives no signal, if it sends only windows that have closed

_OVERLAP_S = 3.0  # After a reboot, the old boot's last frames may still be on their way.


class Admission:
    """Decides which window a group of frames belongs to, and whether it may still open."""

    def __init__(self, sensor_table: SensorTable, counters: DaemonCounters) -> None:
        self._sensor_table = sensor_table
        self._counters = counters
        self._rejections = Rejections(counters)

    def open_window(self, sensor: Sensor, group: Group) -> Window | None:
        """The one that is open under this name, and has this stamp."""
        for key in sensor.keys_for(group.boot, group.window):
            window = sensor.open.get(key)
            if window and not sensor.contradiction(key, group):
                return window
        return None

    def new_window(
        self, sensor: Sensor, group: Group, profile: LoadedProfile, now: float
    ) -> Window | None:
        """For a group that has no open window. None if its window has closed for good."""
        most_runs = self._sensor_table.most_runs
        key = self._free_key(sensor, group)
        if not sensor.is_heard:
            sensor.forget_past_if_restarted(key)
        window = Window(sensor, key, group.boot, group.window, profile, name_of(key).series)
        window.run = sensor.ledger.admit(key, now, most_runs)
        if window.run is None:
            window.supersedes = sensor.announced.take(key, most_runs)
            # With no stamps, a repeat looks like a reboot that kept its boot id. So take it.
            is_from_before = sensor.before_restart.take(key, most_runs)
            if not (window.supersedes or is_from_before):
                has_sent_nothing_new = now - sensor.heard_at > profile.settings.deadline_s
                self._refuse(sensor, key, group, has_sent_nothing_new)
                return None
        if sensor.missing.take(key, most_runs):
            self._counters.input_recovered_windows.count += 1
        if group.boot != sensor.boot and sensor.change_boot(group.boot, now) > _OVERLAP_S:
            sign = f"the boots {sensor.previous_boot} and {sensor.boot} send side by side"
            self._rejections.note_conflict(group, sign)
        return window

    def _free_key(self, sensor: Sensor, group: Group) -> int:
        """In the first series that holds no other window of this name."""
        differs = None
        for key in sensor.keys_for(group.boot, group.window):
            if not (contradiction := sensor.contradiction(key, group)):
                break
            differs = contradiction
        else:
            key = sensor.begin_series(group.boot, group.window)
        if differs:
            self._rejections.note_conflict(group, f"it came again with another {differs}")
        return key

    def _refuse(self, sensor: Sensor, key: int, group: Group, has_sent_nothing_new: bool) -> None:
        ending = sensor.closed[name_of(key).series].ending(key, group.window)
        self._rejections.reject_closed(group, ending)
        if has_sent_nothing_new and key != sensor.refused_key:
            sensor.fail(REPEATED)
        sensor.refused_key = key
