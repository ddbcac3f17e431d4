"""The stream's state machine: batches of frames in, closed windows out.

The rules:

1. A window is named by sensor, boot and number. Its first frame opens it, under the profile that
   the frame's fingerprint selects at that moment.
2. The first value to arrive for a row stands. A frame that brings no new row is a duplicate.
3. A window closes when all M rows are in; when no new row has come for `deadline_s`; when its
   sensor has more than its share of open windows, oldest first; or at shutdown.
4. A window closes once. A later frame is a duplicate if the window was recent and whole, else late.
5. A window of which no frame came is a gap. Once two frames from beyond it have come, and
   `deadline_s` has passed, it closes empty. One wild frame can therefore close nothing.
6. Boots have no order, and a new one leaves the windows of the others alone.
7. A new sensor is refused while the table is full; a full table forgets its silent sensors.
8. Each sensor's windows are numbered in the order in which they close.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from math import inf, isnan

import numpy as np

from receiver.array_types import Int64Vector
from receiver.config.schema import Limits
from receiver.protocol.parser import Batch
from receiver.protocol.verdicts import Verdict
from receiver.stream.accounts import Accounts
from receiver.stream.grouping import Group, KnownMatrix, group_frames
from receiver.stream.ledger import BOOT_SHIFT
from receiver.stream.pool import NO_SLOT, Pool
from receiver.stream.profiles import LoadedProfile
from receiver.stream.tracked import RECENT_WINDOWS, Closed, Sensor, Window

_CLOSE_AT_ONCE = 64  # Bounds the scratch memory of a decode.
# How many runs the ledgers may keep between them, and the least and the most for each
_RUNS_IN_ALL = 32768
_LEAST_RUNS = 8
_MOST_RUNS = 1024


class Assembler:
    def __init__(self, profiles: Iterable[LoadedProfile], limits: Limits) -> None:
        self.accounts = Accounts()
        self.sensors: dict[int, Sensor] = {}
        self.open_windows = 0
        self._limits = limits
        self._pools: dict[LoadedProfile, Pool] = {}
        self._gap_checks: dict[Sensor, float] = {}  # When each is due
        self._divide_room()
        self.use_profiles(profiles)

    def use_profiles(self, profiles: Iterable[LoadedProfile]) -> None:
        """New windows get these profiles. Open windows finish under the ones that they have."""
        self.profiles = {profile.sensing.fingerprint: profile for profile in profiles}
        for profile in self.profiles.values():
            if profile not in self._pools:
                self._pools[profile] = Pool(profile)
        self._retire_pools()

    def ingest(self, batch: Batch, now: float) -> list[Closed]:
        """Take in a parsed batch."""
        groups, rejected = group_frames(batch, self._matrices, self.accounts.frames)
        if rejected:
            self.accounts.explain(batch, self.profiles)
        slot_of_group: dict[LoadedProfile, list[int]] = {}
        crowded = []
        for index, group in enumerate(map(Group._make, groups.tolist())):
            if window := self._route(group, now):
                if window.profile not in slot_of_group:
                    slot_of_group[window.profile] = [NO_SLOT] * len(groups)
                slot_of_group[window.profile][index] = window.slot
                if len(window.sensor.open) > self._share:
                    crowded.append(window.sensor)

        closed: list[Closed] = []
        for profile, slots in slot_of_group.items():
            pool = self._pools[profile]
            full = pool.absorb(batch, slots, now, self.accounts.frames)
            closed += self._close_many(pool, full, now)
        if self.open_windows > max(self._limits.open_windows, len(self.sensors)):
            crowded = list(self.sensors.values())  # Shares have shrunk since they filled them.
        if crowded:
            closed += self._close_excess(dict.fromkeys(crowded), now)
        return closed

    def expire(self, now: float) -> Iterator[Closed]:
        """Close whatever has run out of time. Call it often, and exhaust it."""
        for pool in list(self._pools.values()):
            if pool.windows:
                idle = pool.idle_since(now - pool.profile.settings.deadline_s)
                yield from self._close_many(pool, idle, now)
        for sensor in [each for each, due in self._gap_checks.items() if due <= now]:
            yield from self._settle_gaps(sensor, now - sensor.profile.settings.deadline_s, now)
        if len(self._pools) > len(self.profiles):
            self._retire_pools()
        if len(self.sensors) >= self._limits.sensors:
            self._forget_silent_sensors(now)

    def finish(self, now: float) -> Iterator[Closed]:
        """Close everything, as at shutdown."""
        for pool in self._pools.values():
            yield from self._close_many(pool, list(pool.windows), now)
        for sensor in list(self._gap_checks):
            yield from self._settle_gaps(sensor, inf, now)

    def _route(self, group: Group, now: float) -> Window | None:
        """The open window that a group of frames is for. If there is none, they are counted."""
        key = group.boot << BOOT_SHIFT | group.window
        sensor = self.sensors.get(group.sensor)
        window = sensor.open.get(key) if sensor else None
        if window is None:
            window = self._open(sensor, key, group, now)
            if window is None:
                return None
        elif window.profile.sensing.fingerprint != group.fingerprint:
            self.accounts.reject(Verdict.MALFORMED, group, "its window began with another matrix")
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

    def _open(self, sensor: Sensor | None, key: int, group: Group, now: float) -> Window | None:
        profile = self.profiles.get(group.fingerprint)
        if profile is None:  # Known only for the sake of windows that were open at a reload
            self.accounts.reject_matrix(group, self.profiles)
            return None
        if sensor is None:
            if len(self.sensors) >= self._limits.sensors:
                reason = f"there are already {len(self.sensors)} sensors (limits.sensors)"
                self.accounts.reject(Verdict.OVER_LIMIT, group, reason)
                return None
            sensor = Sensor(group.sensor, profile, now)
            self.sensors[sensor.id] = sensor
            self._divide_room()
        run = sensor.ledger.admit(key, now, self._most_runs)
        if run is None:
            was_whole = sensor.recent_whole[group.window % RECENT_WINDOWS] == hash(key)
            reason = "it has closed; if a sensor reboots, it must change its boot id"
            self.accounts.reject(Verdict.DUPLICATE if was_whole else Verdict.LATE, group, reason)
            return None
        if sensor.ledger.has_gaps and sensor not in self._gap_checks:
            self._gap_checks[sensor] = now + profile.settings.deadline_s
        window = Window(sensor, key, group.boot, group.window, profile)
        window.run = run
        sensor.profile = profile
        sensor.open[key] = window
        self._pools[profile].open(window)
        self.open_windows += 1
        return window

    def _close(self, pool: Pool, slots: Int64Vector, now: float) -> Closed:
        windows, observations = pool.take(slots)
        self.open_windows -= len(windows)
        measurements = pool.profile.settings.measurements
        for window in windows:
            sensor = window.sensor
            del sensor.open[window.key]
            if window.bit_count == measurements:
                sensor.recent_whole[window.number % RECENT_WINDOWS] = hash(window.key)
            window.close(now)
        return Closed(pool.profile, windows, observations)

    def _close_many(
        self, pool: Pool, slots: Int64Vector | list[int], now: float
    ) -> Iterator[Closed]:
        for start in range(0, len(slots), _CLOSE_AT_ONCE):
            yield self._close(pool, np.asarray(slots[start : start + _CLOSE_AT_ONCE]), now)

    def _close_excess(self, sensors: Iterable[Sensor], now: float) -> Iterator[Closed]:
        excess = []
        for sensor in sensors:
            oldest_first = iter(sensor.open.values())
            excess += [next(oldest_first) for _ in range(len(sensor.open) - self._share)]
        self.accounts.windows_closed_early += len(excess)
        for profile, windows in groupby(excess, key=lambda window: window.profile):
            yield from self._close_many(self._pools[profile], [each.slot for each in windows], now)

    def _settle_gaps(self, sensor: Sensor, older_than: float, now: float) -> Iterator[Closed]:
        missing, keys, undecided = sensor.ledger.settle(older_than)
        sensor.gap_windows += missing
        self.accounts.gap_windows += missing
        profile = sensor.profile
        if undecided:
            self._gap_checks[sensor] = now + profile.settings.deadline_s / 2
        else:
            del self._gap_checks[sensor]
        windows = []
        for key in keys:
            boot, number = divmod(key, 1 << BOOT_SHIFT)
            window = Window(sensor, key, boot, number, profile)
            window.close(now)
            windows.append(window)
        if windows:
            nothing = np.zeros((len(windows), profile.codebook.signs.all_rows.size), np.uint64)
            yield Closed(profile, windows, profile.engine.observe(nothing, nothing))

    def _divide_room(self) -> None:
        """Equal shares, so that no sensor can take the room of another."""
        sensors = max(len(self.sensors), 1)
        limits = self._limits
        self._share = min(max(limits.open_windows // sensors, 1), limits.open_windows_per_sensor)
        self._most_runs = min(max(_RUNS_IN_ALL // sensors, _LEAST_RUNS), _MOST_RUNS)

    def _retire_pools(self) -> None:
        current = set(self.profiles.values())
        self._pools = {
            key: pool for key, pool in self._pools.items() if pool.windows or key in current
        }
        known = [(each.sensing.fingerprint, each.sensing.measurements) for each in self._pools]
        self._matrices = np.array(known, KnownMatrix.dtype())

    def _forget_silent_sensors(self, now: float) -> None:
        since = now - self._limits.silence_s
        for sensor in list(self.sensors.values()):
            if sensor.heard_at < since and not sensor.open and sensor not in self._gap_checks:
                del self.sensors[sensor.id]
        self._divide_room()
