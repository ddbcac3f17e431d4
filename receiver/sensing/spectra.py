"""How a window's power is spread, in each of the bases that a decoder will try.

It keeps to what a microcontroller can afford, so that both encoders choose alike.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from receiver.array_types import Floats

MEAN_OCTAVE = 22  # A window is scaled so that its mean power is 2 to this.
OCTAVES = 48

_GROUP = 8  # The decoder takes neighbouring coefficients to have much the same power.
_LEAST_TONE_SLOPE = 1 / 16  # Its power over the signal's: that of 25 samples a cycle
_MOST_TONE_KURTOSIS = 2.5  # A sine has 1.5, and noise 3.
_COARSEST_BAND = 16
_SYM8 = np.array([
    62, -10, -490, 125, 1610, -892, -1702, 11942, 25467, 15773, -2008, -4695, 249, 1039, -18, -111,
]) / 2**15  # fmt: skip
_SMOOTH_AND_DETAIL = np.stack([_SYM8, _SYM8[::-1] * np.resize([1, -1], _SYM8.size)], axis=1)


class Spectra(NamedTuple):
    """For each octave k, the share of the coefficients with a power from 2^(k - 1) to 2^k."""

    samples: Floats
    cosines: Floats
    # A sensor has time for only one more: the Fourier basis for a steady tone, or else wavelets.
    others: Floats

    @classmethod
    def of(cls, window: Floats) -> "Spectra":
        samples = _scaled(window)
        others = _as_periodic(samples) if _is_steady_tone(samples) else _wavelets(samples)
        return cls(
            samples=_histogram(samples, 1),
            cosines=_histogram(_cosines(samples), _GROUP),
            others=_histogram(others, _GROUP),
        )


def _scaled(values: Floats) -> Floats:
    return np.asarray(values * np.sqrt(2**MEAN_OCTAVE * values.size / (values @ values)))


def _histogram(coefficients: Floats, group: int) -> Floats:
    powers = np.add.reduceat(np.square(coefficients), np.arange(0, coefficients.size, group))
    octaves = np.maximum(np.frexp(powers / group)[1], 0)
    return np.bincount(octaves, minlength=OCTAVES) / powers.size


def _cosines(samples: Floats) -> Floats:
    """The magnitudes of the DCT, with the window's end mirrored up to a power of two."""
    size = 1 << (samples.size - 1).bit_length()
    padded = _scaled(np.concatenate([samples, samples[::-1]])[:size])
    spectrum = np.fft.rfft(np.concatenate([padded, padded[::-1]]))
    return np.asarray(np.abs(spectrum[:size]) / np.sqrt(2 * size))


def _is_steady_tone(samples: Floats) -> bool:
    """Whether its slope swings evenly, and too fast for wavelets to help."""
    squares = np.square(np.diff(samples))
    if not squares.size or squares.mean() <= _LEAST_TONE_SLOPE * 2**MEAN_OCTAVE:
        return False
    return bool(np.square(squares).mean() < _MOST_TONE_KURTOSIS * squares.mean() ** 2)


def _as_periodic(samples: Floats) -> Floats:
    """Stands in for the Fourier basis, in which a whole number of cycles leaks nothing.

    With the halves swapped and the new ends tapered, all that leaks is the step from the last
    sample to the first.
    """
    along = (np.arange(samples.size) + 0.5) / samples.size
    return _cosines(np.roll(samples, samples.size // 2) * along * (1 - along))


def _wavelets(samples: Floats) -> Floats:
    """The periodic `sym8` transform, finest band first. A band's odd last sample is left out."""
    bands = []
    reach = _SYM8.size // 2 - 1
    while samples.size > _COARSEST_BAND:
        even = samples[: samples.size // 2 * 2]
        wrapped = np.concatenate([even[-reach:], even, even[:reach]])
        samples, details = (sliding_window_view(wrapped, _SYM8.size)[::2] @ _SMOOTH_AND_DETAIL).T
        bands.append(details)
    return np.concatenate([*bands, samples])
