"""Reads an archive, also while the daemon writes it.

Each query is a short transaction of its own: a long one would make the daemon's log grow.
"""

import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from receiver.archive.format import check_format, last_row, stored_stamp
from receiver.config.matrices import load_sensing
from receiver.config.schema import Profile
from receiver.errors import InputError
from receiver.sensing.interface import Sensing
from receiver.sensing.matrix import StoredMatrix
from receiver.stream.identity import Stamp

NO_SERIES = -1  # In a listing, for a row of format 1

_SCAN_ROWS = 50_000

# What it takes to choose and order windows. An array, since an archive may hold millions.
LISTING_ROW = np.dtype(
    [
        ("id", np.int64),
        ("sensor", np.int64),
        ("boot", np.int64),
        ("number", np.int64),
        ("profile", np.int64),
        ("archived_at", np.float64),
        ("series", np.int64),
    ]
)
Listing = NDArray[np.void]


class StoredProfile(NamedTuple):
    """A profile as the archive has it, with its sensing made again."""

    name: str
    settings: Profile
    sensing: Sensing


class StoredRun(NamedTuple):
    """One start of the daemon, and the place that its first result got."""

    run: int
    first_place: int


class StoredWindow(NamedTuple):
    """One row of the archive's `windows` table."""

    id: int
    archived_at: float
    sensor: int
    boot: int
    number: int
    sequence: int
    profile: int
    status: str
    fallback: int
    capture_time: float | None
    mean: float | None
    norm: float | None
    bits: bytes
    received: bytes | None  # None if all were
    # None in a row of format 1:
    series: int | None = None
    supersedes: int | None = None

    @property
    def received_rows(self) -> int:
        """A bit for each of its rows that came."""
        mask = b"\xff" * len(self.bits) if self.received is None else self.received
        return int.from_bytes(mask, "little")

    @property
    def is_damaged(self) -> bool:
        mask = self.bits if self.received is None else self.received
        return not (type(self.bits) is type(mask) is bytes and len(mask) == len(self.bits))

    @property
    def stamp(self) -> Stamp:
        return stored_stamp(self.capture_time, self.mean, self.norm)


def damaged_row(row_id: int) -> InputError:
    return InputError(f"the archive's row {row_id} is damaged: its bits do not fit its profile")


class Reader:
    """A read-only connection to an archive. Every failure is an `InputError`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"{path}: no archive is there")
        try:
            self._connection = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)
            self.format = check_format(self._connection, path)
            if not self.format:
                raise InputError(f"{path}: the archive is empty")
        except sqlite3.Error as error:
            raise self._unreadable(error) from None

    def close(self) -> None:
        self._connection.close()

    def row_ids(self) -> range:
        """From the oldest window's to the newest's."""
        ((first, last),) = self._query(
            "SELECT (SELECT min(id) FROM windows), (SELECT max(id) FROM windows)"
        )
        return range(0) if first is None else range(first, last + 1)

    def listing(self, sensor: int | None = None, after_id: int = 0) -> Listing:
        """A `LISTING_ROW` for each window, oldest first."""
        ids = self.row_ids()
        series = "series" if self.format > 1 else "NULL"
        query = (
            "SELECT id, sensor, boot, number, profile, archived_at,"
            f" coalesce({series}, {NO_SERIES}) FROM windows"
            " WHERE id BETWEEN ?1 AND ?2 AND (?3 IS NULL OR sensor = ?3)"
        )
        pages = [np.empty(0, LISTING_ROW)]
        for start in range(max(ids.start, after_id + 1), ids.stop, _SCAN_ROWS):
            rows = self._query(query, start, min(start + _SCAN_ROWS, ids.stop) - 1, sensor)
            pages.append(np.array(rows, LISTING_ROW))
        return np.concatenate(pages)

    def windows(self, ids: Sequence[int]) -> dict[int, StoredWindow]:
        """By id. One that has been pruned since the listing is absent."""
        placeholders = ", ".join("?" * len(ids))
        rows = self._query(f"SELECT * FROM windows WHERE id IN ({placeholders})", *ids)
        windows = [StoredWindow(*row) for row in rows]
        for window in windows:
            if window.is_damaged:
                raise damaged_row(window.id)
        return {window.id: window for window in windows}

    def windows_after(self, row_id: int, most: int) -> list[StoredWindow]:
        """The next few, of which some may be damaged."""
        rows = self._query("SELECT * FROM windows WHERE id > ? ORDER BY id LIMIT ?", row_id, most)
        return [StoredWindow(*row) for row in rows]

    def runs(self) -> list[StoredRun]:
        """Oldest first."""
        query = "SELECT run, first_place FROM runs ORDER BY id"
        return [StoredRun(*row) for row in self._query(query)] if self.format > 1 else []

    def last_place(self) -> int:
        try:
            return last_row(self._connection)
        except sqlite3.Error as error:
            raise self._unreadable(error) from None

    def table(self, name: str) -> list[Any]:
        """All rows of one of the small tables; none if the file lacks it."""
        exists = self._query("SELECT 1 FROM sqlite_master WHERE name = ?", name)
        return self._query(f"SELECT * FROM {name}") if exists else []

    def fingerprint(self, profile_id: int) -> int | None:
        rows = self._query("SELECT fingerprint FROM profiles WHERE id = ?", profile_id)
        return rows[0][0] if rows else None

    def profile(self, profile_id: int, earlier: StoredProfile | None = None) -> StoredProfile:
        """If `earlier` has the same matrix, that is not made again."""
        try:
            ((name, fingerprint, text),) = self._query(
                "SELECT name, fingerprint, settings FROM profiles WHERE id = ?", profile_id
            )
            settings = Profile(**orjson.loads(text))
            if earlier and earlier.sensing.fingerprint == fingerprint:
                sensing = earlier.sensing
            elif settings.matrix_seed is not None:
                sensing = load_sensing(settings)
            else:
                sensing = self._stored_matrix(fingerprint, settings)
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.path}: profile {profile_id} is damaged: {error}") from None
        return StoredProfile(name, settings, sensing)

    def _stored_matrix(self, fingerprint: int, settings: Profile) -> StoredMatrix:
        query = "SELECT entries FROM matrices WHERE fingerprint = ? ORDER BY first_row"
        data = b"".join(part for (part,) in self._query(query, fingerprint))
        entries = np.frombuffer(data, "<f4")
        return StoredMatrix(entries.reshape(settings.measurements, settings.signal_length))

    def _query(self, statement: str, *parameters: object) -> list[Any]:
        try:
            return self._connection.execute(statement, parameters).fetchall()
        except sqlite3.Error as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: sqlite3.Error) -> InputError:
        fix = "`sqlite3 FILE .recover` may salvage a damaged archive"
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
            fix = "reading it takes access to its folder; run as the daemon's user"
        return InputError(f"{self.path}: {error}; {fix}")
