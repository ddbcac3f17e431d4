"""The stream's state machine: batches of frames in, closed windows out.

The rules:

1. A window is named by sensor, boot and number. Its first frame opens it, under the profile that
   the frame's fingerprint selects at that moment. Frames with another capture time, mean or norm
   belong to another window, in another series (`identity.py`).
2. The first value to arrive for a row stands. A frame that brings no new row is a duplicate.
3. A window closes when all M rows are in; when no new row has come for `deadline_s`; when its
   sensor has more than its share of open windows, oldest first; or at shutdown.
4. A window with bits closes once. A later frame is a duplicate if the window was recent and whole,
   else late. Only a restart lifts that: a window that it cut goes on with the rows that it had.
5. A window of which no frame came is a gap. Once two frames from beyond it have come, and
   `deadline_s` has passed, it closes empty. One wild frame can therefore close nothing. If its
   frames do come later, it opens again, and its result supersedes the empty one.
6. Boots have no order, and a new one leaves the windows of the others alone.
7. When the table is full, a new sensor takes the place of a silent one, or is refused.
8. Each sensor's windows are numbered in the order in which they close.

`now` is the stream's time: when the frames arrived, or up to when all have been taken in.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from math import inf, isnan
from typing import NamedTuple

import numpy as np

from receiver.array_types import Int64Vector
from receiver.config.schema import Limits
from receiver.counters import DaemonCounters
from receiver.protocol.parser import Batch
from receiver.statuses import Verdict
from receiver.stream.admission import Admission
from receiver.stream.grouping import Group, KnownMatrix, group_frames
from receiver.stream.identity import Ending, name_of
from receiver.stream.pool import NO_SLOT, Filled, Pool
from receiver.stream.profiles import LoadedProfile
from receiver.stream.rejections import Rejections
from receiver.stream.sensor import SavedSensor, Sensor
from receiver.stream.sensor_table import SensorTable
from receiver.stream.window import ClosedBatch, Window

_CLOSE_AT_ONCE = 64  # Bounds the scratch memory of a decode.


class _GapCheck(NamedTuple):
    """When a sensor's gaps are next to be judged."""

    due: float
    profile: LoadedProfile  # Under which the gap's windows are announced


class _Completion(NamedTuple):
    """A window that became whole, with the message of its batch that made it so."""

    message: int
    pool: Pool
    slot: int


