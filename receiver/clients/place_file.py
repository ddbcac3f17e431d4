"""The file in which a subscriber keeps its place in the archive."""

import fcntl
import os
from pathlib import Path
from typing import NamedTuple, Self

import orjson

from receiver.errors import InputError

_RECORD_BYTES = 64


class Place(NamedTuple):
    """A result's `run` and `place`. A kill can make the next run use the same places again."""

    run: int
    place: int


class PlaceFile:
    """One line of JSON, which one program at a time may hold.

    The line has a fixed length, and is written over in one call. So it can be saved after each
    result at no cost to the disk, and neither a kill nor a full disk can tear it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NONBLOCK, 0o644)
        except OSError as error:
            raise InputError(f"cannot keep a place in {path}: {error.strerror}") from None
        try:
            self.place = self._lock_and_read()
        except BaseException:
            os.close(self._descriptor)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._descriptor)

    def save(self, place: Place | None) -> None:
        if place is None or place == self.place:
            return
        record = orjson.dumps(place._asdict()).ljust(_RECORD_BYTES - 1) + b"\n"
        try:
            os.pwrite(self._descriptor, record, 0)
            if self.place is None:
                os.fsync(self._descriptor)
        except OSError as error:
            raise InputError(f"cannot keep a place in {self._path}: {error.strerror}") from None
        self.place = place

    def _lock_and_read(self) -> Place | None:
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another program keeps its place in {self._path}; give each a file of its own"
            ) from None
        try:
            text = os.pread(self._descriptor, _RECORD_BYTES + 1, 0)
            if not text:
                return None
            place = Place(**orjson.loads(text))
            if len(text) <= _RECORD_BYTES and all(
                type(each) is int and each >= 0 for each in place
            ):
                return place
        except (OSError, ValueError, TypeError):
            pass
        raise InputError(
            f"{self._path} does not hold a place, so it is left alone; name a new file to begin now"
        )
