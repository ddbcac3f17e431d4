"""Gives a daemon that starts what the last one knew: its sensors, their ledgers and their health.

Each was saved as of some row of `windows` (`checkpoints.py`). The later rows bring it up to date,
so a kill loses nothing of a ledger. If the saved state is absent or spoilt, the latest rows serve.
"""

import contextlib
import logging
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from receiver.archive import state_tables
from receiver.archive.checkpoints import CLOCK_S
from receiver.archive.format_1 import series_of
from receiver.archive.reader import Listing, Reader, StoredWindow
from receiver.config.schema import SensorSettings
from receiver.ranges import TEST_SENSORS
from receiver.stream.assembler import Assembler
from receiver.stream.health import fault_in
from receiver.stream.identity import Name
from receiver.stream.ledger import Rows
from receiver.stream.sensor import Sensor
from receiver.stream.sensor_table import SensorTable

log = logging.getLogger(__name__)

_REBUILT_FROM_ROWS = 200_000  # More would delay the start.
_PAGE_ROWS = 256
_LONG_AGO_S = 3600.0


class _Progress(NamedTuple):
    """The row of the `progress` table."""

    clock_s: float  # The stream's
    wall_time: float  # At that moment
    ledgers_row: int | None

    def clock_at(self, wall_time: float) -> float:
        return self.clock_s - max(self.wall_time - wall_time, 0.0)


def restore(
    path: Path,
    assembler: Assembler,
    described: Mapping[int, SensorSettings] | None,
    wall_time: float,
) -> float:
    """Fill in the table of sensors. Returns the time at which the stream's clock goes on."""
    table = assembler.sensor_table
    clock_s = 0.0
    try:
        with contextlib.closing(Reader(path)) as reader:
            progress = _progress(reader)
            clock_s = progress.clock_s
            table.describe(described, clock_s)
            _Restorer(reader, table, progress).restore(wall_time)
    except Exception as error:  # Whatever another program has written there, the daemon must start.
        log.warning("what the last run knew of its sensors cannot all be read: %s", error)
        _forgive_gaps(table)
    table.describe(described, clock_s)
    assembler.resume(clock_s)
    return clock_s


def _forgive_gaps(table: SensorTable) -> None:
    for sensor in table.sensors.values():
        sensor.ledger.forgive_gaps()


def _progress(reader: Reader) -> _Progress:
    """As of the newest row, which a kill can leave up to `CLOCK_S` after the saved time."""
    newest = reader.windows_after(reader.row_ids().stop - 2, 1)
    archived_at = float(newest[0].archived_at) if newest else 0.0
    try:
        ((_, clock_s, saved_at, ledgers_row),) = reader.table("progress")
        since_s = min(max(archived_at - saved_at, 0.0), CLOCK_S)
        return _Progress(clock_s + since_s, max(saved_at, archived_at), int(ledgers_row))
    except state_tables.DAMAGE:
        return _Progress(0.0, archived_at, None)


