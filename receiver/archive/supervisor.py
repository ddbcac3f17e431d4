"""Keeps an archive going, whatever happens to its file or its disk, and says what is wrong."""

import contextlib
import logging
import os
import sqlite3
import time
from math import inf
from pathlib import Path

from receiver.archive.checkpoints import Checkpoint
from receiver.archive.file_watch import damaged_files, set_aside_damaged, set_aside_orphaned_log
from receiver.archive.format import last_row
from receiver.archive.store import Store
from receiver.config.schema import Archive
from receiver.counters import DaemonCounters
from receiver.errors import InputError
from receiver.stream.results import Decoded

log = logging.getLogger(__name__)

_RETRY_S = 2.0
_NOTICE_S = 15.0  # How long something that is over stays an alarm
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class _CutShortError(sqlite3.DatabaseError):
    """Another program has shortened the archive's file, which counts as damage."""

    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


class Supervisor:
    """Writes results to the archive, opens it again after any failure, and raises its alarms.

    Each result gets a place, which is the id of its row, even if the row is then dropped. Places go
    on counting in a new file.

    It belongs to one thread. Others may read its public fields, and set `settings`.
    """

    def __init__(self, settings: Archive, run: int, counters: DaemonCounters) -> None:
        self.settings = settings
        self._counters = counters
        self.alarms: list[str] = []
        self.first_place: int | None = None  # Of this run. There is none until a file has opened.
        self.openings = 0
        self.unbroken_from = 0  # The file has every row from this place on.
        self._run = run
        self._next_place = 0
        self._path = settings.path
        self._store: Store | None = None
        self._damaged: list[Path] = []
        self._failure: str | None = None
        self._failed_at = self._retry_at = self._noticed_at = -inf
        self._notice = ""

    def write(self, results: list[Decoded]) -> None:
        """Each is counted as written or dropped. With none, it only looks after the file."""
        written = self._counters.archive_written_windows
        before = written.count
        for _ in range(2):  # Again, if a damaged file has made way
            if self._store is None and time.monotonic() < self._retry_at:
                break
            try:
                self._write(results[written.count - before :])
                break
            except Exception as error:  # Whatever it is, results must keep flowing.
                self._give_up_store(error)
        if dropped := results[written.count - before :]:
            self._counters.archive_dropped_windows.count += len(dropped)
            if self.first_place is not None:
                self._give_places(dropped)
                self._next_place += len(dropped)
                self.unbroken_from = self._next_place
        self.alarms = self._alarms(time.monotonic())

    def save(self, checkpoint: Checkpoint) -> None:
        """If that fails, `openings` rises once the file works again."""
        if self._store:
            try:
                store = self._store_at_path()
                store.save(checkpoint, time.time())
                self._maintain(store)
            except Exception as error:
                self._give_up_store(error)

    def close(self) -> None:
        self.write([])
        if self._store:
            self._store.close()

    def _write(self, results: list[Decoded]) -> None:
        store = self._store_at_path()
        for portion in store.portions(results):
            self._give_places(portion)
            store.append(portion, time.time())
            self._next_place += len(portion)
            self._counters.archive_written_windows.count += len(portion)
            self._maintain(store)
        if not results:
            self._maintain(store)
        # With nothing to write, success proves little.
        if self._failure and (results or time.monotonic() - self._failed_at > _NOTICE_S):
            log.info("the archive works again")
            self._failure = None

    def _give_places(self, results: list[Decoded]) -> None:
        for place, decoded in enumerate(results, self._next_place):
            decoded.result.place = place

    def _maintain(self, store: Store) -> None:
        store.maintain(time.time(), time.monotonic())
        self.unbroken_from = max(self.unbroken_from, store.oldest_row())
        self._counters.archive_displaced_windows.count += store.pruner.displaced_windows
        store.pruner.displaced_windows = 0

    def _store_at_path(self) -> Store:
        store = self._store
        if store is None:
            store = self._open()
        elif store.files.was_cut_short():
            raise _CutShortError("another program has cut the file short")
        elif not store.files.has_file:
            store = self._begin_again(store)
        elif not store.files.has_log:
            store.empty_log()
            store.files.unlink_log()
            self._close_store()
            self._give_notice(f"the log of {self._path} was removed; it has been written out")
            store = self._open()
        store.settings = self.settings
        return store

    def _open(self) -> Store:
        self._damaged = damaged_files(self._path)
        if orphan := set_aside_orphaned_log(self._path):
            self._give_notice(
                f"{self._path} is gone, but left its last windows in a log, now {orphan}; if it "
                "was moved to NAME, rename that to NAME-wal before anything opens it"
            )
        store = self._store = Store(self.settings)
        first_place = self.first_place
        last_place = last_row(store.connection)
        if first_place is None or last_place >= self._next_place:  # As if another file has come
            first_place = self._next_place = last_place + 1
        store.enter_run(self._run, first_place)
        self.first_place = first_place
        self.openings += 1
        return store

    def _begin_again(self, old: Store) -> Store:
        """The old file is still open, wherever it is, so its log can be emptied into it."""
        self._store = None
        self._counters.archive_new_files.count += 1
        self._give_notice(f"{self._path} was moved, deleted or replaced; a new archive has begun")
        try:
            is_complete = False
            with contextlib.suppress(sqlite3.OperationalError):  # As on a full disk
                is_complete = old.empty_log() and old.files.is_linked
            old.files.unlink_log()
            new = self._open()
            if not is_complete:  # A move to another disk is a copy, which never had the log.
                count = old.hand_over_latest(new)
                log.info("the new archive begins with the last %d windows", count)
        finally:
            old.close()
        return new

    def _give_up_store(self, error: Exception) -> None:
        self._counters.archive_errors.count += 1
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
            try:
                # Before closing, which would write the log into the file
                kept = set_aside_damaged(self._path)
            except OSError as second:
                error = second
            else:
                self._close_store()
                self._counters.archive_new_files.count += 1
                log.error("the archive is damaged (%s); kept as %s", error, kept)
                return
        self._close_store()
        self._failure = str(error) if isinstance(error, InputError) else f"{self._path}: {error}"
        self._failed_at = time.monotonic()
        self._retry_at = self._failed_at + _RETRY_S
        log.error("windows are not being archived: %s", self._failure)

    def _close_store(self) -> None:
        if self._store:
            self._store.close()
            self._store = None

    def _give_notice(self, text: str) -> None:
        log.warning("%s", text)
        self._notice = text
        self._noticed_at = time.monotonic()

    def _alarms(self, now: float) -> list[str]:
        # Until an operator moves them. Unlike `Path.exists`, this call never raises.
        kept = filter(os.path.exists, self._damaged)
        alarms = [f"a damaged archive was kept as {path}" for path in kept]
        if self._failure:
            alarms.append(f"windows are not being archived: {self._failure}")
        if now - self._noticed_at < _NOTICE_S:
            alarms.append(self._notice)
        if self._store and (log_bytes := self._store.pinned_log_bytes(now)):
            alarms.append(
                f"another program keeps a read of {self._path} open, so its log cannot be "
                f"emptied, and has grown to {log_bytes >> 20} MiB"
            )
        if self._store and (disk_limit_bytes := self._store.pruner.disk_limit_bytes):
            alarms.append(
                f"the disk is full, so {self._path} stays at {disk_limit_bytes >> 20} MiB, and its "
                "oldest windows are deleted early; free some room, or lower archive.max_size_mib"
            )
        return alarms
