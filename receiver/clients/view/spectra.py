"""A window's spectrum, and the level under which it cannot be trusted."""

import math

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Floats, Singles
from receiver.protocol.messages import Result

BANDS = 128  # Of a spectrogram

_MAX_POINTS = 2000
_DEPTH = 1e-4  # 80 dB below the peak
# The decoder keeps a line whose energy is well above the error of each coefficient that it has
# found. With few of those, most of the error is in lines that it has missed.
_LINE_OVER_COEFFICIENT = 32
_LEAST_LINE_OVER_ERROR = 0.5  # A tone is not sparse in a wavelet basis, which the decoder may use.
_MOST_LINE_OVER_ERROR = 2


def spectrum_db(samples: Floats) -> Floats:
    """Under a Hann taper, scaled so that a tone reads as its amplitude."""
    taper = np.hanning(samples.size + 2)[1:-1]
    tapered = (samples - samples.mean()) * taper
    amplitudes = np.abs(np.fft.rfft(tapered)) * 2 / taper.sum()
    least = _DEPTH * amplitudes.max() + 1e-30
    return np.asarray(20 * np.log10(np.maximum(amplitudes, least)))


def error_floor_db(result: Result, length: int) -> float:
    """On the scale of `spectrum_db`: a weaker line may come back too low, or not at all."""
    error = (result.predicted_error or 0) * (result.norm or 1)
    share = _LINE_OVER_COEFFICIENT / (result.sparsity or 1)
    share = min(max(share, _LEAST_LINE_OVER_ERROR), _MOST_LINE_OVER_ERROR)
    amplitude = error * math.sqrt(2 * share / length)
    return 20 * math.log10(amplitude + 1e-30)


def bands_db(samples: Floats) -> NDArray[np.int16]:
    """The spectrum in whole dB, with each band's strongest line."""
    spectrum = spectrum_db(samples)
    starts = np.linspace(0, spectrum.size, BANDS, endpoint=False).astype(int)
    return np.asarray(np.maximum.reduceat(spectrum, starts).round(), np.int16)


def thinned(values: Floats) -> Singles:
    """At most `_MAX_POINTS`, keeping each stretch's extremes so that no spike is lost."""
    if values.size > _MAX_POINTS:
        starts = np.linspace(0, values.size, _MAX_POINTS // 2, endpoint=False).astype(int)
        lows = np.minimum.reduceat(values, starts)
        highs = np.maximum.reduceat(values, starts)
        values = np.stack([lows, highs], axis=1).ravel()
    return values.astype(np.float32)
