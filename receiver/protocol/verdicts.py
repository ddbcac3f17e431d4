"""What can become of a received message. Each gets exactly one verdict."""

from enum import IntEnum


class Verdict(IntEnum):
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
