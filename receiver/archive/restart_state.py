"""What a restart would forget: which sensors there are, and which windows each has sent.

The `sensors` table holds this as of some row of `windows`, and is rewritten every few seconds.
The later rows bring it up to date, so a kill loses nothing of it, and a start reads little.
"""

import logging
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import inf

import orjson

from receiver.archive.format import last_row, stored_stamp
from receiver.ranges import TEST_SENSORS
from receiver.stream.identity import key_of, name_of
from receiver.stream.ledger import Ledger, Run
from receiver.stream.results import Decoded
from receiver.stream.sensor import SavedSensor, SavedWindow

log = logging.getLogger(__name__)

_TAIL_BYTES = 8 << 20
_TAIL_ROWS = 16384
_TAIL_S = 60.0
_CATCH_UP_ROWS = 200_000  # For an archive with no such table; more would delay the start.
_MOST_RUNS = 64
_RUNS_IN_ALL = 80_000


@dataclass(slots=True)
class _SensorSummary:
    """One sensor's row of the archive's `sensors` table, as it is kept in memory."""

    fingerprint: int = 0
    archived_at: float = 0.0
    ledger: Ledger = field(default_factory=Ledger)
    series: int = 0
    settle_s: float = _TAIL_S  # By then the stream has dealt with a gap.


