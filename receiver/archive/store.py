"""The one connection that writes the archive."""

import sqlite3
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from math import inf
from typing import Any
from weakref import WeakKeyDictionary

import orjson

from receiver.archive.checkpoints import Checkpoint
from receiver.archive.disk_budget import DiskBudget, Pruner
from receiver.archive.file_watch import FileWatch
from receiver.archive.format import check_format, last_row, migrate
from receiver.archive.state_tables import compressed, stored_ledger
from receiver.config.schema import GAUSSIAN, Archive, Profile
from receiver.sensing.matrix import row_blocks
from receiver.stream.profiles import LoadedProfile
from receiver.stream.results import Decoded

_INSERT = f"INSERT INTO windows VALUES (?{', ?' * 15})"
_PAGE_BYTES = 4096
_ROW_BYTES = 80  # Besides the bits
_PAGE_SLACK = 1.5  # Rows leave pages partly empty.
_CHECKPOINT_S = 5.0
_PINNED_S = 2.0
_PRUNINGS_AT_ONCE = 16


class Store:
    """The connection that writes an archive. After any failure, only `close` may follow."""

    def __init__(self, settings: Archive) -> None:
        self.settings = settings  # Its caps may be replaced.
        self._profile_ids: WeakKeyDictionary[LoadedProfile, int] = WeakKeyDictionary()
        self._checkpointed_at = -inf
        self._pinned_since: float | None = None
        self._logged_bytes = 0  # At the last try to empty the log
        settings.path.parent.mkdir(parents=True, exist_ok=True)
        self._budget = DiskBudget(settings.path)
        self._budget.allow_growth(0, 0, 0)
        connection = sqlite3.connect(settings.path, timeout=1.0)
        self.connection = connection
        try:
            version = check_format(connection, settings.path)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute(f"PRAGMA synchronous = {settings.synchronous}")
            log_bytes = self._budget.log_bytes
            connection.execute(f"PRAGMA wal_autocheckpoint = {log_bytes // _PAGE_BYTES}")
            connection.execute(f"PRAGMA journal_size_limit = {2 * log_bytes}")
            connection.execute("PRAGMA secure_delete = OFF")
            migrate(connection, version)
            self.files = FileWatch(settings.path)
            self.pruner = Pruner(connection, self._budget, self.files)
            self._changes_in_file = -1
            # The last row at each of two checkpoints, since a copy may have begun between them
            self._rows_in_file = deque([last_row(connection)] * 2, maxlen=2)
        except BaseException:
            connection.close()
            raise

    def portions(self, results: list[Decoded]) -> Iterator[list[Decoded]]:
        """Each is small enough for one transaction to fit the log's share of the disk."""
        most = max(self._budget.log_bytes // 2 // _row_bytes(results), 1)
        return (results[start : start + most] for start in range(0, len(results), most))

    def append(self, results: list[Decoded], wall_time: float) -> None:
        """One transaction, committed on return."""
        with self.connection:
            self.pruner.prune(self.settings, wall_time, len(results) * _row_bytes(results))
            for profile in {decoded.window.profile for decoded in results}:
                if profile not in self._profile_ids:
                    self._profile_ids[profile] = self._register(profile)
            self.connection.executemany(_INSERT, [self._row(each, wall_time) for each in results])

    def enter_run(self, run: int, first_place: int) -> None:
        """So that a subscriber that resumes can tell which rows follow its place."""
        with self.connection:
            execute = self.connection.execute
            execute("INSERT OR REPLACE INTO runs VALUES (NULL, ?, ?)", (run, first_place))
            oldest_run = (
                "SELECT max(id) FROM runs WHERE first_place < (SELECT min(id) FROM windows)"
            )
            execute(f"DELETE FROM runs WHERE id < ({oldest_run})")

    def save(self, checkpoint: Checkpoint, wall_time: float) -> None:
        """In several transactions. What is saved is never older than `progress` says."""
        covered = checkpoint.last_row
        health = [(key, covered, compressed(text)) for key, text in checkpoint.health.items()]
        self._replace_rows("health", health, wall_time)
        execute = self.connection.execute
        if ledgers := checkpoint.ledgers:
            rows = [stored_ledger(*each) for each in ledgers.snapshots.items()]
            self._replace_rows("ledgers", rows, wall_time)
        with self.connection:
            execute("INSERT OR IGNORE INTO progress VALUES (1, 0, 0, NULL)")
            execute(
                "UPDATE progress SET clock_s = ?, saved_at = ?", (checkpoint.clock_s, wall_time)
            )
            if ledgers:
                execute("UPDATE progress SET ledgers_row = ?", (ledgers.last_row,))
                execute("DROP TABLE IF EXISTS sensors")  # Format 1's summary, which these replace
                self._forget_others(ledgers.sensors | checkpoint.health.keys())
                self.pruner.measure_state()

    def oldest_row(self) -> int:
        """Its id; or if there is none, the next one's."""
        (row_id,) = self.connection.execute("SELECT min(id) FROM windows").fetchone()
        return int(row_id or last_row(self.connection) + 1)

    def maintain(self, wall_time: float, now: float) -> None:
        """Call it after each commit, and about once a second."""
        # SQLite empties a full log by itself, but does not say whether it could.
        is_due = now - self._checkpointed_at >= _CHECKPOINT_S
        is_overgrown = self.files.log_bytes > 2 * self._budget.log_bytes
        should_empty = is_due or is_overgrown or self._pinned_since is not None
        if should_empty or self._budget.is_short:
            # On a full disk the file takes its space at once, before another program can.
            should_empty |= self.pruner.free_space_for_checkpoint()
        if should_empty:
            self._checkpoint(now)
        for _ in range(_PRUNINGS_AT_ONCE if is_due or self.pruner.is_behind else 0):
            with self.connection:
                self.pruner.prune(self.settings, wall_time, 0)
            if not self.pruner.is_behind:
                break
            self._checkpoint(now)

    def pinned_log_bytes(self, now: float) -> int:
        """The log's size, if a reader has kept it from being emptied, and it has grown. Else 0."""
        since = self._pinned_since
        size = self._logged_bytes
        usual = min(self._budget.log_bytes, self.settings.max_size_mib << 20)
        return size if since is not None and now - since > _PINNED_S and size > usual else 0

    def empty_log(self) -> bool:
        """Into the file, wherever that now is. Returns whether all of it could be."""
        _, logged, copied = self.connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        self._logged_bytes = logged * _PAGE_BYTES
        return bool(logged == copied >= 0)

    def hand_over_latest(self, other: "Store") -> int:
        """Copy the windows that this store's file by itself may lack. Returns how many."""
        rows = self.connection.execute(
            "SELECT * FROM windows WHERE id > ?", (self._rows_in_file[0],)
        )
        profile_at = [column[0] for column in rows.description].index("profile")
        new_ids: dict[int, int] = {}
        count = 0
        for row in map(list, rows):
            if row[profile_at] not in new_ids:
                new_ids[row[profile_at]] = self._hand_over_profile(row[profile_at], other)
            row[profile_at] = new_ids[row[profile_at]]
            has_free_place = row[0] > last_row(other.connection)
            other.connection.execute(_INSERT, [row[0] if has_free_place else None, *row[1:]])
            count += 1
        other.connection.commit()
        return count

    def close(self) -> None:
        self.connection.close()

    def _replace_rows(
        self, table: str, rows: Sequence[tuple[int, Any, bytes]], wall_time: float
    ) -> None:
        """Each transaction is small enough for the log's share of the disk."""
        portion = []
        size = 0
        for count, row in enumerate(rows, 1):
            portion.append(row)
            size += _ROW_BYTES + sum(len(each) for each in row if isinstance(each, bytes))
            if size >= self._budget.log_bytes // 4 or count == len(rows):
                with self.connection:
                    self.pruner.prune(self.settings, wall_time, round(_PAGE_SLACK * size))
                    statement = f"INSERT OR REPLACE INTO {table} VALUES (?, ?, ?)"
                    self.connection.executemany(statement, portion)
                portion = []
                size = 0

    def _forget_others(self, sensors: set[int]) -> None:
        for table in ("health", "ledgers"):
            stored = {key for (key,) in self.connection.execute(f"SELECT sensor FROM {table}")}
            statement = f"DELETE FROM {table} WHERE sensor = ?"
            self.connection.executemany(statement, zip(stored - sensors))

    def _hand_over_profile(self, profile_id: int, other: "Store") -> int:
        query = "SELECT name, fingerprint, settings FROM profiles WHERE id = ?"
        name, fingerprint, settings = self.connection.execute(query, (profile_id,)).fetchone()
        parts = self.connection.execute(
            "SELECT * FROM matrices WHERE fingerprint = ?", (fingerprint,)
        )
        other.connection.executemany("INSERT OR IGNORE INTO matrices VALUES (?, ?, ?)", parts)
        return other._profile_id((name, fingerprint, settings))

    def _checkpoint(self, now: float) -> None:
        self._checkpointed_at = now
        if self._changes_in_file == self.connection.total_changes:
            self._rows_in_file.append(self._rows_in_file[-1])
        elif self.empty_log():
            self._changes_in_file = self.connection.total_changes
            self._rows_in_file.append(last_row(self.connection))
            self._pinned_since = None
            if self.files.log_bytes > 2 * self._budget.log_bytes:
                self.connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        elif self._pinned_since is None:
            self._pinned_since = now

    def _row(self, decoded: Decoded, wall_time: float) -> tuple[Any, ...]:
        window = decoded.window
        bits, received = decoded.packed_rows()
        whole = window.bit_count == window.profile.settings.measurements
        return (
            decoded.result.place, wall_time,
            window.sensor.id, window.boot, window.number, window.sequence,
            self._profile_ids[window.profile], decoded.result.status, decoded.result.fallback,
            window.capture_time, window.mean, window.norm,  # SQLite stores NaN as NULL.
            bits, None if whole else received, window.series, window.supersedes,
        )  # fmt: skip

    def _register(self, profile: LoadedProfile) -> int:
        execute = self.connection.execute
        sensing = profile.sensing
        # The matrix itself is stored, so where its file once was does not matter.
        settings = asdict(profile.settings) | {"matrix_file": None, "matrix_name": None}
        # With the default spelt out and no later keys, as earlier releases can read it
        settings["sparsity"] = profile.settings.decoding.sparsity
        if profile.settings.matrix == GAUSSIAN:
            del settings["matrix"], settings["folds"]
        for key in ("design_flip_rate", "least_snr_db"):
            if settings[key] == getattr(Profile, key):
                del settings[key]
        if (entries := sensing.own_entries) is not None:
            for rows in row_blocks(sensing.measurements, sensing.signal_length, 1 << 20):
                part = (sensing.fingerprint, rows.start, entries[rows].tobytes())
                execute("INSERT OR IGNORE INTO matrices VALUES (?, ?, ?)", part)
        return self._profile_id(
            (profile.name, sensing.fingerprint, orjson.dumps(settings).decode())
        )

    def _profile_id(self, row: tuple[str, int, str]) -> int:
        execute = self.connection.execute
        known = "SELECT id FROM profiles WHERE (name, fingerprint, settings) = (?, ?, ?)"
        if found := execute(known, row).fetchone():
            return int(found[0])
        return execute("INSERT INTO profiles VALUES (NULL, ?, ?, ?)", row).lastrowid or 0


def _row_bytes(results: list[Decoded]) -> int:
    """The most that one of them can take in the file."""
    profiles = {decoded.window.profile for decoded in results}
    measurements = max((each.settings.measurements for each in profiles), default=0)
    return round(_PAGE_SLACK * (_ROW_BYTES + measurements / 4))
