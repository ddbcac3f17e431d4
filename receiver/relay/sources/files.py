"""Files and pipes, which wait while the relay does."""

import contextlib
import os
import select
import sys
from collections.abc import Collection, Iterator
from pathlib import Path

from receiver.counters import RelayCounters
from receiver.relay.sources.source import CHUNK_BYTES, Chunk, Source, Watched


class File(Source):
    """A file, an unnamed pipe or stdin, which is read to its end."""

    is_live = False

    def __init__(self, path: Path | None) -> None:
        super().__init__(str(path or "stdin"))
        self._file = self.resources.enter_context(path.open("rb")) if path else sys.stdin

    def watched(self, now: float) -> list[Watched]:
        return [self._file.fileno()]

    def read(self, ready: Collection[Watched], counters: RelayCounters) -> Iterator[Chunk]:
        data = os.read(self._file.fileno(), CHUNK_BYTES)
        self.has_ended = not data
        yield Chunk(None, data)


class NamedPipe(Source):
    """A named pipe, whose writers may come and go."""

    is_live = False

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path
        self._descriptor = _open_pipe(path)
        self.resources.callback(lambda: os.close(self._descriptor))
        self._has_writer = False

    def watched(self, now: float) -> list[Watched]:
        with contextlib.suppress(OSError):  # A writer that starts may remove it and make another.
            is_same = os.path.samestat(self._path.stat(), os.fstat(self._descriptor))
            if not (is_same or self._has_writer) and self._path.is_fifo():
                self._reopen()
        return [self._descriptor]

    def read(self, ready: Collection[Watched], counters: RelayCounters) -> Iterator[Chunk]:
        yield from self._read_once(counters)
        # Polling never reports the end of a writer that came and went just before a reopening.
        if self._has_writer and not _is_readable(self._descriptor):
            yield from self._read_once(counters)

    def _read_once(self, counters: RelayCounters) -> Iterator[Chunk]:
        try:
            data = os.read(self._descriptor, CHUNK_BYTES)
        except BlockingIOError:  # A writer is there, with nothing to say yet.
            return
        self._has_writer = bool(data)
        if not data:
            counters.input_outages.count += 1
            self._reopen()
        yield Chunk(None, data)

    def _reopen(self) -> None:
        """The old one closes last, so that no writer finds the pipe without a reader."""
        old = self._descriptor
        with contextlib.suppress(FileNotFoundError):  # The name may go at any moment.
            if self._path.is_fifo():
                self._descriptor = _open_pipe(self._path)
        if self._descriptor == old:  # Opening the pipe itself again ends its end-of-file.
            self._descriptor = _open_pipe(Path(f"/proc/self/fd/{old}"))
        os.close(old)


def _is_readable(descriptor: int) -> bool:
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    return bool(poller.poll(0))


def _open_pipe(path: Path) -> int:
    """It does not wait for a writer."""
    return os.open(path, os.O_RDONLY | os.O_NONBLOCK)
