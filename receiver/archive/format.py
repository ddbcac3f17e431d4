"""The archive's tables (docs/archive.md). A change needs a new version, and a tested migration."""

import sqlite3
from math import nan
from pathlib import Path

from receiver.errors import InputError
from receiver.stream.identity import Stamp

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"1Bit", "big")

SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE profiles (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    fingerprint INTEGER NOT NULL,
    settings TEXT NOT NULL,
    UNIQUE (name, fingerprint, settings)
);
CREATE TABLE matrices (
    fingerprint INTEGER NOT NULL,
    first_row INTEGER NOT NULL,
    entries BLOB NOT NULL,
    PRIMARY KEY (fingerprint, first_row)
);
CREATE TABLE windows (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    archived_at REAL NOT NULL,
    sensor INTEGER NOT NULL,
    boot INTEGER NOT NULL,
    number INTEGER NOT NULL,
    sequence INTEGER NOT NULL,
    profile INTEGER NOT NULL REFERENCES profiles,
    status TEXT NOT NULL,
    fallback INTEGER NOT NULL,
    capture_time REAL,
    mean REAL,
    norm REAL,
    bits BLOB NOT NULL,
    received BLOB
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""

# Only a summary of `windows`, which a writer may lack or leave behind. So it is no new format.
SENSORS_SCHEMA = """
CREATE TABLE IF NOT EXISTS sensors (
    id INTEGER PRIMARY KEY,
    fingerprint INTEGER NOT NULL,
    archived_at REAL NOT NULL,
    last_row INTEGER NOT NULL,
    runs TEXT NOT NULL
)
"""


def last_row(connection: sqlite3.Connection) -> int:
    """The id of the newest window, or 0."""
    (row_id,) = connection.execute("SELECT coalesce(max(id), 0) FROM windows").fetchone()
    return int(row_id)


def stored_stamp(*values: float | None) -> Stamp:
    """From a row's capture time, mean and norm. SQLite stores NaN as NULL."""
    return Stamp(*(nan if each is None else float(each) for each in values))


def check_format(connection: sqlite3.Connection, path: Path) -> bool:
    """Whether the file is an archive (True) or still empty (False). Anything else is an error."""
    application, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application or tables):
        return False
    if application != APPLICATION_ID:
        raise InputError(f"{path} is another program's database; choose another path")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a newer release; upgrade to use it")
    return True
