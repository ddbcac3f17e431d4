"""Takes frames from the ingest socket as they come, and hands them on when they can be used.

Frames that cannot go on yet wait in the backlog. When that is full, the sensors are held back.
Each batch is stamped by the stream's clock.
"""

import math
import time
from typing import NamedTuple

import numpy as np
import zmq

from receiver.array_types import UInt8Matrix
from receiver.config.schema import Config
from receiver.daemon.ingest import libzmq
from receiver.daemon.ingest.backlog import Arrival, Backlog
from receiver.daemon.ingest.libzmq import KEY_CHARACTERS, PollItem, PollItems
from receiver.daemon.ingest.stream_clock import StreamClock
from receiver.daemon.sockets import Sockets
from receiver.interrupts import Interrupts
from receiver.jit.kernels import kernel
from receiver.protocol.parser import Batch, parse
from receiver.ranges import BATCH_MESSAGES
from receiver.statuses import Verdict

_BUSY_MESSAGES = 128
_RETRIES = 100
_BATCHES_A_TURN = 4
_GATHER_S = 0.005  # While nothing can be handed on, waiting makes for larger batches.
_MOST_DRAINED_BYTES = 16 << 20
_LONGEST_DRAIN_S = 1.0
_DRAINED_S = 0.05  # With no frame for so long, nothing more was held back.


class _ReadBuffer(NamedTuple):
    """The memory that messages are read into, which is used again for each batch."""

    batch: Batch
    keys: UInt8Matrix  # The CURVE key that each message came with; no rows without CURVE
    frame_bytes: int  # The largest message that is kept


