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
OUT_OF_RANGE = "range"
POOR = "poor"
WARNINGS = {  # Why a waveform may be worse than it seems
    OFFSET: "the sensor has not subtracted the mean",
    ODD_MATRIX: "the matrix does not suit the decoder; see onebit-rx check",
    SCALE: "the mean and norm cannot be the signal's, so the waveform is flat or clipped",
    OUT_OF_RANGE: "the config's scale is too small or large, so the waveform is flat or clipped",
    POOR: "the predicted SNR is under the profile's least_snr_db",
}


class Cause(StrEnum):
    """The likeliest reason why a result is poor."""

    OVERLOAD = "overload"
    METHOD = "method"
    LOSS = "loss"
    FLIPS = "flips"
    BASIS = "basis"
    FOLDS = "folds"
    NOISE = "noise"


CAUSES: dict[str, str] = {  # Each with its remedy
    Cause.OVERLOAD: "overload, under which HISTORY stands in; raise decoding.workers",
    Cause.METHOD: "a method that reads only the sign rows; use 'method: bayes'",
    Cause.LOSS: "bits that are lost or faded; mend the link, or raise design_flip_rate",
    Cause.FLIPS: "more flips than designed for; mend the link, or raise design_flip_rate in the "
    "sensor and the profile",
    Cause.BASIS: "the wrong basis; try dct for tones and vibration, or identity for spikes",
    Cause.FOLDS: "too many folds for this signal; use 'folds: auto'",
    Cause.NOISE: "a signal like noise, which needs more bits a sample; raise measurements, or "
    "filter the signal",
}
POOR_WAVEFORMS = "waveforms are poor, under the profile's least_snr_db. The likely cause is"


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
    POOR = "poor"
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