class RestartState:
    """Follows which windows each sensor has had published, and saves and loads that summary."""

    def __init__(self, most_sensors: int) -> None:
        self._most_sensors = most_sensors
        self._known: dict[int, _SensorSummary] = {}
        self._changed: set[int] = set()

    def note(self, results: list[Decoded], wall_time: float) -> None:
        """These have been published, whether or not they could be archived."""
        most_runs = self._most_runs
        for decoded in results:
            window = decoded.window
            sensor_id = window.sensor.id
            known = self._known.get(sensor_id) or self._add(sensor_id)
            if window.series > known.series:  # Its numbers have begun again.
                known.series = window.series
                known.ledger = Ledger()
            if window.series in (0, known.series):
                key = key_of(0, window.boot, window.number)
                if run := known.ledger.admit(key, wall_time, most_runs):
                    run.frames += 2 if decoded.samples else 1  # A signal is not wild.
            known.fingerprint = window.profile.sensing.fingerprint
            known.archived_at = wall_time
            known.settle_s = _TAIL_S + 2 * window.profile.settings.deadline_s
            self._changed.add(sensor_id)

    @property
    def has_changed(self) -> bool:
        return bool(self._changed)

    def mark_unsaved(self) -> None:
        """As when the file is new."""
        self._changed = set(self._known)

    def settle_gaps(self) -> None:
        """At a clean stop, the stream has dealt with them all."""
        for sensor_id, known in self._known.items():
            if known.ledger.has_gaps:
                _settle(known.ledger, inf)
                self._changed.add(sensor_id)

    def save(self, connection: sqlite3.Connection, wall_time: float) -> None:
        covered = last_row(connection)
        forgotten = self._forget_excess()
        rows = []
        for sensor_id in self._changed - forgotten:
            known = self._known[sensor_id]
            _settle(known.ledger, wall_time - known.settle_s)
            runs = orjson.dumps([_stored(run) for run in known.ledger.runs]).decode()
            rows.append((sensor_id, known.fingerprint, known.archived_at, covered, runs))
        with connection:
            connection.executemany("DELETE FROM sensors WHERE id = ?", zip(forgotten))
            connection.executemany("INSERT OR REPLACE INTO sensors VALUES (?, ?, ?, ?, ?)", rows)
        self._changed = set()

    def load(self, connection: sqlite3.Connection, wall_time: float) -> list[SavedSensor]:
        """Take in what the file knows, and return it, the most recently heard sensors first."""
        try:
            covered = self._load_table(connection)
        except (ValueError, TypeError) as error:  # Another program has written there.
            log.warning("making the archive's table of sensors again: %r", error)
            self._known.clear()
            covered = 0
            with connection:
                connection.execute("DELETE FROM sensors")
        self._catch_up(connection, covered)
        self._changed -= self._forget_excess()
        stopped_at = max((each.archived_at for each in self._known.values()), default=0.0)
        tail = _tail(connection, stopped_at)
        saved = []
        for sensor_id, known in self._known.items():
            runs = known.ledger.runs
            # The stream is only now going to deal with their gaps.
            known.ledger = Ledger(replace(run, born_at=wall_time) for run in runs)
            if sensor_id not in TEST_SENSORS:
                silence_s = stopped_at - known.archived_at
                saved.append(
                    SavedSensor(sensor_id, known.fingerprint, silence_s, runs, tail[sensor_id])
                )
        return sorted(saved, key=lambda sensor: sensor.silence_s)

    @property
    def _most_runs(self) -> int:
        return min(max(_RUNS_IN_ALL // max(len(self._known), 1), 8), _MOST_RUNS)

    def _add(self, sensor_id: int) -> _SensorSummary:
        if len(self._known) > 2 * self._most_sensors:  # While no save succeeds
            self._changed -= self._forget_excess()
        known = self._known[sensor_id] = _SensorSummary()
        return known

    def _forget_excess(self) -> set[int]:
        excess = len(self._known) - self._most_sensors
        if excess <= 0:
            return set()
        oldest = sorted(self._known, key=lambda each: self._known[each].archived_at)[:excess]
        for sensor_id in oldest:
            del self._known[sensor_id]
        return set(oldest)

    def _load_table(self, connection: sqlite3.Connection) -> int:
        """Returns the last row of `windows` that it covers."""
        covered = 0
        query = "SELECT id, fingerprint, archived_at, last_row, runs FROM sensors"
        for sensor_id, fingerprint, archived_at, saved_at_row, runs in connection.execute(query):
            ledger = Ledger(_restored(*each) for each in orjson.loads(runs))
            self._known[sensor_id] = _SensorSummary(fingerprint, float(archived_at), ledger)
            covered = max(covered, saved_at_row)
        return covered

    def _catch_up(self, connection: sqlite3.Connection, covered: int) -> None:
        query = (
            "SELECT sensor, boot, number, fingerprint, archived_at, status IN ('ok', 'partial')"
            " FROM windows JOIN profiles ON profiles.id = profile"
            " WHERE windows.id > max(?, (SELECT max(id) FROM windows) - ?) ORDER BY windows.id"
        )
        rows = connection.execute(query, (covered, _CATCH_UP_ROWS))
        for sensor_id, boot, number, fingerprint, archived_at, has_signal in rows:
            known = self._known.get(sensor_id) or self._add(sensor_id)
            if run := known.ledger.admit(key_of(0, boot, number), archived_at, self._most_runs):
                run.frames += 1 + has_signal
            known.fingerprint = fingerprint
            known.archived_at = archived_at
            self._changed.add(sensor_id)
        for sensor_id in self._changed:
            known = self._known[sensor_id]
            _settle(known.ledger, known.archived_at - known.settle_s)


def _settle(ledger: Ledger, older_than: float) -> None:
    """So that the next start does not count a gap that has been counted already."""
    while ledger.has_gaps and ledger.settle(older_than).has_more:
        pass


def _stored(run: Run) -> Iterable[object]:
    _, boot, number = name_of(run.start)
    return [boot, number, run.end - run.start, run.born_at, run.is_credible, run.gap_settled]


def _restored(
    boot: int, number: int, count: int, born_at: float, is_credible: bool, gap_settled: bool
) -> Run:
    start = key_of(0, boot, number)
    return Run(start, start + count, float(born_at), born_at, 1 + is_credible, gap_settled)


def _tail(connection: sqlite3.Connection, stopped_at: float) -> dict[int, list[SavedWindow]]:
    """The last windows before the stop, by sensor. Frames for them may still come."""
    query = (
        "SELECT sensor, boot, number, fingerprint, capture_time, mean, norm, archived_at,"
        " CASE WHEN received IS NOT NULL THEN bits END, received"
        " FROM windows JOIN profiles ON profiles.id = profile ORDER BY windows.id DESC LIMIT ?"
    )
    tail: dict[int, list[SavedWindow]] = defaultdict(list)
    size = 0
    cursor = connection.execute(query, (_TAIL_ROWS,))
    for sensor_id, boot, number, fingerprint, *stamp, archived_at, bits, received in cursor:
        size += 2 * len(bits or b"")
        if archived_at < stopped_at - _TAIL_S or size > _TAIL_BYTES:
            break
        known = stored_stamp(*stamp)
        tail[sensor_id].append(SavedWindow(boot, number, fingerprint, known, bits, received))
    cursor.close()
    for windows in tail.values():
        windows.reverse()
    return tail
