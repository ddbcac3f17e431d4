"""Keeps the archive within its caps and its disk, by deleting the oldest windows.

Even deleting takes space, in SQLite's log, so the archive must stop growing before the disk is
full. It also holds a reserve file, which it gives up when other programs take the rest.
"""

import contextlib
import os
import resource
import sqlite3
from pathlib import Path
from typing import NamedTuple

from receiver.archive.file_watch import FileWatch
from receiver.config.schema import Archive

_LEAST_LOG_BYTES = 1 << 18
_MOST_LOG_BYTES = 1 << 22
_RESERVE_LOGS = 3
_MOST_ROWS = 64  # That are deleted in one step
_MARGIN_PAGES = 8  # For the table's inner pages


class DiskBudget:
    """Works out how large the archive's file and log may be, and holds the reserve file."""

    def __init__(self, path: Path) -> None:
        self._folder = path.resolve().parent
        self._reserve = self._folder / f".{path.name}.reserve"
        self.is_short = False  # The disk is too full for the whole reserve.
        disk = os.statvfs(self._folder)
        share = min(disk.f_blocks * disk.f_frsize // 32, _largest_file() // 4)
        # The log is emptied at this size. A transaction adds less than as much again.
        self.log_bytes = min(max(share, _LEAST_LOG_BYTES), _MOST_LOG_BYTES)

    def allow_growth(self, wanted_bytes: int, file_bytes: int, log_bytes: int) -> int:
        """Give up as much of the reserve as the file needs in order to grow to `wanted_bytes`, or
        build it up again. Returns the size that the file may have."""
        disk = os.statvfs(self._folder)
        if not disk.f_blocks:  # Some file systems do not say.
            return _largest_file()
        held = self._reserve.stat().st_size if self._reserve.exists() else 0
        for_log = max(2 * self.log_bytes - log_bytes, 0)
        spare = max(disk.f_bavail * disk.f_frsize + held - for_log, 0)
        left = spare - max(wanted_bytes - file_bytes, 0)
        step = self.log_bytes // 4  # In steps, so that it does not change at each commit
        whole_reserve = _RESERVE_LOGS * self.log_bytes
        self.is_short = left < whole_reserve
        self._hold(min(max(left // step * step, 0), whole_reserve), held)
        return min(file_bytes + spare, _largest_file())

    def _hold(self, size: int, held: int) -> None:
        if size == held:
            return
        with contextlib.suppress(OSError), self._reserve.open("ab") as file:
            if size < held:
                file.truncate(size)
            else:
                os.posix_fallocate(file.fileno(), 0, size)


def _largest_file() -> int:
    limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    return 1 << 62 if limit == resource.RLIM_INFINITY else limit


class _Sizes(NamedTuple):
    """How much of the archive's file is in use, by SQLite's own account."""

    file_bytes: int  # Once the log has been emptied into it
    used_bytes: int
    matrix_bytes: int  # Which no pruning can shrink
    page_bytes: int


class Pruner:
    """Deletes an archive's oldest windows when a cap or the disk calls for it."""

    def __init__(
        self, connection: sqlite3.Connection, budget: DiskBudget, files: FileWatch
    ) -> None:
        self.is_behind = False  # It has stopped short, so that the log would not grow too large.
        self.displaced_windows = 0  # Deleted for lack of disk space, though within the caps
        self.disk_limit_bytes = 0  # What the disk allows, while that is what limits the file
        self._connection = connection
        self._budget = budget
        self._files = files
        self.measure_state()

    def measure_state(self) -> None:
        """The sensors' saved state does not count toward the cap, since no pruning shrinks it."""
        query = (
            "SELECT (SELECT total(length(state) + length(stamps)) FROM ledgers)"
            " + (SELECT total(length(state)) FROM health)"
        )
        self._state_bytes = round(self._connection.execute(query).fetchone()[0])

    def prune(self, caps: Archive, wall_time: float, coming_bytes: int) -> None:
        """Within a transaction, and before it inserts, so that freed pages serve the new rows."""
        sizes = self._sizes()
        cap = (caps.max_size_mib << 20) + sizes.matrix_bytes + self._state_bytes
        needed = coming_bytes + _MARGIN_PAGES * sizes.page_bytes
        allowed = self._allowed_bytes(sizes, needed, cap)
        least_used = sizes.used_bytes - coming_bytes - self._budget.log_bytes // 4
        used = sizes.used_bytes
        self.is_behind = False
        while not self.is_behind:
            if used > cap:
                deleted = self._delete_oldest()
            elif coming_bytes and used + needed > allowed:
                deleted = self._delete_oldest()
                self.displaced_windows += deleted
                self.disk_limit_bytes = allowed
            elif caps.max_age_days:
                deleted = self._delete_oldest(before=wall_time - 86400 * caps.max_age_days)
            else:
                return
            if not deleted:
                return
            used = self._sizes().used_bytes
            self.is_behind = used < least_used

    def free_space_for_checkpoint(self) -> bool:
        """From the reserve, if need be. Returns whether the file has yet to take scarce space."""
        wanted = self._sizes().file_bytes
        self._allow_growth(wanted)
        return self._budget.is_short and wanted > self._files.file_bytes

    def _allow_growth(self, wanted: int) -> int:
        allowed = self._budget.allow_growth(wanted, self._files.file_bytes, self._files.log_bytes)
        self._files.extend_log(2 * self._budget.log_bytes)
        return allowed

    def _allowed_bytes(self, sizes: _Sizes, needed: int, cap: int) -> int:
        """The size that the disk allows the file."""
        wanted = max(sizes.file_bytes, sizes.used_bytes + needed)
        allowed = max(self._allow_growth(wanted), sizes.file_bytes)
        if allowed > min(self.disk_limit_bytes + self._budget.log_bytes, cap):
            self.disk_limit_bytes = 0
        return allowed

    def _delete_oldest(self, before: float = float("inf")) -> int:
        execute = self._connection.execute
        oldest = execute("SELECT length(bits) FROM windows ORDER BY id LIMIT 1").fetchone()
        if oldest is None:
            return 0
        rows = min(max(self._budget.log_bytes // 16 // max(oldest[0], 1), 1), _MOST_ROWS)
        statement = (
            "DELETE FROM windows WHERE id IN (SELECT id FROM windows ORDER BY id LIMIT ?)"
            " AND archived_at < ?"
        )
        return execute(statement, (rows, before)).rowcount

    def _sizes(self) -> _Sizes:
        query = (
            "SELECT page_count * page_size, (page_count - freelist_count) * page_size,"
            " (SELECT coalesce(sum(length(entries)), 0) FROM matrices), page_size"
            " FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        return _Sizes(*self._connection.execute(query).fetchone())
