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

from receiver.archive.format import check_format, stored_stamp
from receiver.config.matrices import load_sensing
from receiver.config.schema import Profile
from receiver.errors import InputError
from receiver.sensing.interface import Sensing
from receiver.sensing.matrix import StoredMatrix
from receiver.stream.identity import Stamp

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
    ]
)
Listing = NDArray[np.void]


class StoredProfile(NamedTuple):
    """A profile as the archive has it, with its sensing made again."""

    name: str
    settings: Profile
    sensing: Sensing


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
            if not check_format(self._connection, path):
                raise InputError(f"{path}: the archive is empty")
        except sqlite3.Error as error:
            raise self._unreadable(error) from None

    def close(self) -> None:
        self._connection.close()

    def listing(self, sensor: int | None, since: float, until: float) -> Listing:
        """A `LISTING_ROW` for each window, oldest first."""
        ((first, last),) = self._query(
            "SELECT (SELECT min(id) FROM windows), (SELECT max(id) FROM windows)"
        )
        query = (
            "SELECT id, sensor, boot, number, profile, archived_at FROM windows"
            " WHERE id BETWEEN ?1 AND ?2 AND archived_at >= ?3 AND archived_at < ?4"
            " AND (?5 IS NULL OR sensor = ?5)"
        )
        if first is None:
            return np.empty(0, LISTING_ROW)
        pages = []
        for start in range(first, last + 1, _SCAN_ROWS):
            end = min(start + _SCAN_ROWS - 1, last)
            rows = self._query(query, start, end, since, until, sensor)
            pages.append(np.array(rows, LISTING_ROW))
        return np.concatenate(pages)

    def windows(self, ids: Sequence[int]) -> dict[int, StoredWindow]:
        """By id. One that has been pruned since the listing is absent."""
        placeholders = ", ".join("?" * len(ids))
        rows = self._query(f"SELECT * FROM windows WHERE id IN ({placeholders})", *ids)
        windows = [StoredWindow(*row) for row in rows]
        for window in windows:
            mask = window.bits if window.received is None else window.received
            if not (type(window.bits) is type(mask) is bytes and len(mask) == len(window.bits)):
                raise damaged_row(window.id)
        return {window.id: window for window in windows}

    def fingerprint(self, profile_id: int) -> int | None:
        rows = self._query("SELECT fingerprint FROM profiles WHERE id = ?", profile_id)
        return rows[0][0] if rows else None

    def profile(self, profile_id: int) -> StoredProfile:
        try:
            ((name, fingerprint, text),) = self._query(
                "SELECT name, fingerprint, settings FROM profiles WHERE id = ?", profile_id
            )
            settings = Profile(**orjson.loads(text))
            if settings.matrix_seed is not None:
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
