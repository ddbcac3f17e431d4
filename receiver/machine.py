"""How much of this machine the process may use."""

import contextlib
import ctypes
import os
from pathlib import Path


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def return_free_memory() -> None:
    """glibc would keep the pages of an old matrix, or of a burst of frames."""
    with contextlib.suppress(AttributeError):  # Other C libraries have no such call.
        ctypes.CDLL(None).malloc_trim(0)


def spare_memory_bytes(root: Path = Path("/")) -> int:
    """What can still be taken, within a limit such as systemd's `MemoryMax=`; 0 if unknown."""
    try:
        lines = (root / "proc/meminfo").read_text().splitlines()
        fields = dict(line.split()[:2] for line in lines)
        spare = int(fields["MemAvailable:"]) << 10
    except (OSError, KeyError, ValueError):
        return 0
    with contextlib.suppress(OSError, ValueError):  # A group with no limit says "max".
        group = (root / "proc/self/cgroup").read_text().strip().rpartition("::/")[2]
        folder = root / "sys/fs/cgroup" / group
        limit = int((folder / "memory.max").read_text())
        used = int((folder / "memory.current").read_text())
        spare = min(spare, limit - used)
    return spare
