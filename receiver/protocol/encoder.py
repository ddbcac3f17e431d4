"""The sensor's side: samples to frames. It needs NumPy only."""

import secrets
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from receiver.errors import InputError
from receiver.protocol.frame import DEFAULT_FRAME_BITS, make_frames
from receiver.sensing.matrix import (
    MAX_SIDE,
    MAX_U32,
    checked_matrix,
    generate_matrix,
    matrix_fingerprint,
    real_array,
    seed_fingerprint,
    whole_number,
)


class Encoder:
    """Measures one sensor's windows and cuts them into frames.

    Give the profile's `signal_length`, `measurements` and `matrix_seed`, or else the `matrix`
    that its `matrix_file` holds. Each encoder is a new boot, unless `boot` is given.

    Raises:
        ValueError: naming the argument that cannot be used.
    """

    def __init__(
        self,
        sensor: int,
        *,
        signal_length: int = 1000,
        measurements: int = 4000,
        matrix_seed: int = 1,
        matrix: ArrayLike | None = None,
        frame_bits: int = DEFAULT_FRAME_BITS,
        boot: int | None = None,
    ) -> None:
        self._sensor = whole_number("sensor", sensor, 0, MAX_U32)
        self._boot = whole_number("boot", new_boot() if boot is None else boot, 0, MAX_U32)
        self._frame_bits = whole_number("frame_bits", frame_bits, 1, MAX_SIDE)
        self._window = 0
        if matrix is None:
            self._matrix = unit_rms(generate_matrix(measurements, signal_length, matrix_seed))
            self._fingerprint = seed_fingerprint(measurements, signal_length, matrix_seed)
        else:
            given = checked_matrix(matrix)
            self._matrix, self._fingerprint = unit_rms(given), matrix_fingerprint(given)

    def encode(
        self, samples: ArrayLike, *, capture_time: float = 0.0, mean: float | None = None
    ) -> list[bytes]:
        """The next window's frames; send each as one ZeroMQ message.

        Args:
            samples: N values, in any unit.
            capture_time: of the first sample, as from `time.time()`; 0 if there is no clock.
            mean: what to subtract before measuring, if not the samples' own mean. For spikes on
                a baseline give the baseline, which keeps them sparse.
        """
        window = real_array("samples", samples).astype(np.float64)
        if window.shape != self._matrix.shape[1:]:
            raise InputError(
                f"a window is N = {self._matrix.shape[1]} samples, not of shape {window.shape}"
            )
        if not 0 <= capture_time < 1e13:
            raise InputError(f"capture_time must be in seconds since 1970, not {capture_time}")
        unit, means, norms = normalise(window[None], mean)
        frames = make_frames(
            unit @ self._matrix.T >= 0,
            self._frame_bits,
            sensor=self._sensor,
            boot=self._boot,
            window=self._window,
            fingerprint=self._fingerprint,
            capture_us=round(capture_time * 1e6),
            mean=means,
            norm=norms,
        )
        self._window += 1
        if self._window > MAX_U32:
            self._boot, self._window = new_boot(), 0
        return list(frames[0])


def new_boot() -> int:
    return secrets.randbits(32)


def unit_rms(matrix: NDArray[Any]) -> NDArray[np.float32]:
    """The matrix at the scale where a unit-norm window gives measurements of unit variance."""
    largest = max(abs(float(matrix.min())), abs(float(matrix.max())))
    scaled = np.empty(matrix.shape, np.float32)
    np.divide(matrix, largest, out=scaled)
    scaled /= np.sqrt(np.einsum("ij,ij->i", scaled, scaled).sum(dtype=float) / scaled.size)
    return scaled


def normalise(
    windows: NDArray[np.float64], means: ArrayLike | None = None
) -> tuple[NDArray[np.float32], NDArray[np.float64], NDArray[np.float64]]:
    """B windows as (unit-norm windows, means, norms). A constant one has norm 0."""
    with np.errstate(all="ignore"):
        # Taken from the first sample, so that rounding leaves a constant window exactly flat.
        own = windows[:, 0] + (windows - windows[:, :1]).mean(axis=1)
        centres = own if means is None else np.broadcast_to(np.asarray(means, float), own.shape)
        centred = windows - centres[:, None]
        norms = np.linalg.norm(centred, axis=1)
        if not np.isfinite(np.stack([centres, norms]).astype(np.float32)).all():
            raise InputError("samples must be finite, with a mean and a norm below 3e38")
    return (centred / np.where(norms > 0, norms, 1)[:, None]).astype(np.float32), centres, norms
