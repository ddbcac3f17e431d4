"""Decodes closed windows into the results that announce them (docs/results.md)."""

from dataclasses import dataclass
from math import isnan, sqrt

import numpy as np

from receiver.array_types import Float32Vector, Float64Vector, UInt64Matrix
from receiver.jit.kernels import kernel
from receiver.protocol.messages import Result
from receiver.recovery.engine import Engine
from receiver.recovery.records import Evidence
from receiver.statuses import LOST, ODD_MATRIX, OFFSET, OUT_OF_RANGE, POOR, SCALE, decoded_status
from receiver.stream.offset import error_from_offset, has_offset
from receiver.stream.quality import likely_cause
from receiver.stream.units import scale_of, size_in_unit, value_in_unit
from receiver.stream.window import ClosedBatch, Window

_FLOAT32_MAX = float(np.finfo(np.float32).max)
_FLOAT32_STEP = float(np.finfo(np.float32).eps)
_FLOAT32_LEAST = float(np.finfo(np.float32).smallest_subnormal)


@dataclass(slots=True, eq=False)
class Decoded:
    """A closed window on its way to the archive and the subscribers, with its result."""

    window: Window
    result: Result
    # Its batch's words, and its own row in them. Slicing would cost time.
    bits: UInt64Matrix
    received: UInt64Matrix
    row: int
    samples: bytes = b""  # Little-endian float32; empty for `lost` and `no_signal`

    def packed_rows(self) -> tuple[bytes, bytes]:
        """Its bits, and the mask of those that came, each packed as in a frame."""
        size = -(-self.window.profile.settings.measurements // 8)
        return self.bits[self.row].tobytes()[:size], self.received[self.row].tobytes()[:size]


def decode(closed: ClosedBatch, fallback: Engine | None = None) -> list[Decoded]:
    """A result for each window, by its profile's own method unless a `fallback` is given."""
    profile, windows, observations = closed
    engine = fallback or profile.engine
    rows = [row for row, window in enumerate(windows) if window.bit_count >= profile.least_bits]
    decoded = as_lost(closed, fallback)
    if rows:
        if len(rows) < len(windows):
            observations = observations.only(rows)
        solutions = engine.recover(observations)
        signals = engine.codebook.basis.synthesise(solutions.coefficients)
        for index, found in enumerate(solutions.plain_evidence()):
            result = decoded[rows[index]].result
            _enter_solution(decoded[rows[index]], found, signals[index])
            # By the method's own figure, since an offset or a bad scale has a warning of its own.
            if found.has_signal and found.predicted_error > profile.poor_error:
                rough = engine.rough_coefficients(observations, solutions, index)
                result.warnings = (*result.warnings, POOR)
                result.cause = likely_cause(result, profile, rough).value
    return decoded


def as_lost(closed: ClosedBatch, fallback: Engine | None = None) -> list[Decoded]:
    """A result for each window, with all that is known without decoding it."""
    profile, windows, (bits, received, _) = closed
    method = (fallback or profile.engine).method.name
    decoded = []
    for row, window in enumerate(windows):
        described = window.sensor.described
        scale = described.scale
        has_counts = not isnan(window.norm)
        result = Result(
            sensor=window.sensor.id,
            name=described.name,
            boot=window.boot,
            window=window.number,
            series=window.series,
            sequence=window.sequence,
            supersedes=window.supersedes,
            profile=profile.name,
            method=method,
            fallback=fallback is not None,
            status=LOST,
            bits_received=window.bit_count,
            bits_expected=profile.settings.measurements,
            flip_rate=None,
            sparsity=None,
            predicted_error=None,
            rungs_used=None,
            rungs_sent=profile.label.rungs,
            units="sensor" if has_counts else "unit_norm",
            unit=described.unit if has_counts else None,
            scale=scale if has_counts else None,
            mean=value_in_unit(window.mean, scale) if has_counts else None,
            norm=size_in_unit(window.norm, scale) if has_counts else None,
            rms=size_in_unit(window.rms, scale) if has_counts else None,
            capture_time=None if isnan(window.capture_time) else window.capture_time,
            sample_rate_hz=profile.settings.sample_rate_hz,
        )
        decoded.append(Decoded(window, result, bits, received, row))
    return decoded


def _enter_solution(decoded: Decoded, found: Evidence, signal: Float64Vector) -> None:
    window = decoded.window
    result = decoded.result
    result.status = decoded_status(found.has_signal, found.bit_count, result.bits_expected)
    result.flip_rate = found.flip_rate
    result.sparsity = found.sparsity
    result.predicted_error = found.predicted_error
    result.rungs_used = 1 + found.folds_read
    result.rungs_sent = 1 + found.folds_sent
    result.bits_faded = found.faded_bits
    if not found.has_signal:
        return
    scale = scale_of(result)  # Not the sensor's, which a reload may have changed meanwhile
    mean = value_in_unit(window.mean, scale)
    gain = value_in_unit(window.norm, scale)
    scaled, total = _scaled(signal, mean, gain)
    decoded.samples = scaled.tobytes()
    if window.profile.matrix_warning:
        result.warnings = (ODD_MATRIX,)
    constant_part = total / sqrt(signal.size)
    if has_offset(constant_part, window.mean, window.norm, signal.size):
        result.warnings = (*result.warnings, OFFSET)
        result.predicted_error = max(found.predicted_error, error_from_offset(constant_part))
    if _spoils_waveform(window.mean, window.norm, signal.size):
        result.warnings = (*result.warnings, SCALE)
        result.predicted_error = max(result.predicted_error, 1.0)
    elif scale != 1 and _spoils_waveform(mean, abs(gain), signal.size):
        # The config is at fault, so this is no evidence of the sensor's health.
        result.warnings = (*result.warnings, OUT_OF_RANGE)
        result.predicted_error = max(result.predicted_error, 1.0)


def _spoils_waveform(mean: float, norm: float, length: int) -> bool:
    """Whether float32 samples with this mean and norm would be flat or clipped. Not if NaN."""
    resolution = abs(mean) * _FLOAT32_STEP + _FLOAT32_LEAST
    return norm < resolution * sqrt(length) or abs(mean) + norm > _FLOAT32_MAX


@kernel
def _scaled(signal: Float64Vector, mean: float, gain: float) -> tuple[Float32Vector, float]:
    """In the sensor's unit, or at unit norm if its frames gave no mean and norm; and its sum."""
    if np.isnan(gain):
        mean = 0.0
        gain = 1.0
    samples = np.empty(signal.size, np.float32)
    total = 0.0
    for index in range(signal.size):
        total += signal[index]
        samples[index] = min(max(mean + gain * signal[index], -_FLOAT32_MAX), _FLOAT32_MAX)
    return samples, total
