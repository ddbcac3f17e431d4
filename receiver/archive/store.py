"""The one connection that writes the archive."""

import sqlite3
from dataclasses import asdict
from typing import Any

import orjson

from receiver.archive.format import SCHEMA, check_format
from receiver.config.schema import GAUSSIAN, Archive
from receiver.sensing.matrix import row_blocks
from receiver.stream.profiles import LoadedProfile
from receiver.stream.results import Result

_INSERT = f"INSERT INTO windows VALUES (NULL{', ?' * 13})"
_PRUNE_ROWS = 64


class Store:
    def __init__(self, settings: Archive) -> None:
        self._settings = settings
        self._profile_ids: dict[LoadedProfile, int] = {}
        settings.path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(settings.path, timeout=1.0)
        self._connection = connection
        try:
            exists = check_format(connection, settings.path)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute(f"PRAGMA synchronous = {settings.synchronous}")
            connection.execute(f"PRAGMA journal_size_limit = {8 << 20}")
            if not exists:
                connection.executescript(SCHEMA)
        except BaseException:
            connection.close()
            raise

    def append(self, results: list[Result], wall_time: float) -> None:
        """One transaction, committed on return. After a failure, only `close` may follow."""
        profiles = {result.window.profile for result in results}
        with self._connection:
            self._prune(wall_time)  # First, so that freed pages serve even on a full disk.
            self._profile_ids = {
                each: self._profile_ids.get(each) or self._register(each) for each in profiles
            }
            self._connection.executemany(_INSERT, [self._row(each, wall_time) for each in results])

    def close(self) -> None:
        self._connection.close()

    def _row(self, result: Result, wall_time: float) -> tuple[Any, ...]:
        window = result.window
        bits, received = result.packed_rows()
        whole = window.bit_count == window.profile.settings.measurements
        return (
            wall_time, window.sensor.id, window.boot, window.number, window.sequence,
            self._profile_ids[window.profile], result.outcome.status, result.is_fallback,
            window.capture_time, window.mean, window.norm,  # SQLite stores NaN as NULL.
            bits, None if whole else received,
        )  # fmt: skip

    def _register(self, profile: LoadedProfile) -> int:
        execute = self._connection.execute
        sensing = profile.sensing
        # The matrix itself is stored, so where its file once was does not matter.
        settings = asdict(profile.settings) | {"matrix_file": None, "matrix_name": None}
        if profile.settings.matrix == GAUSSIAN:  # As earlier releases wrote it, and can read it
            del settings["matrix"], settings["folds"]
        row = (profile.name, sensing.fingerprint, orjson.dumps(settings).decode())
        known = "SELECT id FROM profiles WHERE (name, fingerprint, settings) = (?, ?, ?)"
        if found := execute(known, row).fetchone():
            return int(found[0])
        if (entries := sensing.own_entries) is not None:
            for rows in row_blocks(sensing.measurements, sensing.signal_length, 1 << 20):
                part = (sensing.fingerprint, rows.start, entries[rows].tobytes())
                execute("INSERT OR IGNORE INTO matrices VALUES (?, ?, ?)", part)
        return execute("INSERT INTO profiles VALUES (NULL, ?, ?, ?)", row).lastrowid or 0

    def _prune(self, wall_time: float) -> None:
        """Delete the oldest windows, a bounded number at a time, until both caps hold."""
        execute = self._connection.execute
        settings = self._settings
        oldest = (
            "DELETE FROM windows WHERE id IN "
            f"(SELECT id FROM windows ORDER BY id LIMIT {_PRUNE_ROWS})"
        )
        for _ in range(128):
            if self._window_bytes() > settings.max_size_mib << 20:
                deleted = execute(oldest).rowcount
            elif settings.max_age_days:
                cutoff = wall_time - 86400 * settings.max_age_days
                deleted = execute(f"{oldest} AND archived_at < ?", (cutoff,)).rowcount
            else:
                return
            if not deleted:
                return

    def _window_bytes(self) -> int:
        """The pages in use, less the stored matrices, which no pruning can shrink."""
        (size,) = self._connection.execute(
            "SELECT (page_count - freelist_count) * page_size"
            " - (SELECT coalesce(sum(length(entries)), 0) FROM matrices)"
            " FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        ).fetchone()
        return int(size)
