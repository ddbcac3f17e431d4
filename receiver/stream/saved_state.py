"""What a receiver knew of its sensors when it stopped. The archive supplies it."""

from typing import NamedTuple

from receiver.stream.identity import Stamp
from receiver.stream.ledger import Run


class SavedWindow(NamedTuple):
    boot: int
    number: int
    fingerprint: int
    stamp: Stamp
    # Each packed as in a frame, and None if the window was whole:
    bits: bytes | None
    received: bytes | None


class SavedSensor(NamedTuple):
    id: int
    fingerprint: int
    silence_s: float  # When the receiver stopped
    runs: list[Run]  # The windows that had been published
    windows: list[SavedWindow]  # The latest few, oldest first
