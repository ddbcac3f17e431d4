"""What the relay keeps of each peer's bytes while it finds the packets in them.

If a raw stream pauses for a second within a packet, what has come of that packet is sent on.
"""

from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Protocol

from receiver.counters import RelayCounters
from receiver.protocol.deframer import Deframer, begins_with_sync_word
from receiver.protocol.message_reader import MessageReader
from receiver.protocol.packet import Packet
from receiver.relay.framings import Splitter
from receiver.relay.sources.source import UdpPeer
from receiver.relay.symbols import Format, SymbolReader

_PAUSE_S = 1.0
_RECENT_NEW_PORTS = 256


class Stream(Protocol):
    """One peer's bytes."""

    @property
    def is_between_packets(self) -> bool: ...

    def begins_packet(self, data: bytes) -> bool:
        """Whether these bytes would be the start of one, rather than the rest."""

    def feed(self, data: bytes, now: float) -> list[Packet]: ...

    def pause(self) -> list[Packet]:
        """Nothing has come for a while."""

    def finish(self, now: float) -> list[Packet]: ...


class RawStream:
    """Symbols in which packets may begin anywhere."""

    def __init__(self, form: Format, deframer: Deframer) -> None:
        self._format = form
        self._symbols = SymbolReader(form)
        self._deframer = deframer

    @property
    def is_between_packets(self) -> bool:
        return self._deframer.is_between_packets

    def begins_packet(self, data: bytes) -> bool:
        return begins_with_sync_word(SymbolReader(self._format).read(data))

    def feed(self, data: bytes, now: float) -> list[Packet]:
        return self._deframer.feed(self._symbols.read(data), now)

    def pause(self) -> list[Packet]:
        return self._deframer.pause()

    def finish(self, now: float) -> list[Packet]:
        return self._deframer.finish()


class FramedStream:
    """Messages that each hold a packet."""

    def __init__(self, form: Format, splitter: Splitter, reader: MessageReader) -> None:
        self._format = form
        self._splitter = splitter
        self._reader = reader

    @property
    def is_between_packets(self) -> bool:
        return self._splitter.is_between_messages

    def begins_packet(self, data: bytes) -> bool:
        return True  # It cannot tell, and this way no two peers are mixed.

    def feed(self, data: bytes, now: float) -> list[Packet]:
        return self._read(self._splitter.split(data), now)

    def pause(self) -> list[Packet]:
        return []

    def finish(self, now: float) -> list[Packet]:
        return self._read(self._splitter.finish(), now)

    def _read(self, messages: list[bytes], now: float) -> list[Packet]:
        packets = []
        for message in messages:
            packets += self._reader.read(SymbolReader(self._format).read(message), now)
        return packets


@dataclass(slots=True)
class _Entry:
    """A stream in the table."""

    stream: Stream
    heard_at: float | None = None  # None once its pause has been seen to


class StreamTable:
    """The peers' streams, up to a limit."""

    def __init__(self, new: Callable[[], Stream], most: int, counters: RelayCounters) -> None:
        self._new = new
        self._most = most
        self._counters = counters
        self._entries: dict[Hashable, _Entry] = {}  # The longest silent first
        self._newcomers: dict[str, UdpPeer] = {}  # Each host's latest port, until it sends again
        self._new_ports: deque[UdpPeer] = deque(maxlen=_RECENT_NEW_PORTS)

    def feed(self, peer: Hashable, data: bytes, now: float) -> list[Packet]:
        entry = self._take(peer)
        if entry is None and isinstance(peer, UdpPeer):
            entry = self._take_over(peer, data)
        entry = self._entries[peer] = entry or _Entry(self._new())
        entry.heard_at = now
        packets = entry.stream.feed(data, now)
        if len(self._entries) > self._most:
            oldest, evicted = next(iter(self._entries.items()))
            self._counters.input_evicted_streams.count += not evicted.stream.is_between_packets
            packets += self.end(oldest, now)
        return packets

    def end(self, peer: Hashable, now: float) -> list[Packet]:
        entry = self._take(peer)
        return entry.stream.finish(now) if entry else []

    def end_all(self, now: float) -> list[Packet]:
        return [packet for peer in list(self._entries) for packet in self.end(peer, now)]

    def flush_paused(self, now: float) -> list[Packet]:
        packets = []
        for entry in self._entries.values():
            if entry.heard_at is not None and now - entry.heard_at >= _PAUSE_S:
                entry.heard_at = None
                packets += entry.stream.pause()
        return packets

    def _take(self, peer: Hashable) -> _Entry | None:
        if isinstance(peer, UdpPeer) and self._newcomers.get(peer.host) == peer:
            del self._newcomers[peer.host]
        return self._entries.pop(peer, None)

    def _take_over(self, peer: UdpPeer, data: bytes) -> _Entry | None:
        """Some senders use a new port for each datagram, so a new one goes on from the last.

        It is another sender if it begins a packet in the middle of one, or keeps coming back.
        """
        has_recurred = self._new_ports.count(peer) > 1
        self._new_ports.append(peer)
        last = self._newcomers.get(peer.host)
        self._newcomers[peer.host] = peer
        if last is None or has_recurred:
            return None
        stream = self._entries[last].stream
        if not stream.is_between_packets and stream.begins_packet(data):
            return None
        return self._entries.pop(last)
