"""Where raw streams come from. A source never waits for data, and mends its own link."""

import contextlib
import logging
import os
import socket
import stat
import struct
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator
from pathlib import Path
from typing import NamedTuple

import serial
import zmq

from receiver.clients.connection import Target, keep_alive
from receiver.config import scalars
from receiver.config.scalars import Address
from receiver.counters import RelayCounters
from receiver.errors import InputError, shown
from receiver.relay.gnuradio import without_tags

log = logging.getLogger(__name__)

Watched = int | zmq.Socket[bytes]

MAX_STREAMS = 64

_CHUNK_BYTES = 1 << 14  # Its symbols then stay in the cache.
_DATAGRAM_BYTES = 1 << 16
_BURST = 64  # Datagrams or messages that are read before the relay sees to other things
_RETRY_S = 0.5
_CONNECT_S = 2.0
_UDP_BUFFER_BYTES = 1 << 22
_SO_MEMINFO = 55
_MEMINFO_DROPS = struct.Struct("32xI")  # The ninth of its numbers


class Chunk(NamedTuple):
    """Some bytes that a source has read from one peer."""

    stream: Hashable  # Several peers' bytes must not be mixed.
    data: bytes  # Empty at the stream's end


class Source(ABC):
    """Somewhere that the relay reads raw bytes from."""

    is_live = True  # Whether data would be lost if the relay stopped reading
    advice = "check that the sender is running"  # For when no packets come

    def __init__(self, name: str) -> None:
        self.name = name
        self.has_ended = False
        self.is_open = True
        self.resources = contextlib.ExitStack()

    @abstractmethod
    def watched(self, now: float) -> list[Watched]:
        """What to wait for. Call it at least every half second."""

    @abstractmethod
    def read(self, ready: Collection[Watched], counters: RelayCounters) -> Iterator[Chunk]:
        """Whatever has come, given that some of what was watched is ready."""


class _File(Source):
    """A file, a pipe or stdin, which is read to its end."""

    is_live = False

    def __init__(self, path: Path | None) -> None:
        super().__init__(str(path or "stdin"))
        self._file = self.resources.enter_context(path.open("rb")) if path else sys.stdin

    def watched(self, now: float) -> list[Watched]:
        return [self._file.fileno()]

    def read(self, ready: Collection[Watched], counters: RelayCounters) -> Iterator[Chunk]:
        data = os.read(self._file.fileno(), _CHUNK_BYTES)
        self.has_ended = not data
        yield Chunk(None, data)


