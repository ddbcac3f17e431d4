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
    """Some frames that were sent together."""

    frames: list[bytes]
    sent_at: float  # For the first time


class SendQueue:
    """Gives frames out in order, and after `rewind`, the latest ones again."""

    def __init__(self, keep_bytes: int) -> None:
        self.sent_frames = 0  # For the first time
        self.resent_frames = 0
        self.unsent_frames = 0
        self._unsent: deque[list[bytes]] = deque()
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
        while chunk := list(islice(remaining, _CHUNK_FRAMES)):
            self._unsent.append(chunk)
            self.unsent_frames += len(chunk)
            self._unsent_bytes += _size(chunk)

    def send(self, write: Callable[[list[bytes]], int], now: float) -> int:
        """As many as `write` takes; it returns how many of the first it took. So does this."""
        if self._emptied_at is not None:
            self._clock_s += now - self._emptied_at
        before = self.sent_frames + self.resent_frames
        if self._send_again(write):
            self._send_unsent(write)
        self._emptied_at = None if self else now
        oldest_s = self._clock_s - KEEP_S
        kept = self._kept
        while kept and (self._kept_bytes > self._keep_bytes or kept[0].sent_at < oldest_s):
            self._kept_bytes -= _size(kept.popleft().frames)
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
            self._remove_unsent(1)
            dropped += 1
        return dropped

    def _send_again(self, write: Callable[[list[bytes]], int]) -> bool:
        """Returns whether all have gone."""
        while self._again:
            frames, sent_at = self._again.popleft()
            taken = write(frames)
            self.resent_frames += taken
            if taken:
                self._kept.append(_Chunk(frames[:taken], sent_at))
            if taken < len(frames):
                self._again.appendleft(_Chunk(frames[taken:], sent_at))
                return False
        return True

    def _send_unsent(self, write: Callable[[list[bytes]], int]) -> None:
        while self._unsent and (taken := write(self._unsent[0])):
            self._kept.append(_Chunk(self._unsent[0][:taken], self._clock_s))
            self._kept_bytes += self._remove_unsent(taken)
            self.sent_frames += taken

    def _remove_unsent(self, count: int) -> int:
        """So many of the first chunk's frames. Returns their size."""
        chunk = self._unsent[0]
        size = _size(chunk[:count])
        del chunk[:count]
        if not chunk:
            self._unsent.popleft()
        self.unsent_frames -= count
        self._unsent_bytes -= size
        return size


def _size(frames: list[bytes]) -> int:
    return sum(map(len, frames)) + _OBJECT_BYTES * len(frames)