class Assembler:
    """Gathers frames into windows, and hands those out as they close."""

    def __init__(self, profiles: Iterable[LoadedProfile], limits: Limits) -> None:
        self.counters = DaemonCounters()  # The daemon's other parts count here too.
        self._rejections = Rejections(self.counters)
        self.sensor_table = SensorTable(limits, self.counters)
        self.sensors = self.sensor_table.sensors
        self.open_windows = 0
        self._limits = limits
        self._admission = Admission(self.sensor_table, self.counters)
        self._pools: dict[LoadedProfile, Pool] = {}
        self._gap_checks: dict[Sensor, _GapCheck] = {}
        self.use_profiles(profiles)

    def use_profiles(self, profiles: Iterable[LoadedProfile]) -> None:
        """New windows get these profiles. Open windows finish under the ones that they have."""
        self.profiles = {profile.sensing.fingerprint: profile for profile in profiles}
        for profile in self.profiles.values():
            if profile not in self._pools:
                self._pools[profile] = Pool(profile)
        self._retire_pools()

    @property
    def has_old_profiles(self) -> bool:
        return len(self._pools) > len(self.profiles)

    def restore(self, sensors: Iterable[SavedSensor], now: float) -> None:
        """Before the first frame. If the table cannot hold all, the first ones win."""
        for saved in sensors:
            sensor = self.sensors.get(saved.id)
            if sensor is None and not self.sensor_table.is_full:
                sensor = self.sensor_table.add(saved.id, now)
            if sensor is None:
                continue
            sensor.restore(saved, now, self.sensor_table.most_runs)
            if profile := self.profiles.get(saved.fingerprint):
                sensor.profile = profile.label
                self._watch_gaps(sensor, profile, now)

    def ingest(self, batch: Batch, now: float) -> list[ClosedBatch]:
        """Take in a parsed batch."""
        verdict_counts = self.counters.input_frames.counts
        groups, rejected = group_frames(batch, self._matrices, verdict_counts)
        if rejected:
            self._rejections.explain(batch, self.profiles)
        slot_of_group: dict[LoadedProfile, list[int]] = {}
        crowded = []
        for index, group in enumerate(map(Group._make, groups.tolist())):
            if window := self._route(group, now):
                if window.profile not in slot_of_group:
                    slot_of_group[window.profile] = [NO_SLOT] * len(groups)
                slot_of_group[window.profile][index] = window.slot
                if len(window.sensor.open) > self.sensor_table.most_open:
                    crowded.append(window.sensor)

        filled = {}
        for profile, slots in slot_of_group.items():
            pool = self._pools[profile]
            filled[pool] = pool.absorb(batch, slots, now, verdict_counts)
        closed: list[ClosedBatch] = []
        for pool, full in _in_order_of_arrival(filled):
            closed += self._close_many(pool, full, Ending.WHOLE)
        if self.open_windows > max(self._limits.open_windows, len(self.sensors)):
            crowded = list(self.sensors.values())  # Shares have shrunk since they filled them.
        if crowded:
            closed += self._close_excess(dict.fromkeys(crowded))
        return closed

    def expire(self, now: float) -> Iterator[ClosedBatch]:
        """Close whatever has run out of time. Call it often; what is not taken waits until then."""
        for pool in list(self._pools.values()):
            if pool.windows:
                idle = pool.idle_since(now - pool.profile.settings.deadline_s)
                yield from self._close_many(pool, idle, Ending.DEADLINE)
        for sensor in [each for each, check in self._gap_checks.items() if check.due <= now]:
            yield from self._settle_gaps(sensor, now)
        if self.has_old_profiles:
            self._retire_pools()

    def close_old_profiles(self) -> Iterator[ClosedBatch]:
        """Close the windows that still hold a profile from before the last reload."""
        for pool in list(self._pools.values()):
            if pool.profile not in self.profiles.values():
                self.counters.input_windows_closed_early.count += len(pool.windows)
                yield from self._close_many(pool, list(pool.windows), Ending.CROWDED_OUT)
        self._retire_pools()

    def finish(self) -> Iterator[ClosedBatch]:
        """Close everything, as at shutdown."""
        for pool in self._pools.values():
            yield from self._close_many(pool, list(pool.windows), Ending.DEADLINE)
        for sensor in list(self._gap_checks):
            yield from self._settle_gaps(sensor, inf)

    def _route(self, group: Group, now: float) -> Window | None:
        """The open window that a group of frames is for. If there is none, they are counted."""
        sensor = self.sensors.get(group.sensor)
        window = self._admission.open_window(sensor, group) if sensor and sensor.open else None
        if window is None:
            window = self._open(sensor, group, now)
            if window is None:
                return None
        elif window.profile.sensing.fingerprint != group.fingerprint:
            reason = "its window began with another matrix"
            self._rejections.reject(Verdict.MALFORMED, group, reason)
            return None
        if isnan(window.norm):
            window.mean = group.mean
            window.norm = group.norm
        if isnan(window.capture_time):
            window.capture_time = group.capture_time
        window.sensor.heard_at = now
        if window.run:
            window.run.frames += group.frames
        return window

    def _open(self, sensor: Sensor | None, group: Group, now: float) -> Window | None:
        profile = self.profiles.get(group.fingerprint)
        if profile is None:  # Known only for the sake of windows that were open at a reload
            self._rejections.reject_matrix(group, self.profiles)
            return None
        sensor = sensor or self.sensor_table.add(group.sensor, now)
        if sensor is None:
            reason = f"there are already {len(self.sensors)} sensors; raise limits.sensors"
            self._rejections.reject(Verdict.OVER_LIMIT, group, reason)
            return None
        window = self._admission.new_window(sensor, group, profile, now)
        if window is None:
            return None
        if sensor.ledger.has_gaps:
            self._watch_gaps(sensor, profile, now)
        sensor.is_heard = True
        sensor.profile = profile.label
        sensor.open[window.key] = window
        pool = self._pools[profile]
        pool.open(window)
        self.open_windows += 1
        if sensor.cut:
            _resume_if_cut(window, pool, now)
        return window

    def _close(self, pool: Pool, slots: Int64Vector, ending: Ending) -> ClosedBatch:
        windows, observations = pool.take(slots)
        self.open_windows -= len(windows)
        for window in windows:
            window.sensor.close(window, ending)
        return ClosedBatch(pool.profile, windows, observations)

    def _close_many(
        self, pool: Pool, slots: Int64Vector | list[int], ending: Ending
    ) -> Iterator[ClosedBatch]:
        for start in range(0, len(slots), _CLOSE_AT_ONCE):
            yield self._close(pool, np.asarray(slots[start : start + _CLOSE_AT_ONCE]), ending)

    def _close_excess(self, sensors: Iterable[Sensor]) -> Iterator[ClosedBatch]:
        excess: list[Window] = []
        for sensor in sensors:
            count = max(len(sensor.open) - self.sensor_table.most_open, 0)
            excess += islice(sensor.open.values(), count)  # The oldest come first.
        self.counters.input_windows_closed_early.count += len(excess)
        for profile, windows in groupby(excess, key=lambda window: window.profile):
            slots = [each.slot for each in windows]
            yield from self._close_many(self._pools[profile], slots, Ending.CROWDED_OUT)

    def _watch_gaps(self, sensor: Sensor, profile: LoadedProfile, now: float) -> None:
        check = self._gap_checks.get(sensor)
        if check is None or check.profile is not profile:
            due = check.due if check else now + profile.settings.deadline_s
            self._gap_checks[sensor] = _GapCheck(due, profile)

    def _settle_gaps(self, sensor: Sensor, now: float) -> Iterator[ClosedBatch]:
        profile = self._gap_checks[sensor].profile
        deadline_s = profile.settings.deadline_s
        most_runs = self.sensor_table.most_runs
        has_more = True
        while has_more:
            small_gaps, large_gaps, undecided, has_more = sensor.ledger.settle(now - deadline_s)
            missing = sum(sensor.missing.add(gap, most_runs) for gap in small_gaps + large_gaps)
            sensor.gap_windows += missing
            self.counters.input_gap_windows.count += missing
            for gap in small_gaps:
                sensor.announced.add(gap, most_runs)
            if undecided and not has_more:
                self._gap_checks[sensor] = _GapCheck(now + deadline_s / 2, profile)
            elif not has_more:
                del self._gap_checks[sensor]
            if small_gaps:
                yield _empty_windows(sensor, profile, small_gaps)

    def _retire_pools(self) -> None:
        current = set(self.profiles.values())
        self._pools = {
            key: pool for key, pool in self._pools.items() if pool.windows or key in current
        }
        known = [(each.sensing.fingerprint, each.sensing.measurements) for each in self._pools]
        self._matrices = np.array(known, KnownMatrix.dtype())


