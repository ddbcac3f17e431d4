"""The words for what became of a message, which is its verdict, and of a window, its status."""

from enum import IntEnum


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
WARNINGS = {  # Why a waveform may be worse than it seems
    OFFSET: "the sensor has not subtracted the mean",
    ODD_MATRIX: "the matrix does not suit the decoder; see onebit-rx check",
}


def decoded_status(has_signal: bool, bit_count: int, measurements: int) -> str:
    if not has_signal:
        return NO_SIGNAL
    return OK if bit_count == measurements else PARTIAL
