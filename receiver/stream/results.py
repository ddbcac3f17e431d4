"""Closed windows to the messages that announce them (docs/protocol.md)."""

from math import isnan
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from receiver.jit import kernel
from receiver.recovery.engine import Engine
from receiver.recovery.packing import Words
from receiver.recovery.status import LOST, decoded_status
from receiver.stream.records import Closed, Window

# Status, flip rate, sparsity, predicted error and samples
_Outcome = tuple[str, float | None, int | None, float | None, bytes]
_LOST: _Outcome = (LOST, None, None, None, b"")
_FLOAT32_MAX = float(np.finfo(np.float32).max)


class Result(NamedTuple):
    window: Window
    status: str
    is_fallback: bool
    flip_rate: float | None
    predicted_error: float | None
    header: bytes
    samples: bytes  # Little-endian float32; empty for `lost` and `no_signal`
    source: tuple[Words, Words]  # Its batch's bits and received rows; its own are in row `row`
    row: int


def decode(closed: Closed, fallback: Engine | None = None) -> list[Result]:
    """A result for each window, by its profile's own method unless a `fallback` is given."""
    profile, windows, observations = closed
    engine, least_bits = fallback or profile.engine, profile.least_bits
    rows = [row for row, window in enumerate(windows) if window.bit_count >= least_bits]
    outcomes: dict[int, _Outcome] = {}
    if rows:
        if len(rows) < len(windows):
            observations = observations.only(rows)
        coefficients, _, evidence = engine.recover(observations)
        signals = engine.codebook.basis.synthesise(coefficients)
        for row, found, signal in zip(rows, evidence.tolist(), signals, strict=True):
            flip_rate, sparsity, error, has_signal, bit_count = found
            status = decoded_status(has_signal, bit_count, profile.settings.measurements)
            _, mean, norm = windows[row].facts
            samples = _scaled(signal, mean, norm).tobytes() if has_signal else b""
            outcomes[row] = status, flip_rate, int(sparsity), error, samples
    return _announce(closed, outcomes, fallback)


def announce_lost(closed: Closed) -> list[Result]:
    return _announce(closed, {}, None)


def _announce(
    closed: Closed, outcomes: dict[int, _Outcome], fallback: Engine | None
) -> list[Result]:
    profile, windows, observations = closed
    is_fallback, results = fallback is not None, []
    source = observations.bits, observations.received  # Queued results need no counters.
    method = (fallback or profile.engine).method.name
    for row, window in enumerate(windows):
        status, flip_rate, sparsity, error, samples = outcomes.get(row, _LOST)
        capture_time, mean, norm = window.facts
        fields = {
            "sensor": window.sensor.id,
            "boot": window.boot,
            "window": window.number,
            "sequence": window.sequence,
            "profile": profile.name,
            "method": method,
            "fallback": is_fallback,
            "status": status,
            "bits_received": window.bit_count,
            "bits_expected": profile.settings.measurements,
            "flip_rate": flip_rate,
            "sparsity": sparsity,
            "predicted_error": error,
            "units": "unit_norm" if isnan(norm) else "sensor",
            "mean": mean,  # orjson writes NaN as null.
            "norm": norm,
            "capture_time": capture_time,
            "sample_rate_hz": profile.settings.sample_rate_hz,
        }
        header = orjson.dumps(fields)
        results.append(
            Result(window, status, is_fallback, flip_rate, error, header, samples, source, row)
        )
    return results


@kernel("f4[::1](f8[::1], f8, f8)")
def _scaled(signal: NDArray[np.float64], mean: float, norm: float) -> NDArray[np.float32]:
    if np.isnan(norm):
        mean, norm = 0.0, 1.0
    samples = np.empty(signal.size, np.float32)
    for index in range(signal.size):
        samples[index] = min(max(mean + norm * signal[index], -_FLOAT32_MAX), _FLOAT32_MAX)
    return samples
