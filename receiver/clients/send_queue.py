"""The frames that a sender has yet to send, and those that it may have to send again.

ZeroMQ acknowledges nothing, and a receiver that is killed loses all that it has not committed. But
a repeat is harmless. So the latest frames are kept, and after a broken connection they go first.

Nothing here touches a socket or reads a clock.
"""

from collections import deque
from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

from receiver.config.schema import Config

KEEP_S = 120.0  # Time in which the receiver takes nothing does not count.

_CHUNK_FRAMES = 256
_OBJECT_BYTES = 48  # What Python spends on a frame besides its content
_UNREAD_BYTES = 48 << 20  # What the kernels and ZeroMQ, at both ends, can hold of one connection


def bytes_to_keep(config: Config) -> int:
    """More than a receiver with this config can have taken from a sender, and not committed."""
    window_bytes = max(each.measurements for each in config.profiles.values()) // 4
    pipeline_bytes = 2 * config.decoding.queue_windows * window_bytes
    return (config.ingest.buffer_mib << 20) + pipeline_bytes + _UNREAD_BYTES


class _Chunk(NamedTuple):
    """Some frames that travel together, so that Python's work for each is small."""

    frames: list[bytes]
    size_bytes: int
    sent_at: float = 0.0  # For the first time

    @classmethod
    def of(cls, frames: list[bytes], sent_at: float = 0.0) -> "_Chunk":
        return cls(frames, sum(map(len, frames)) + _OBJECT_BYTES * len(frames), sent_at)


class SendQueue:
    """Gives frames out in order, and after `rewind`, the latest ones again."""

    def __init__(self, keep_bytes: int) -> None:
        self.sent_frames = 0  # For the first time
        self.resent_frames = 0
        self.unsent_frames = 0
        self._unsent: deque[_Chunk] = deque()
        self._unsent_bytes = 0
        self._kept: deque[_Chunk] = deque()  # Sent on this connection
        self._again: deque[_Chunk] = deque()  # Sent on an earlier one, and not yet on this
        self._kept_bytes = 0  # Of both
        self._keep_bytes = keep_bytes
        self._clock_s = 0.0
        self._emptied_at: float | None = None  # None while frames wait

    def __bool__(self) -> bool:
        """Whether any frame waits."""
        return bool(self._unsent or self._again)

    @property
    def has_kept_frames(self) -> bool:
        return bool(self._kept)

    @property
    def frames_to_resend(self) -> int:
        return sum(len(chunk.frames) for chunk in self._again)

    def add(self, frames: Iterable[bytes]) -> None:
        remaining = iter(frames)
        while some := list(islice(remaining, _CHUNK_FRAMES)):
            self._unsent.append(_Chunk.of(some))
            self.unsent_frames += len(some)
            self._unsent_bytes += self._unsent[-1].size_bytes

    def send(self, write: Callable[[list[bytes]], int], now: float) -> int:
        """As many as `write` takes; it returns how many of the first it took. So does this."""
        if self._emptied_at is not None:
            self._clock_s += now - self._emptied_at
        before = self.sent_frames + self.resent_frames
        while self._again and (taken := write(self._again[0].frames)):
            self._kept.append(_take_first(self._again, taken))
            self.resent_frames += taken
        while self._unsent and not self._again and (taken := write(self._unsent[0].frames)):
            chunk = self._take_unsent(taken)
            self._kept.append(chunk._replace(sent_at=self._clock_s))
            self._kept_bytes += chunk.size_bytes
            self.sent_frames += taken
        self._emptied_at = None if self else now
        oldest_s = self._clock_s - KEEP_S
        kept = self._kept
        while kept and (self._kept_bytes > self._keep_bytes or kept[0].sent_at < oldest_s):
            self._kept_bytes -= kept.popleft().size_bytes
        return self.sent_frames + self.resent_frames - before

    def rewind(self) -> None:
        """The connection has broken."""
        self._again.extendleft(reversed(self._kept))
        self._kept.clear()
        self._emptied_at = None

    def drop_excess(self, most_bytes: int) -> int:
        """Of the frames that were never sent, the oldest go. Returns how many."""
        dropped = 0
        while self._unsent_bytes > most_bytes:
            self._take_unsent(1)
            dropped += 1
        return dropped

    def _take_unsent(self, count: int) -> _Chunk:
        chunk = _take_first(self._unsent, count)
        self.unsent_frames -= count
        self._unsent_bytes -= chunk.size_bytes
        return chunk


def _take_first(chunks: deque[_Chunk], count: int) -> _Chunk:
    """So many frames of the first chunk."""
    frames, size_bytes, sent_at = chunks[0]
    if count == len(frames):
        return chunks.popleft()
    taken = _Chunk.of(frames[:count], sent_at)
    chunks[0] = _Chunk(frames[count:], size_bytes - taken.size_bytes, sent_at)
    return taken
