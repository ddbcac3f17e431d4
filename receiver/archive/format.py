"""The archive's tables (docs/archive.md). A change needs a new version, and a tested migration."""

import sqlite3
from math import nan
from pathlib import Path

from receiver.errors import InputError
from receiver.stream.identity import Stamp

FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"1Bit", "big")

# A new file is made in format 1 and then migrated, so that all files of a format are alike.
_FORMAT_1 = f"""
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
"""
# It rewrites no row, so it takes a few pages and no time, however large the file is.
_TO_FORMAT_2 = """
ALTER TABLE windows ADD COLUMN series INTEGER;
ALTER TABLE windows ADD COLUMN supersedes INTEGER;
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    run INTEGER NOT NULL UNIQUE,
    first_place INTEGER NOT NULL
);
CREATE TABLE ledgers (
    sensor INTEGER PRIMARY KEY,
    state BLOB NOT NULL,
    stamps BLOB NOT NULL
);
CREATE TABLE health (
    sensor INTEGER PRIMARY KEY,
    last_row INTEGER NOT NULL,
    state BLOB NOT NULL
);
CREATE TABLE progress (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    clock_s REAL NOT NULL,
    saved_at REAL NOT NULL,
    ledgers_row INTEGER
);
"""
_STEPS = (_FORMAT_1, _TO_FORMAT_2)


def migrate(connection: sqlite3.Connection, version: int) -> None:
    """From `version`, which is 0 for an empty file. It is one transaction, so a kill or a full disk
    leaves the file as it was."""
    if steps := "".join(_STEPS[version:]):
        script = f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
        connection.executescript(script)


def last_row(connection: sqlite3.Connection) -> int:
    """The id of the newest window that the file has ever held, or 0."""
    query = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'windows'"
    return int(connection.execute(query).fetchone()[0])


def stored_stamp(*values: float | None) -> Stamp:
    """From a row's capture time, mean and norm. SQLite stores NaN as NULL."""
    return Stamp(*(nan if each is None else float(each) for each in values))


def check_format(connection: sqlite3.Connection, path: Path) -> int:
    """The file's format, or 0 if it is still empty. Anything else is an error."""
    application, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application or tables):
        return 0
    if application != APPLICATION_ID:
        raise InputError(f"{path} is another program's database; choose another path")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a newer release; upgrade to use it")
    return int(version)
