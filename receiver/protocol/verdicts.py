"""What can become of a received message. Each gets exactly one verdict."""

VERDICTS = (
    "used",
    "malformed",
    "bad_checksum",
    "unknown_version",
    "unknown_matrix",
    "duplicate",
    "late",
    "over_limit",
    "unauthorized",
)
(
    USED,
    MALFORMED,
    BAD_CHECKSUM,
    UNKNOWN_VERSION,
    UNKNOWN_MATRIX,
    DUPLICATE,
    LATE,
    OVER_LIMIT,
    UNAUTHORIZED,
) = range(len(VERDICTS))
