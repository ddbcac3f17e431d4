"""Counts the frames that the stream refuses, says why, and enters that in sensors' health."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from receiver.counters import DaemonCounters
from receiver.protocol.frame import VERSION
from receiver.protocol.parser import Batch
from receiver.statuses import VERDICTS, Verdict
from receiver.stream.grouping import Group
from receiver.stream.health import REJECTED
from receiver.stream.ledger import State
from receiver.stream.profiles import LoadedProfile
from receiver.stream.sensor import Sensor
from receiver.stream.sensor_table import SensorTable
from receiver.stream.window import Window

_FAULTS = {
    Verdict.MALFORMED: "not one part with a valid magic, length, flags, rows, mean and norm",
    Verdict.BAD_CHECKSUM: "its header does not match its CRC-32",
    Verdict.UNKNOWN_VERSION: f"this receiver reads frames of version {VERSION}",
    Verdict.OVER_LIMIT: "larger than limits.frame_bytes",
}
_EXPIRED = (
    "it was published with bits missing, too long ago to be finished; if its frames come further "
    "apart than the profile's deadline_s, raise that"
)
_CLAIMS_BELIEVED = 3
_MOST_CLAIMS = 1024


class _Claim(NamedTuple):
    """What the latest headers that failed their checksum say of one sensor."""

    boot: int
    window: int
    in_a_row: int


class Rejections:
    """Enters refused frames and conflicting windows in the counters, each with its reason."""

    def __init__(self, counters: DaemonCounters, sensor_table: SensorTable) -> None:
        # How many of each verdict no sensor's health accounts for
        self.of_no_sensor = np.zeros(len(Verdict), np.int64)
        self._counters = counters
        self._frames = counters.input_frames
        self._sensor_table = sensor_table
        self._claims: dict[int, _Claim] = {}

    def reject(self, verdict: Verdict, group: Group, reason: str) -> None:
        self._count(verdict, group, reason)
        self.of_no_sensor[verdict] += group.frames

    def reject_matrix(self, group: Group, profiles: Mapping[int, LoadedProfile]) -> None:
        self.reject(Verdict.UNKNOWN_MATRIX, group, _wrong_matrix(group.fingerprint, profiles))

    def reject_closed(
        self, sensor: Sensor, key: int, state: State, group: Group, now: float
    ) -> None:
        ledger = sensor.ledger
        step = key - (ledger.repeated_key or 0)
        ledger.repeated_key = key
        sensor.health.note_usable()
        if state is State.WHOLE:
            self._frames.counts[Verdict.DUPLICATE] += group.frames
            sensor.health.note_repeat_of_a_part()
            sensor.health.note_repeat(step, key + 1 == ledger.runs.span(key).stop, now)
        else:
            self._count(Verdict.LATE, group, _EXPIRED)
            sensor.health.note_slow_part(now)

    def note_conflict(self, window: Window, sign: str, now: float) -> None:
        conflicts = self._counters.input_conflicting_windows
        conflicts.count += 1
        conflicts.example = _about(window.sensor.id, window.number, sign)
        window.sensor.health.note_conflict(conflicts.example, now)

    def note_odd_window(self, window: Window) -> None:
        odd = self._counters.input_odd_windows
        odd.count += 1
        odd.example = f"sensor {window.sensor.id}, window {window.number}"

    def explain(self, batch: Batch, profiles: Mapping[int, LoadedProfile], now: float) -> None:
        """For the batch's rejected messages, which are already counted, after its others."""
        verdicts = batch.envelopes["verdict"]
        kinds, firsts = np.unique(verdicts, return_index=True)
        for verdict, index in zip(kinds.tolist(), firsts.tolist(), strict=True):
            if verdict != Verdict.USED:
                self._frames.examples[VERDICTS[verdict]] = _reason(batch, index, profiles)

        is_used = verdicts == Verdict.USED
        has_header = batch.envelopes["has_header"]
        np.add.at(self.of_no_sensor, verdicts[~is_used & ~has_header], 1)
        used_at = np.flatnonzero(is_used)
        last_used = dict(zip(batch.headers["sensor"][used_at].tolist(), used_at, strict=True))
        for index in np.flatnonzero(~is_used & has_header).tolist():
            is_over = last_used.get(int(batch.headers["sensor"][index]), -1) > index
            if not (is_over or self._blame_sensor(batch, index, profiles, now)):
                self.of_no_sensor[verdicts[index]] += 1

    def _blame_sensor(
        self, batch: Batch, index: int, profiles: Mapping[int, LoadedProfile], now: float
    ) -> bool:
        """Returns whether the header names a sensor, which has a place in the table."""
        header = batch.headers[index]
        sensor_id, boot, number = (int(header[name]) for name in ("sensor", "boot", "window"))
        verdict = int(batch.envelopes["verdict"][index])
        if verdict == Verdict.BAD_CHECKSUM and not self._is_believed(sensor_id, boot, number):
            return False
        table = self._sensor_table
        sensor = table.sensors.get(sensor_id) or table.add_stranger(sensor_id, now)
        if sensor is None:
            return False
        if sensor.rejected_window != (boot, number) or REJECTED not in sensor.health.streaks:
            sensor.rejected_window = (boot, number)
            newest, *_ = sensor.ledger.keys_for(boot, number)
            # One spoilt frame of the window that has just come is no sign that the next will be.
            if newest + 1 != sensor.ledger.runs.span(newest).stop:
                detail = f"{VERDICTS[verdict]}: {_reason(batch, index, profiles, sensor_id)}"
                sensor.health.note_rejected(detail, now)
        return True

    def _is_believed(self, sensor_id: int, boot: int, number: int) -> bool:
        """A link's errors make ids up. A wrong checksum routine gives the same in every frame."""
        claim = self._claims.pop(sensor_id, None)
        follows = claim and claim.boot == boot and 0 <= number - claim.window <= 1
        in_a_row = claim.in_a_row + 1 if claim and follows else 1
        self._claims[sensor_id] = _Claim(boot, number, in_a_row)
        if len(self._claims) > _MOST_CLAIMS:
            del self._claims[next(iter(self._claims))]
        return in_a_row >= _CLAIMS_BELIEVED

    def _count(self, verdict: Verdict, group: Group, reason: str) -> None:
        self._frames.counts[verdict] += group.frames
        self._frames.examples[VERDICTS[verdict]] = _about(group.sensor, group.window, reason)


def _about(sensor_id: int, number: int, text: str) -> str:
    return f"sensor {sensor_id}, window {number}: {text}"


def _reason(
    batch: Batch, index: int, profiles: Mapping[int, LoadedProfile], sensor_id: int | None = None
) -> str:
    header = batch.headers[index]
    verdict = Verdict(batch.envelopes["verdict"][index])
    if verdict is Verdict.UNKNOWN_MATRIX:
        return f"sensor {header['sensor']}: {_wrong_matrix(header['fingerprint'], profiles)}"
    if verdict is Verdict.UNAUTHORIZED:
        return f"sensor {header['sensor']}: the key is revoked, or tied to other sensors"
    reason = f"a message of {batch.envelopes[index]['size_bytes']} bytes: {_FAULTS[verdict]}"
    return reason if sensor_id is None else f"sensor {sensor_id}: {reason}"


def _wrong_matrix(fingerprint: int, profiles: Mapping[int, LoadedProfile]) -> str:
    known = ", ".join(f"{profile.name} is {key:08x}" for key, profile in profiles.items())
    return (
        f"no profile has the matrix fingerprint {fingerprint:08x} ({known}); the sensor's "
        "signal_length, measurements, matrix, matrix_seed and folds must equal those of a profile"
    )
