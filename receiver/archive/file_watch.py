"""The archive's files, which other programs can move, delete, replace or empty."""

import contextlib
import os
from itertools import count
from pathlib import Path

_LOG = "-wal"  # SQLite keeps the newest commits here, and an index of them beside it.
_LOG_INDEX = "-shm"


class FileWatch:
    """Remembers which files an open archive consists of, to notice when others replace them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._paths = {"": path, _LOG: _beside(path, _LOG), _LOG_INDEX: _beside(path, _LOG_INDEX)}
        self._inodes = {suffix: _inode(each) for suffix, each in self._paths.items()}
        self._size = self.file_bytes

    @property
    def file_bytes(self) -> int:
        return _size(self._path)

    @property
    def log_bytes(self) -> int:
        return _size(self._paths[_LOG])

    @property
    def has_file(self) -> bool:
        return self._is_ours("")

    @property
    def is_linked(self) -> bool:
        """Whether the file still has a name anywhere."""
        for descriptor in Path("/proc/self/fd").glob("*"):
            with contextlib.suppress(OSError):
                status = descriptor.stat()
                if (status.st_dev, status.st_ino) == self._inodes[""]:
                    return status.st_nlink > 0
        return False

    @property
    def has_log(self) -> bool:
        return self._is_ours(_LOG) and self._is_ours(_LOG_INDEX)

    def was_cut_short(self) -> bool:
        """The daemon never shrinks the file."""
        before = self._size
        self._size = self.file_bytes
        return self._size < before and self.has_file

    def extend_log(self, size: int) -> None:
        """With zeros, which SQLite ignores, so that no other program can take the log's space."""
        if self.log_bytes < size and self.has_log:
            with contextlib.suppress(OSError), self._paths[_LOG].open("r+b") as log:
                os.posix_fallocate(log.fileno(), 0, size)

    def unlink_log(self) -> None:
        """So that no other file at the path takes it for its own. It stays readable while open."""
        for suffix in (_LOG, _LOG_INDEX):
            if self._is_ours(suffix):
                self._paths[suffix].unlink(missing_ok=True)

    def _is_ours(self, suffix: str) -> bool:
        return _inode(self._paths[suffix]) == self._inodes[suffix]


def damaged_files(path: Path) -> list[Path]:
    return sorted(each for each in path.parent.glob("*.damaged") if each.name.startswith(path.name))


def set_aside_damaged(path: Path) -> Path:
    target = _unused_name(path, "damaged")
    for suffix in (_LOG, _LOG_INDEX, ""):
        with contextlib.suppress(FileNotFoundError):
            _beside(path, suffix).rename(_beside(target, suffix))
    return target


def set_aside_orphaned_log(path: Path) -> Path | None:
    """If the file was moved after a kill, SQLite would delete the log with its last windows."""
    log = _beside(path, _LOG)
    if path.exists() or not _size(log):
        return None
    return log.rename(_unused_name(path, f"orphan{_LOG}"))


def _unused_name(path: Path, ending: str) -> Path:
    names = (Path(f"{path}.{number}.{ending}") for number in count(1))
    return next(each for each in names if not each.exists())


def _beside(path: Path, suffix: str) -> Path:
    """SQLite keeps its log beside the file itself, not beside a link to it."""
    return Path(f"{path.resolve() if path.is_symlink() else path}{suffix}")


def _inode(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_dev, status.st_ino


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except (FileNotFoundError, NotADirectoryError):
        return 0
