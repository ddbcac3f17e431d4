"""The stream's state machine: batches of frames in, closed windows out.

The rules:

1. A window is named by sensor, boot, series and number. Its first frame opens it, under the profile
   that the frame's fingerprint selects at that moment. `admission.py` finds the series.
2. The first value to arrive for a row stands. A frame that brings no new row is a duplicate.
3. A window closes when all M rows are in; when no new row has come for `deadline_s`; when its
   sensor has more than its share of open windows, oldest first; or at shutdown.
4. A later frame opens an incomplete window again, with the rows that it had. It is published again
   only if it then has more. `ledger.py` has the table of states.
5. A window of which no frame came is a gap. Once two frames from beyond it have come, and
   `deadline_s` has passed, it closes empty. One wild frame can therefore close nothing.
6. Boots have no order, and a new one leaves the windows of the others alone.
7. When the table is full, a new sensor takes the place of a silent one, or is refused.
8. Each sensor's results are numbered in the order in which their windows close.

`now` is the stream's time: when the frames arrived, or up to when all have been taken in.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice
from math import inf, isnan
from typing import NamedTuple

import numpy as np

from receiver.array_types import Int64Vector, UInt8Vector
from receiver.config.schema import Limits
from receiver.counters import DaemonCounters
from receiver.protocol.parser import Batch
from receiver.recovery.records import Observations
from receiver.statuses import Verdict
from receiver.stream.admission import Admission
from receiver.stream.grouping import Group, Grouped, KnownMatrix, group_frames
from receiver.stream.identity import name_of
from receiver.stream.pool import NO_SLOT, Filled, Pool
from receiver.stream.profiles import LoadedProfile
from receiver.stream.rejections import Rejections
from receiver.stream.sensor import Sensor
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
        self.sensor_table = SensorTable(limits, self.counters)
        self.rejections = Rejections(self.counters, self.sensor_table)
        self.sensors = self.sensor_table.sensors
        self.open_windows = 0
        self.now = 0.0  # The latest time that it was given
        self._limits = limits
        self._shares = self.sensor_table.shares
        self._admission = Admission(self.counters, self.rejections)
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

    def resume(self, now: float) -> None:
        """Before the first frame, once the table of sensors has been restored."""
        self.now = now
        for sensor in self.sensors.values():
            sensor.ledger.start_anew_at(now)
            if profile := self.profiles.get(sensor.fingerprint):
                sensor.profile = profile.label
                self._watch_gaps(sensor, profile, now)

    def ingest(self, batch: Batch, now: float) -> list[ClosedBatch]:
        """Take in a parsed batch."""
        self.now = now
        closed: list[ClosedBatch] = []
        while True:
            grouped = Grouped(
                *group_frames(batch, self._matrices, self.counters.input_frames.counts)
            )
            if grouped.messages == len(batch.envelopes):
                return closed + self._ingest_groups(batch, grouped)
            closed += self._ingest_groups(batch.first(grouped.messages), grouped)
            batch = batch.after(grouped.messages)

    def expire(self, now: float) -> Iterator[ClosedBatch]:
        """Close whatever has run out of time. Call it often; what is not taken waits until then."""
        self.now = now
        for pool in list(self._pools.values()):
            if pool.windows:
                idle = pool.idle_since(now - pool.profile.settings.deadline_s)
                yield from self._close(pool, idle)
        for sensor in [each for each, check in self._gap_checks.items() if check.due <= now]:
            yield from self._settle_gaps(sensor, now)
        if self.has_old_profiles:
            self._retire_pools()

    def close_old_profiles(self) -> Iterator[ClosedBatch]:
        """Close the windows that still hold a profile from before the last reload."""
        for pool in list(self._pools.values()):
            if pool.profile not in self.profiles.values():
                self.counters.input_windows_closed_early.count += len(pool.windows)
                yield from self._close(pool, list(pool.windows))
        self._retire_pools()

    def finish(self) -> Iterator[ClosedBatch]:
        """Close everything, as at shutdown."""
        for pool in self._pools.values():
            yield from self._close(pool, list(pool.windows))
        for sensor in list(self._gap_checks):
            yield from self._settle_gaps(sensor, inf)

    def _ingest_groups(self, batch: Batch, grouped: Grouped) -> list[ClosedBatch]:
        slot_of_group: dict[LoadedProfile, list[int]] = {}
        crowded = []
        for index, group in enumerate(map(Group._make, grouped.groups.tolist())):
            if window := self._route(group, batch.data):
                if window.profile not in slot_of_group:
                    slot_of_group[window.profile] = [NO_SLOT] * len(grouped.groups)
                slot_of_group[window.profile][index] = window.slot
                if window.sensor.ledger.open_count > self._shares.open_windows:
                    crowded.append(window.sensor)
        if grouped.rejected:
            self.rejections.explain(batch, self.profiles, self.now)

        filled = {}
        for profile, slots in slot_of_group.items():
            pool = self._pools[profile]
            filled[pool] = pool.absorb(batch, slots, self.now, self.counters.input_frames.counts)
        closed: list[ClosedBatch] = []
        for pool, full in _in_order_of_arrival(filled):
            # An odd window waits for more evidence, even if it is whole.
            named = [slot for slot in full.tolist() if pool.windows[slot].key is not None]
            closed += self._close(pool, named)
        if self.open_windows > max(self._limits.open_windows, len(self.sensors)):
            crowded = list(self.sensors.values())  # Shares have shrunk since they filled them.
        if crowded:
            closed += self._close_excess(dict.fromkeys(crowded))
        return closed

    def _route(self, group: Group, data: UInt8Vector) -> Window | None:
        """The open window that a group of frames is for. If there is none, they are counted."""
        sensor = self.sensors.get(group.sensor)
        window = None
        if sensor and (sensor.ledger.open or sensor.ledger.odd):
            window = self._admission.open_window(sensor.ledger, group)
        if window is None:
            window = self._open(sensor, group, data)
            if window is None:
                return None
        elif window.profile.sensing.fingerprint != group.fingerprint:
            reason = "its window began with another matrix"
            self.rejections.reject(Verdict.MALFORMED, group, reason)
            return None
        if isnan(window.norm):
            window.mean = group.mean
            window.norm = group.norm
        if isnan(window.capture_time) or group.capture_time < window.capture_time:
            window.capture_time = group.capture_time
        if not group.is_one_frame or group.first_row != window.first_row:
            window.is_one_frame = False
        if window.key is None:
            self._admission.weigh_odd(window, self.now)
        if window.run:
            window.run.frames += group.frames
        sensor = window.sensor
        if sensor.ledger.runs.has_gaps:
            self._watch_gaps(sensor, window.profile, self.now)
        if window.key is not None and not window.supersedes:  # The others may come to nothing.
            sensor.health.heard_at = self.now
        if sensor.health.streaks:
            sensor.health.note_usable()
        return window

    def _open(self, sensor: Sensor | None, group: Group, data: UInt8Vector) -> Window | None:
        profile = self.profiles.get(group.fingerprint)
        if profile is None:  # Known only for the sake of windows that were open at a reload
            self.rejections.reject_matrix(group, self.profiles)
            return None
        sensor = sensor or self.sensor_table.add(group.sensor, self.now)
        if sensor is None:
            reason = f"there are already {len(self.sensors)} sensors; raise limits.sensors"
            self.rejections.reject(Verdict.OVER_LIMIT, group, reason)
            return None
        window = self._admission.new_window(sensor, group, data, profile, self.now)
        if window is None:
            return None
        sensor.is_heard = True
        sensor.profile = profile.label
        sensor.fingerprint = group.fingerprint
        pool = self._pools[profile]
        pool.open(window)
        self.open_windows += 1
        if (
            window.supersedes
            and window.key is not None
            and (rows := sensor.ledger.rows(window.key))
        ):
            assert rows.received
            pool.resume(window, rows.bits, rows.received, self.now)
            window.capture_time, window.mean, window.norm = rows.stamp
        return window

    def _close(self, pool: Pool, slots: list[int]) -> Iterator[ClosedBatch]:
        """Gives the windows that have something to publish."""
        for start in range(0, len(slots), _CLOSE_AT_ONCE):
            windows, observations = pool.take(np.array(slots[start : start + _CLOSE_AT_ONCE]))
            self.open_windows -= len(windows)
            kept = [row for row, each in enumerate(windows) if self._enter(each, observations, row)]
            if len(kept) == len(windows):
                yield ClosedBatch(pool.profile, windows, observations)
            elif kept:
                windows = [windows[row] for row in kept]
                yield ClosedBatch(pool.profile, windows, observations.only(kept))

    def _enter(self, window: Window, observations: Observations, row: int) -> bool:
        """Enter a window that closes in its ledger. Returns whether it is to be published."""
        ledger = window.sensor.ledger
        if window.key is None:
            self._admission.adopt_or_count(window, self.now)
            if ledger.runs.has_gaps:
                self._watch_gaps(window.sensor, window.profile, self.now)
        is_whole = window.bit_count == window.profile.settings.measurements
        received = None if is_whole else observations.received[row].tobytes()
        if not ledger.close(window, observations.bits[row].tobytes(), received):
            return False
        if window.supersedes:
            window.sensor.health.heard_at = self.now
        window.close()
        return True

    def _close_excess(self, sensors: Iterable[Sensor]) -> Iterator[ClosedBatch]:
        excess: list[Window] = []
        for sensor in sensors:
            ledger = sensor.ledger
            count = max(ledger.open_count - self._shares.open_windows, 0)
            excess += islice(chain(ledger.odd, ledger.open.values()), count)  # Oldest first
        self.counters.input_windows_closed_early.count += len(excess)
        for profile, windows in groupby(excess, key=lambda window: window.profile):
            yield from self._close(self._pools[profile], [each.slot for each in windows])

    def _watch_gaps(self, sensor: Sensor, profile: LoadedProfile, now: float) -> None:
        check = self._gap_checks.get(sensor)
        if check is None or check.profile is not profile:
            due = check.due if check else now + profile.settings.deadline_s
            self._gap_checks[sensor] = _GapCheck(due, profile)

    def _settle_gaps(self, sensor: Sensor, now: float) -> Iterator[ClosedBatch]:
        profile = self._gap_checks[sensor].profile
        deadline_s = profile.settings.deadline_s
        while True:
            gaps = sensor.ledger.settle_gaps(now - deadline_s)
            sensor.gap_windows += gaps.newly_missing
            self.counters.input_gap_windows.count += gaps.newly_missing
            if gaps.undecided and not gaps.has_more:
                self._gap_checks[sensor] = _GapCheck(now + deadline_s / 2, profile)
            elif not gaps.has_more:
                del self._gap_checks[sensor]
            if gaps.announced:
                yield _empty_windows(sensor, profile, gaps.announced)
            if not gaps.has_more:
                return

    def _retire_pools(self) -> None:
        current = set(self.profiles.values())
        self._pools = {
            key: pool for key, pool in self._pools.items() if pool.windows or key in current
        }
        known = [
            (each.sensing.fingerprint, each.sensing.measurements, each.settings.deadline_s)
            for each in self._pools
        ]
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