class FrameReader:
    """Reads the ingest socket, and gives the loop one parsed batch at a time."""

    def __init__(
        self, config: Config, sockets: Sockets, interrupts: Interrupts, clock_s: float
    ) -> None:
        self.backlog = Backlog(config.ingest.buffer_mib << 20, config.ingest.queue_messages)
        self.clock = StreamClock(time.monotonic(), clock_s)
        self.complete_until = clock_s  # By that clock: all that came earlier has been handed on.
        self.read_at = clock_s  # And when the latest message was read
        self._is_open = True
        self._sockets = sockets
        self._interrupts = interrupts
        frame_bytes = config.limits.frame_bytes
        key_rows = BATCH_MESSAGES if config.uses_curve(config.ingest) else 0
        self._buffer = _ReadBuffer(
            batch=Batch.empty(BATCH_MESSAGES, 256 * BATCH_MESSAGES + frame_bytes),
            keys=np.zeros((key_rows, KEY_CHARACTERS), np.uint8),
            frame_bytes=frame_bytes,
        )
        self._poll_items = PollItem.zeros(2)  # The wake-up descriptor, and then the socket
        self._poll_items["events"] = zmq.POLLIN
        self._poll_items["fd"][0] = interrupts.fd

    def receive(self, timeout_s: float, may_hand_on: bool) -> Arrival | None:
        """Wait for messages or a wake-up, and read all that have come. If `may_hand_on`, returns
        the batch whose turn it is; the next call may reuse its memory."""
        back_pressure = self._sockets.back_pressure
        back_pressure.begin_reading()
        is_stuck = not self._is_open or self.backlog.fullness >= 1
        if may_hand_on and self.backlog.frames:
            timeout_s = 0
        elif is_stuck or not may_hand_on:
            self._interrupts.wait(timeout_s if is_stuck else min(timeout_s, _GATHER_S))
            timeout_s = 0
        arrival = self._read_all(timeout_s, may_hand_on) if self._is_open else None
        back_pressure.end_reading()
        self.complete_until = self.backlog.oldest_time if self.backlog.frames else self.clock.now
        if arrival is None and may_hand_on and self.backlog.frames:
            return self.backlog.take()
        return arrival

    def drain(self) -> None:
        """Put all that libzmq holds into the backlog, however full. Before the socket closes."""
        self._sockets.back_pressure.apply()
        while (batch := self._read(_GATHER_S)[0]) is not None:
            self.backlog.add(Arrival(batch, self.clock.now))

    def drain_connections(self) -> None:
        """Likewise what the kernel holds for senders that are held back, within a bound."""
        back_pressure = self._sockets.back_pressure
        most_bytes = self.backlog.size_bytes + _MOST_DRAINED_BYTES
        give_up = time.monotonic() + _LONGEST_DRAIN_S
        with back_pressure.lifted():
            while self.backlog.size_bytes < most_bytes and time.monotonic() < give_up:
                if (batch := self._read(_DRAINED_S)[0]) is None:
                    break
                self.backlog.add(Arrival(batch, self.clock.now))
        self.drain()

    def close(self) -> None:
        """The backlog can still be received."""
        self.drain()
        self._is_open = False
        self._sockets.close_ingest()

    def _read_all(self, timeout_s: float, may_hand_on: bool) -> Arrival | None:
        """Into the backlog; or if nothing is ahead of it, a lone batch is returned uncopied."""
        back_pressure = self._sockets.back_pressure
        for _ in range(_BATCHES_A_TURN):
            if self.backlog.fullness >= 1:
                break
            batch, is_all = self._read(0 if back_pressure.is_applied else timeout_s)
            timeout_s = 0
            if is_all:
                back_pressure.release()
            if batch is not None:
                arrival = Arrival(batch, self.clock.now)
                if is_all and may_hand_on and not self.backlog.frames:
                    return arrival
                self.backlog.add(arrival)
            if is_all:
                return None
        self._advance_clock()
        back_pressure.apply()
        return None

    def _read(self, timeout_s: float) -> tuple[Batch | None, bool]:
        """A parsed batch, and whether it holds all that was waiting."""
        socket = self._sockets.ingest.underlying  # A reload can replace it.
        timeout_ms = math.ceil(timeout_s * 1000)
        count, is_all, woken = _receive(socket, self._poll_items, timeout_ms, self._buffer)
        self._advance_clock()
        if woken:
            self._interrupts.clear()
        if not count:
            return None, is_all
        self.clock.note_read(count, self._sockets.connections)
        self.read_at = self.clock.now
        batch = self._buffer.batch.first(count)
        parse(batch)
        if len(self._buffer.keys):
            self._refuse_impostors(batch)
        return batch, is_all

    def _advance_clock(self) -> None:
        self.clock.advance(time.monotonic(), self._sockets.back_pressure.is_applied)

    def _refuse_impostors(self, batch: Batch) -> None:
        verdicts = batch.envelopes["verdict"]
        keys = self._buffer.keys[: len(verdicts)].view(f"S{KEY_CHARACTERS}").ravel().tolist()
        sensors = batch.headers["sensor"].tolist()
        for index, allowed in enumerate(map(self._sockets.keyring.may_send, keys, sensors)):
            if not allowed:
                batch.envelopes["has_header"][index] = False  # It says nothing of that sensor.
                if verdicts[index] == Verdict.USED:
                    verdicts[index] = Verdict.UNAUTHORIZED


@kernel
def _receive(
    address: int, items: PollItems, timeout_ms: int, buffer: _ReadBuffer
) -> tuple[int, bool, bool]:
    """Returns the number of messages, whether no more were waiting, and whether the wake-up
    descriptor is readable."""
    socket = np.uint64(address)
    items[1].socket = socket
    woken = libzmq.poll(items, timeout_ms) and items[0].revents != 0

    data, envelopes, _ = buffer.batch
    message = libzmq.new_message()
    count = 0
    filled = 0
    retries = 0
    is_all = False
    while count < len(envelopes) and filled + buffer.frame_bytes <= data.size:
        size = libzmq.receive(socket, message)
        if size < 0:
            # Under load a connection's queue refills within microseconds, and a larger batch
            # holds more frames of each window, which then share one pass.
            retries += 1
            if count < _BUSY_MESSAGES or retries > _RETRIES:
                is_all = True
                break
            continue
        retries = 0
        envelope = envelopes[count]
        envelope.start = filled
        envelope.size_bytes = size
        if libzmq.has_more_parts(message):
            envelope.verdict = Verdict.MALFORMED
            libzmq.drop_other_parts(socket, message)
        elif size > buffer.frame_bytes:
            envelope.verdict = Verdict.OVER_LIMIT
        else:
            envelope.verdict = Verdict.USED
            libzmq.copy_data(message, data[filled : filled + size])
            filled += size
            if len(buffer.keys):
                libzmq.copy_key(message, buffer.keys[count])
        count += 1
    libzmq.close_message(message)
    return count, is_all, woken
