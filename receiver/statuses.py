"""The words for a message's verdict, a window's status and warnings, and a sensor's state."""

from collections.abc import Mapping
from enum import IntEnum, StrEnum
from typing import Any


class Verdict(IntEnum):
    """What became of a received message. Each gets exactly one."""

    USED = 0
    MALFORMED = 1
    BAD_CHECKSUM = 2
    UNKNOWN_VERSION = 3
    UNKNOWN_MATRIX = 4
    DUPLICATE = 5
    LATE = 6
    OVER_LIMIT = 7
    UNAUTHORIZED = 8


VERDICTS = tuple(verdict.name.lower() for verdict in Verdict)  # As counters and metrics name them
HARMLESS_VERDICTS = (VERDICTS[Verdict.USED], VERDICTS[Verdict.DUPLICATE])


OK = "ok"
PARTIAL = "partial"
LOST = "lost"
NO_SIGNAL = "no_signal"
STATUSES = (OK, PARTIAL, LOST, NO_SIGNAL)

OFFSET = "offset"
ODD_MATRIX = "matrix"
SCALE = "scale"
WARNINGS = {  # Why a waveform may be worse than it seems
    OFFSET: "the sensor has not subtracted the mean",
    ODD_MATRIX: "the matrix does not suit the decoder; see onebit-rx check",
    SCALE: "the mean and norm cannot be the signal's, so the waveform is flat or clipped",
}


class SensorState(StrEnum):
    """How a sensor is, the worst first (docs/operating.md)."""

    REJECTED = "rejected"
    SILENT = "silent"
    NO_SIGNAL = "no signal"
    OFFSET = "offset"
    SCALE = "bad scale"
    SLOW = "slow"
    LOST = "lost"
    REPEATING = "repeating"
    CONFLICT = "conflict"
    LOSSY = "lossy"
    NOISY = "noisy"
    # These are no trouble:
    OK = "ok"
    CONSTANT = "constant"
    WAITING = "waiting"
    IDLE = "idle"


_TROUBLED = tuple(SensorState)[: tuple(SensorState).index(SensorState.OK)]


def state_of(report: Mapping[str, Any]) -> str:
    """From a sensor's entry under `sensors/`. Earlier releases said only whether it is silent."""
    return str(
        report.get("state") or (SensorState.SILENT if report.get("silent") else SensorState.OK)
    )


def trouble_rank(state: str) -> int:
    """Lower is worse. All states that are no trouble share the last."""
    return _TROUBLED.index(state) if state in _TROUBLED else len(_TROUBLED)


def decoded_status(has_signal: bool, bit_count: int, measurements: int) -> str:
    if not has_signal:
        return NO_SIGNAL
    return OK if bit_count == measurements else PARTIAL
