"""ClosedBatch windows to the messages that announce them (docs/protocol.md)."""

from math import isnan, sqrt
from typing import NamedTuple

import numpy as np
import orjson

from receiver.array_types import Float32Vector, Float64Vector, UInt64Matrix
from receiver.jit.kernels import kernel
from receiver.recovery.engine import Engine
from receiver.recovery.records import Evidence
from receiver.statuses import LOST, ODD_MATRIX, OFFSET, decoded_status
from receiver.stream.offset import error_from_offset, has_offset
from receiver.stream.window import ClosedBatch, Window

_FLOAT32_MAX = float(np.finfo(np.float32).max)


class Outcome(NamedTuple):
    """What decoding made of a window."""

    status: str = LOST
    flip_rate: float | None = None
    sparsity: int | None = None
    predicted_error: float | None = None
    rungs_used: int | None = None
    bits_faded: int = 0
    samples: bytes = b""  # Little-endian float32; empty for `lost` and `no_signal`
    warnings: tuple[str, ...] = ()


class Result(NamedTuple):
    window: Window
    outcome: Outcome
    is_fallback: bool
    header: bytes  # JSON
    # Its batch's words, and its own row in them. Slicing would cost time.
    bits: UInt64Matrix
    received: UInt64Matrix
    row: int

    def packed_rows(self) -> tuple[bytes, bytes]:
        """Its bits, and the mask of those that came, each packed as in a frame."""
        size = -(-self.window.profile.settings.measurements // 8)
        return self.bits[self.row].tobytes()[:size], self.received[self.row].tobytes()[:size]


def decode(closed: ClosedBatch, fallback: Engine | None = None) -> list[Result]:
    """A result for each window, by its profile's own method unless a `fallback` is given."""
    profile, windows, observations = closed
    engine = fallback or profile.engine
    rows = [row for row, window in enumerate(windows) if window.bit_count >= profile.least_bits]
    outcomes = [Outcome()] * len(windows)
    if rows:
        if len(rows) < len(windows):
            observations = observations.only(rows)
        solutions = engine.recover(observations)
        signals = engine.codebook.basis.synthesise(solutions.coefficients)
        for row, found, signal in zip(rows, solutions.plain_evidence(), signals, strict=True):
            outcomes[row] = _outcome(windows[row], found, signal)
    return _announce(closed, outcomes, fallback)


def _outcome(window: Window, found: Evidence, signal: Float64Vector) -> Outcome:
    profile = window.profile
    samples = b""
    warnings: tuple[str, ...] = ()
    predicted_error = found.predicted_error
    if found.has_signal:
        scaled, total = _scaled(signal, window.mean, window.norm)
        samples = scaled.tobytes()
        warnings = (ODD_MATRIX,) if profile.matrix_warning else ()
        constant_part = total / sqrt(signal.size)
        if has_offset(constant_part, window.mean, window.norm, signal.size):
            warnings += (OFFSET,)
            predicted_error = max(predicted_error, error_from_offset(constant_part))
    return Outcome(
        decoded_status(found.has_signal, found.bit_count, profile.settings.measurements),
        found.flip_rate,
        found.sparsity,
        predicted_error,
        1 + found.folds_read,
        found.faded_bits,
        samples,
        warnings,
    )


def announce_lost(closed: ClosedBatch) -> list[Result]:
    return _announce(closed, [Outcome()] * len(closed.windows), None)


def _announce(
    closed: ClosedBatch, outcomes: list[Outcome], fallback: Engine | None
) -> list[Result]:
    profile, windows, (bits, received, _) = closed
    is_fallback = fallback is not None
    method = (fallback or profile.engine).method.name
    results = []
    for row, window in enumerate(windows):
        outcome = outcomes[row]
        described = window.sensor.described
        has_scale = not isnan(window.norm)
        fields = {
            "sensor": window.sensor.id,
            "name": described.name,
            "boot": window.boot,
            "window": window.number,
            "series": window.series,
            "sequence": window.sequence,
            "supersedes": window.supersedes,
            "profile": profile.name,
            "method": method,
            "fallback": is_fallback,
            "status": outcome.status,
            "warnings": outcome.warnings,
            "bits_received": window.bit_count,
            "bits_expected": profile.settings.measurements,
            "bits_faded": outcome.bits_faded,
            "flip_rate": outcome.flip_rate,
            "sparsity": outcome.sparsity,
            "predicted_error": outcome.predicted_error,
            "rungs_used": outcome.rungs_used,
            "rungs_sent": 1 + profile.settings.folds,
            "units": "sensor" if has_scale else "unit_norm",
            "unit": described.unit if has_scale else None,
            "mean": window.mean,  # orjson writes NaN as null.
            "norm": window.norm,
            "rms": window.rms,
            "capture_time": window.capture_time,
            "sample_rate_hz": profile.settings.sample_rate_hz,
        }
        header = orjson.dumps(fields)
        results.append(Result(window, outcome, is_fallback, header, bits, received, row))
    return results


@kernel
def _scaled(signal: Float64Vector, mean: float, norm: float) -> tuple[Float32Vector, float]:
    """In the sensor's own units, or at unit norm if its frames did not give them; and its sum."""
    if np.isnan(norm):
        mean = 0.0
        norm = 1.0
    samples = np.empty(signal.size, np.float32)
    total = 0.0
    for index in range(signal.size):
        total += signal[index]
        samples[index] = min(max(mean + norm * signal[index], -_FLOAT32_MAX), _FLOAT32_MAX)
    return samples, total