class _Restorer:
    """Reads the saved state and the later rows into a table of sensors."""

    def __init__(self, reader: Reader, table: SensorTable, progress: _Progress) -> None:
        self._reader = reader
        self._table = table
        self._progress = progress
        self._fingerprint = cache(reader.fingerprint)
        self._health_rows: dict[int, int] = {}  # By sensor, the last row that its health has

    def restore(self, wall_time: float) -> None:
        ids = self._reader.row_ids()
        covered = self._progress.ledgers_row
        if covered is not None:
            self._restore_health()
            covered = covered if self._restore_ledgers() else None
        after_id = max(ids.stop - 1 - _REBUILT_FROM_ROWS, 0) if covered is None else covered
        listing = self._reader.listing(after_id=after_id)
        recalled = self._recall_rows(listing)
        first_id = max(ids.start, after_id + 1) if covered is None else after_id + 1
        if recalled < ids.stop - first_id:  # Their windows came, but were dropped or deleted.
            _forgive_gaps(self._table)
        if self._progress.ledgers_row is None:
            self._restore_format_1(wall_time)

    def _restore_health(self) -> None:
        saved = []
        for row in self._reader.table("health"):
            with contextlib.suppress(*state_tables.DAMAGE):
                saved.append(state_tables.read_health(*row))
        # If the table cannot hold all, the latest win.
        for each in sorted(saved, key=lambda each: -each.health.heard_at):
            sensor = self._table.sensors.get(each.sensor)
            if sensor is None and each.health.has_had_window:
                sensor = self._sensor(each.sensor, each.health.heard_at)
            elif sensor is None and each.health.streaks and each.sensor not in TEST_SENSORS:
                sensor = self._table.add_stranger(each.sensor, each.health.heard_at)
            if sensor:
                sensor.health = each.health
                sensor.fingerprint = each.fingerprint
                self._health_rows[sensor.id] = each.last_row

    def _restore_ledgers(self) -> bool:
        """Returns whether there are any, and all could be read."""
        is_spoilt = False
        rows = self._reader.table("ledgers")
        for row in rows:
            try:
                stored = state_tables.StoredLedger(*row)
                snapshot = state_tables.read_ledger(stored)
            except state_tables.DAMAGE:  # Another program has written there.
                is_spoilt = True
                continue
            if snapshot.runs and (sensor := self._sensor(stored.sensor, self._progress.clock_s)):
                sensor.ledger.restore(snapshot)
        if is_spoilt:
            log.warning("a saved ledger is spoilt, so it is made again from the latest windows")
        return bool(rows) and not is_spoilt

    def _recall_rows(self, listing: Listing) -> int:
        """Returns how many could be read."""
        series = dict(
            zip(listing["id"].tolist(), series_of(self._reader, listing).tolist(), strict=True)
        )
        after_id = min(series, default=0) - 1
        recalled = 0
        while series and (page := self._reader.windows_after(after_id, _PAGE_ROWS)):
            after_id = page[-1].id
            for row in page:
                if row.id in series and not row.is_damaged:
                    self._recall(row, series[row.id])
                    recalled += 1
        return recalled

    def _recall(self, row: StoredWindow, series: int) -> None:
        now = self._progress.clock_at(row.archived_at)
        sensor = self._sensor(row.sensor, now)
        if sensor is None:
            return
        sensor.fingerprint = self._fingerprint(row.profile) or 0
        rows = Rows(sensor.fingerprint, row.stamp, row.bits, row.received)
        name = Name(series, row.boot, row.number)
        sensor.ledger.recall(name, rows, now)
        if row.id > self._health_rows.get(sensor.id, 0) and row.received_rows:
            health = sensor.health
            health.heard_at = max(health.heard_at, now) if health.has_had_window else now
            health.note_usable()
            health.note_window(fault_in(row.status, row.norm), row.norm == 0, now)

    def _restore_format_1(self, wall_time: float) -> None:
        """Its table of sensors also has those whose windows are too old for the latest rows."""
        for row in self._reader.table("sensors"):
            with contextlib.suppress(*state_tables.DAMAGE):
                sensor_id, fingerprint, archived_at, *_ = row
                heard_at = self._progress.clock_at(archived_at)
                sensor = self._sensor(sensor_id, heard_at)
                if sensor and not sensor.health.has_had_window:
                    sensor.fingerprint = fingerprint
                    sensor.health.heard_at = heard_at
                    sensor.health.note_window(None, False, heard_at)
        # The releases that wrote format 1 took a sensor afresh if, after their restart, it began at
        # its first window again. That still holds for an archive which no sender can be repeating.
        if abs(wall_time - self._progress.wall_time) > _LONG_AGO_S:
            for sensor in self._table.sensors.values():
                sensor.ledger.may_start_over = True

    def _sensor(self, sensor_id: int, heard_at: float) -> Sensor | None:
        sensor = self._table.sensors.get(sensor_id)
        if sensor or self._table.is_full or sensor_id in TEST_SENSORS:
            return sensor
        return self._table.add(sensor_id, heard_at)
