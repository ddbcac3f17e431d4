"""What became of a window."""

OK, PARTIAL, LOST, NO_SIGNAL = STATUSES = ("ok", "partial", "lost", "no_signal")


def decoded_status(has_signal: float, bit_count: float, measurements: int) -> str:
    if not has_signal:
        return NO_SIGNAL
    return OK if bit_count == measurements else PARTIAL
