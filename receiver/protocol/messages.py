"""The messages that the receiver publishes (docs/results.md), and how to read them."""

from collections.abc import Sequence
from dataclasses import dataclass
from dataclasses import fields as dataclass_fields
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


@dataclass(kw_only=True)  # Without slots, which orjson writes several times more slowly
class Result:
    """What the receiver says of one window. Its fields are the JSON keys, in their order.

    The defaults stand in for keys that the first release did not send.
    """

    sensor: int
    name: str | None = None
    boot: int
    window: int
    series: int = 0
    sequence: int  # Counts this sensor's results
    supersedes: bool = False  # The window was published before, with fewer bits.
    profile: str
    method: str
    fallback: bool
    status: str
    warnings: Sequence[str] = ()
    cause: str | None = None  # Of the warning `poor`
    bits_received: int
    bits_expected: int
    bits_faded: int = 0
    # These four are None if the window was not decoded.
    flip_rate: float | None
    sparsity: int | None
    predicted_error: float | None
    rungs_used: int | None = 1
    rungs_sent: int = 1
    units: str  # "sensor", or "unit_norm" if the frames gave no mean and norm
    unit: str | None = None
    scale: float | None = None  # The samples and the next three are the sensor's counts times this.
    mean: float | None
    norm: float | None
    rms: float | None = None
    capture_time: float | None
    sample_rate_hz: float | None
    run: int | None = None  # Tells this start of the receiver from its others
    place: int | None = None  # Its row in the archive, which counts the results of all sensors


_RESULT_KEYS = {each.name for each in dataclass_fields(Result)}


@dataclass(frozen=True, eq=False)
class Message:
    """A published message, such as the status or a page of sensors."""

    topic: bytes
    fields: dict[str, Any]  # As they came, so that a later release's keys can be passed on


@dataclass(frozen=True, eq=False)
class ResultMessage(Message):
    """A published message that carries a window's result, under `signal/` or `bits/`."""

    result: Result
    samples: NDArray[np.float32]  # Empty unless the window has a waveform
    # Only under `bits/`, packed as in a frame:
    bits: bytes = b""
    received: bytes = b""

    def json_with_samples(self) -> bytes:
        fields = self.fields | {"samples": self.samples}
        return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)


def parse_message(parts: list[bytes]) -> Message | None:
    """None for anything that is not a receiver's message."""
    try:
        topic, header, *data = parts
        fields = orjson.loads(header)
        if not isinstance(fields, dict):
            return None
        if needed := {STATUS_TOPIC: "counters", SENSORS_TOPIC: "sensors"}.get(topic):
            return Message(topic, fields) if needed in fields else None
        result = Result(**{key: fields[key] for key in fields if key in _RESULT_KEYS})
        samples, *packed_rows = data
        return ResultMessage(topic, fields, result, np.frombuffer(samples, "<f4"), *packed_rows)
    except (ValueError, TypeError):
        return None
