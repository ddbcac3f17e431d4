"""The messages that the receiver publishes (docs/protocol.md), as a subscriber reads them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

SIGNAL_TOPIC = b"signal/"
STATUS_TOPIC = b"status/"
SENSORS_TOPIC = b"sensors/"
BITS_TOPIC = b"bits/"


def signal_topic(sensor: int) -> bytes:
    # Subscriptions match prefixes, so without the last slash sensor 1 would also get sensor 10.
    return b"%s%d/" % (SIGNAL_TOPIC, sensor)


@dataclass(frozen=True, eq=False)
class Message:
    topic: bytes
    fields: dict[str, Any]
    samples: NDArray[np.float32]  # Empty unless it is a decoded window
    # Only under `bits/`, packed as in a frame:
    bits: bytes = b""
    received: bytes = b""

    @property
    def is_signal(self) -> bool:
        return self.topic.startswith(SIGNAL_TOPIC)


def parse_message(parts: list[bytes]) -> Message | None:
    """None for anything that is not a receiver's message."""
    try:
        topic, header, *data = parts
        samples, bits, received = data + [b""] * (3 - len(data))
        fields = orjson.loads(header)
        message = Message(topic, fields, np.frombuffer(samples, "<f4"), bits, received)
    except ValueError:
        return None
    needed = {STATUS_TOPIC: "counters", SENSORS_TOPIC: "sensors"}.get(topic, "sensor")
    return message if isinstance(fields, dict) and needed in fields else None