class _Reopening(Source):
    """A source that may be absent at the start, or go away, and is tried again for ever."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.is_open = False
        self._descriptor = -1
        self._retry_at = 0.0
        self._problem = ""

    @abstractmethod
    def _open(self) -> int:
        """The descriptor. Raises OSError, as does `_receive`."""

    @abstractmethod
    def _receive(self) -> bytes: ...

    def watched(self, now: float) -> list[Watched]:
        if not self.is_open and now >= self._retry_at:
            self._retry_at = now + _RETRY_S
            try:
                self._descriptor = self._open()
            except OSError as error:
                self._report(f"cannot open {self.name}", error)
            else:
                self.is_open = True
                self._problem = ""
                log.info("opened %s", self.name)
        return [self._descriptor] if self.is_open else []

    def read(self, ready: Collection[Watched], counters: RelayCounters) -> Iterator[Chunk]:
        try:
            if data := self._receive():
                yield Chunk(None, data)
        except OSError as error:
            self.resources.close()
            self.is_open = False
            counters.input_outages.count += 1
            self._report(f"lost {self.name}", error)
            yield Chunk(None, b"")

    def _report(self, event: str, error: OSError) -> None:
        problem = f"{event}: {error.strerror or error}"
        if problem != self._problem:
            log.warning("%s; trying again until it works", problem)
        self._problem = problem


class _SerialPort(_Reopening):
    """A serial port, which may be unplugged and plugged in again."""

    def __init__(self, path: str, baud: int) -> None:
        super().__init__(path)
        self.advice = f"check the wiring, and that the sender's baud rate is {baud} (--baud)"
        self._baud = baud

    def _open(self) -> int:
        try:
            # Exclusive, since two readers would each get some of the bytes.
            port = serial.Serial(self.name, self._baud, timeout=0, exclusive=True)
        except ValueError as error:  # The port refuses this rate.
            raise OSError(str(error)) from None
        self._port = self.resources.enter_context(port)
        return port.fileno()

    def _receive(self) -> bytes:
        return self._port.read(_CHUNK_BYTES)


class _TcpClient(_Reopening):
    """A connection to a TCP server, such as an emulator or a serial server."""

    def __init__(self, name: str, address: Address) -> None:
        super().__init__(name)
        self._address = address

    def _open(self) -> int:
        connection = socket.create_connection(self._address, _CONNECT_S)
        self._socket = self.resources.enter_context(connection)
        keep_alive(connection)
        return connection.fileno()

    def _receive(self) -> bytes:
        if data := self._socket.recv(_CHUNK_BYTES):
            return data
        raise OSError("the other end closed it")


class _TcpServer(Source):
    """A listening TCP socket, with a stream for each connection."""

    def __init__(self, name: str, address: Address) -> None:
        super().__init__(name)
        self._listener = self.resources.enter_context(_bound(name, address, socket.SOCK_STREAM))
        self._listener.listen()
        self._peers: dict[int, socket.socket] = {}  # The longest silent first

    def watched(self, now: float) -> list[Watched]:
        return [self._listener.fileno(), *self._peers]

    def read(self, ready: Collection[Watched], counters: RelayCounters) -> Iterator[Chunk]:
        for descriptor in [each for each in self._peers if each in ready]:
            peer = self._peers.pop(descriptor)
            data = b""
            with contextlib.suppress(OSError):
                data = peer.recv(_CHUNK_BYTES)
            if data:
                self._peers[descriptor] = peer
            else:
                peer.close()
            yield Chunk(descriptor, data)
        if self._listener.fileno() in ready:
            yield from self._accept()

    def _accept(self) -> Iterator[Chunk]:
        if len(self._peers) == MAX_STREAMS:
            log.warning("over %d connections; closing the longest silent", MAX_STREAMS)
            oldest = next(iter(self._peers))
            self._peers.pop(oldest).close()
            yield Chunk(oldest, b"")
        with contextlib.suppress(OSError):  # It has gone again.
            peer, _ = self._listener.accept()
            keep_alive(peer)
            self._peers[peer.fileno()] = peer


class _Udp(Source):
    """A UDP socket, with a stream for each host that sends to it."""

    def __init__(self, name: str, address: Address) -> None:
        super().__init__(name)
        self._socket = self.resources.enter_context(_bound(name, address, socket.SOCK_DGRAM))
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_BUFFER_BYTES)

    def watched(self, now: float) -> list[Watched]:
        return [self._socket.fileno()]

    def read(self, ready: Collection[Watched], counters: RelayCounters) -> Iterator[Chunk]:
        with contextlib.suppress(BlockingIOError):
            for _ in range(_BURST):
                data, (host, *_) = self._socket.recvfrom(_DATAGRAM_BYTES)
                if data:
                    yield Chunk(host, data)  # Not by port, which may be new for each datagram.
        with contextlib.suppress(OSError, struct.error):  # Only Linux can tell.
            usage = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
            (counters.input_dropped_datagrams.count,) = _MEMINFO_DROPS.unpack(usage)


class _ZeroMq(Source):
    """A connection to one of GNU Radio's ZeroMQ sinks."""

    advice = "check that the flowgraph runs: zmq-sub suits a PUB sink, and zmq-pull a PUSH sink"

    def __init__(self, name: str, endpoint: str, kind: int) -> None:
        super().__init__(name)
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.resources.callback(context.destroy, 0)
        self._socket = context.socket(kind)
        self._socket.rcvhwm = 256
        if kind == zmq.SUB:
            self._socket.subscribe(b"")
        Target(endpoint).connect(self._socket)

    def watched(self, now: float) -> list[Watched]:
        return [self._socket]

    def read(self, ready: Collection[Watched], counters: RelayCounters) -> Iterator[Chunk]:
        with contextlib.suppress(zmq.Again):
            for _ in range(_BURST):
                *_key, message = self._socket.recv_multipart(zmq.NOBLOCK)
                try:
                    if data := without_tags(message):
                        yield Chunk(None, data)
                except ValueError as error:
                    log.warning("dropped a message from %s: %s", self.name, error)


def open_source(name: str, baud: int) -> Source:
    """What `--from` names."""
    scheme, separator, rest = name.partition("://")
    if name == "-":
        return _File(None)
    if not separator:
        return _SerialPort(name, baud) if _is_serial_port(Path(name)) else _File(Path(name))
    if scheme == "serial":
        return _SerialPort(rest, baud)
    if scheme in ("zmq-sub", "zmq-pull"):
        kind = zmq.SUB if scheme == "zmq-sub" else zmq.PULL
        endpoint = f"ipc://{rest}" if rest.startswith("/") else f"tcp://{_with_host(rest)}"
        return _ZeroMq(name, endpoint, kind)
    kinds: dict[str, Callable[[str, Address], Source]] = {
        "udp": _Udp,
        "tcp": _TcpClient,
        "tcp-listen": _TcpServer,
    }
    if scheme not in kinds:
        known = ", ".join(f"{each}://" for each in ("serial", *kinds, "zmq-sub", "zmq-pull"))
        raise InputError(f"unknown source {shown(name)}; give a file, a port, -, or one of {known}")
    return kinds[scheme](name, scalars.address(_with_host(rest)))


def _is_serial_port(path: Path) -> bool:
    """Under /dev, one that is absent may only be unplugged."""
    if not path.exists():
        return path.is_relative_to("/dev") and not path.is_relative_to("/dev/shm")
    return stat.S_ISCHR(path.stat().st_mode) and path.name not in ("null", "zero", "urandom")


def _with_host(text: str) -> str:
    """HOST:PORT, on loopback if only the port is given."""
    port = text.removeprefix(":")
    whole = f"127.0.0.1:{port}" if port.isdecimal() else text
    try:
        scalars.address(whole)
    except ValueError as error:
        raise InputError(f"--from: {error}") from None
    return whole


def _bound(name: str, address: Address, kind: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET, kind)
    listener.setblocking(False)
    if kind == socket.SOCK_STREAM:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
    try:
        listener.bind((address.numeric_host, address.port))
    except OSError as error:
        listener.close()
        raise InputError(f"cannot listen on {name}: {error.strerror}") from None
    if not address.is_loopback:
        log.warning("%s is open to other hosts, and packets are not authenticated", name)
    return listener
