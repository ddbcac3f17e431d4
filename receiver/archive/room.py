"""How far the archive may grow on its disk.

Even deleting windows takes room, in SQLite's log, so the archive must stop growing before the disk
is full. It also holds a reserve file, which it gives up when other programs take the rest.
"""

import contextlib
import os
import resource
from pathlib import Path

_LEAST_LOG_BYTES = 1 << 18
_MOST_LOG_BYTES = 1 << 22
_RESERVE_LOGS = 3


class Room:
    def __init__(self, path: Path) -> None:
        self._folder = path.resolve().parent
        self._reserve = self._folder / f".{path.name}.reserve"
        disk = os.statvfs(self._folder)
        share = min(disk.f_blocks * disk.f_frsize // 32, _largest_file() // 4)
        # The log is emptied at this size. A transaction adds less than as much again.
        self.log_bytes = min(max(share, _LEAST_LOG_BYTES), _MOST_LOG_BYTES)

    def make_for(self, wanted_bytes: int, file_bytes: int, log_bytes: int) -> int:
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
        self._hold(min(max(left // step * step, 0), _RESERVE_LOGS * self.log_bytes), held)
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
