"""Takes batches of frames from the ingest socket, parses them, and refuses impostors."""

from typing import NamedTuple

import numpy as np
import zmq

from receiver.array_types import UInt8Matrix
from receiver.config.schema import Config
from receiver.daemon import libzmq
from receiver.daemon.libzmq import KEY_CHARACTERS, PollItem, PollItems
from receiver.daemon.sockets import Sockets
from receiver.interrupts import Interrupts
from receiver.jit.kernels import kernel
from receiver.protocol.parser import Batch, parse
from receiver.protocol.verdicts import Verdict

BATCH_MESSAGES = 2048

_BUSY_MESSAGES = 128
_RETRIES = 100


class _Room(NamedTuple):
    """Where messages are put; it is used again for each batch."""

    batch: Batch
    keys: UInt8Matrix  # The CURVE key that each message came with; no rows without CURVE
    frame_bytes: int  # The largest message that is kept


class Inlet:
    def __init__(self, config: Config, sockets: Sockets, interrupts: Interrupts) -> None:
        self._sockets = sockets
        self._interrupts = interrupts
        frame_bytes = config.limits.frame_bytes
        key_rows = BATCH_MESSAGES if config.uses_curve(config.ingest) else 0
        self._room = _Room(
            batch=Batch.empty(BATCH_MESSAGES, 256 * BATCH_MESSAGES + frame_bytes),
            keys=np.zeros((key_rows, KEY_CHARACTERS), np.uint8),
            frame_bytes=frame_bytes,
        )
        self._poll_items = PollItem.zeros(2)  # The wake-up descriptor, and then the socket
        self._poll_items["events"] = zmq.POLLIN
        self._poll_items["fd"][0] = interrupts.fd

    def receive(self, timeout_s: float) -> Batch | None:
        """Wait for messages or a wake-up, and take all that are waiting. The next call reuses the
        batch's memory."""
        socket = self._sockets.ingest.underlying  # A reload can replace it.
        count, woken = _receive(socket, self._poll_items, int(timeout_s * 1000) + 1, self._room)
        if woken:
            self._interrupts.clear()
        if not count:
            return None
        batch = self._room.batch.first(count)
        parse(batch)
        if len(self._room.keys):
            self._refuse_impostors(batch)
        return batch

    def _refuse_impostors(self, batch: Batch) -> None:
        verdicts = batch.envelopes["verdict"]
        keys = self._room.keys[: len(verdicts)].view(f"S{KEY_CHARACTERS}").ravel().tolist()
        sensors = batch.headers["sensor"].tolist()
        for index, allowed in enumerate(map(self._sockets.keyring.may_send, keys, sensors)):
            if not allowed and verdicts[index] == Verdict.USED:
                verdicts[index] = Verdict.UNAUTHORIZED


@kernel
def _receive(address: int, items: PollItems, timeout_ms: int, room: _Room) -> tuple[int, bool]:
    """Returns the number of messages, and whether the wake-up descriptor is readable."""
    socket = np.uint64(address)
    items[1].socket = socket
    woken = libzmq.poll(items, timeout_ms) and items[0].revents != 0

    data, envelopes, _ = room.batch
    message = libzmq.new_message()
    count = 0
    filled = 0
    retries = 0
    while count < len(envelopes) and filled + room.frame_bytes <= data.size:
        size = libzmq.receive(socket, message)
        if size < 0:
            # Under load a connection's queue refills within microseconds, and a larger batch
            # holds more frames of each window, which then share one pass.
            retries += 1
            if count < _BUSY_MESSAGES or retries > _RETRIES:
                break
            continue
        retries = 0
        envelope = envelopes[count]
        envelope.start = filled
        envelope.size_bytes = size
        if libzmq.has_more_parts(message):
            envelope.verdict = Verdict.MALFORMED
            libzmq.drop_other_parts(socket, message)
        elif size > room.frame_bytes:
            envelope.verdict = Verdict.OVER_LIMIT
        else:
            envelope.verdict = Verdict.USED
            libzmq.copy_data(message, data[filled : filled + size])
            filled += size
            if len(room.keys):
                libzmq.copy_key(message, room.keys[count])
        count += 1
    libzmq.close_message(message)
    return count, woken
