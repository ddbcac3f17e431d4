"""What became of a window."""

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
