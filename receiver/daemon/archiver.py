"""Commits results' windows to the archive, on a thread of its own, before they are published.

A failing archive raises an alarm and lets results through, so live decoding never depends on it.
"""

import logging
import queue
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from receiver.archive.store import Store
from receiver.config.schema import Archive
from receiver.errors import InputError
from receiver.stream.results import Result

log = logging.getLogger(__name__)

RETRY_S = 2.0
_BATCH_WINDOWS = 2048
_IDLE_PRUNE_S = 60.0
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Archiver:
    def __init__(self, settings: Archive, wake: Callable[[], None]) -> None:
        self.written_windows = 0
        self.dropped_windows = 0
        self.errors = 0
        self.backlog = 0  # Submitted and not yet collected
        self._settings = settings
        self._wake = wake
        self._inbox: queue.SimpleQueue[list[Result] | None] = queue.SimpleQueue()
        self._outbox: deque[list[Result]] = deque()
        self._store: Store | None = None
        self._failure: str | None = None
        self._damaged: list[Path] = []
        self._retry_at = 0.0
        self._opened = threading.Event()
        self._thread = threading.Thread(target=self._run, name="archive", daemon=True)
        self._thread.start()
        self._opened.wait(10)

    def submit(self, results: list[Result]) -> None:
        self.backlog += len(results)
        self._inbox.put(results)

    def collect(self) -> list[Result]:
        """The results that may now be published, in the order of submission."""
        results: list[Result] = []
        while self._outbox:
            results += self._outbox.popleft()
        self.backlog -= len(results)
        return results

    def alarms(self) -> list[str]:
        """A damaged file stays an alarm until an operator moves it away."""
        alarms = [
            f"a damaged archive was kept as {path}" for path in self._damaged if path.exists()
        ]
        if self._failure:
            alarms.append(f"windows are not being archived: {self._failure}")
        return alarms

    def close(self) -> None:
        self._inbox.put(None)
        self._thread.join(10)

    def _run(self) -> None:
        self._commit([])
        self._opened.set()
        while (results := self._next_batch()) is not None:
            if self._commit(results):
                self.written_windows += len(results)
            else:
                self.dropped_windows += len(results)
            self._outbox.append(results)
            self._wake()
        if self._store:
            self._store.close()

    def _next_batch(self) -> list[Result] | None:
        """Whatever is waiting: one window when the load is light, thousands when it is heavy."""
        try:
            results = self._inbox.get(timeout=RETRY_S if self._failure else _IDLE_PRUNE_S)
        except queue.Empty:
            return []
        while results is not None and len(results) < _BATCH_WINDOWS and not self._inbox.empty():
            if (more := self._inbox.get()) is None:
                self._inbox.put(None)
                break
            results = results + more
        return results

    def _commit(self, results: list[Result], second_try: bool = False) -> bool:
        if self._store is None and time.monotonic() < self._retry_at:
            return False
        try:
            if self._store is None:
                self._damaged = _set_aside_earlier(self._settings.path)
                self._store = Store(self._settings)
            self._store.append(results, time.time())
        except Exception as error:  # Whatever it is, results must keep flowing.
            self.errors += 1
            primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            damaged = primary_code in _DAMAGE
            if self._give_up_store(error, damaged) and not second_try:
                return self._commit(results, second_try=True)
            self._retry_at = time.monotonic() + RETRY_S
            return False
        if self._failure and results:  # An empty commit writes nothing, so it proves nothing.
            log.info("the archive works again")
            self._failure = None
        return True

    def _give_up_store(self, error: Exception, damaged: bool) -> bool:
        """Returns whether a damaged file has made way for a new archive."""
        path = self._settings.path
        if self._store:
            self._store.close()
            self._store = None
        if damaged:
            try:
                log.error("the archive is damaged (%s); kept as %s", error, _set_aside(path))
                return True
            except OSError as second:
                error = second
        self._failure = str(error) if isinstance(error, InputError) else f"{path}: {error}"
        log.error("windows are not being archived: %s", self._failure)
        return False


def _set_aside_earlier(path: Path) -> list[Path]:
    return sorted(each for each in path.parent.glob("*.damaged") if each.name.startswith(path.name))


def _set_aside(path: Path) -> Path:
    number = 1
    while (target := Path(f"{path}.{number}.damaged")).exists():
        number += 1
    for suffix in ("-wal", "-shm", ""):  # The log may hold the newest windows.
        if Path(f"{path}{suffix}").exists():
            Path(f"{path}{suffix}").rename(f"{target}{suffix}")
    return target