def _in_order_of_arrival(filled: dict[Pool, Filled]) -> list[tuple[Pool, Int64Vector]]:
    """The full slots, in stretches that belong to one pool."""
    if len(filled) == 1:
        return [(pool, each.slots) for pool, each in filled.items()]
    completions = [
        _Completion(message, pool, slot)
        for pool, (slots, messages) in filled.items()
        for slot, message in zip(slots.tolist(), messages.tolist(), strict=True)
    ]
    completions.sort(key=lambda each: each.message)
    stretches = groupby(completions, key=lambda each: each.pool)
    return [(pool, np.array([each.slot for each in stretch])) for pool, stretch in stretches]


def _resume_if_cut(window: Window, pool: Pool, now: float) -> None:
    saved = window.sensor.cut.pop(window.key, None)
    if (
        saved
        and saved.bits
        and saved.received
        and saved.fingerprint == pool.profile.sensing.fingerprint
    ):
        pool.resume(window, saved.bits, saved.received, now)
        window.capture_time, window.mean, window.norm = saved.stamp
        window.supersedes = True


def _empty_windows(sensor: Sensor, profile: LoadedProfile, gaps: list[range]) -> ClosedBatch:
    windows = []
    for gap in gaps:
        for key in gap:
            series, boot, number = name_of(key)
            window = Window(sensor, key, boot, number, profile, series)
            window.close()
            windows.append(window)
    nothing = np.zeros((len(windows), profile.codebook.signs.all_rows.size), np.uint64)
    return ClosedBatch(profile, windows, profile.engine.observe(nothing, nothing))
