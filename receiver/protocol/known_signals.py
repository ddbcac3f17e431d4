"""The known signals that a sensor can send, so that its link can be judged (docs/protocol.md)."""

import numpy as np
from numpy.typing import NDArray

from receiver.sensing.hashing import mix

PERIOD_WINDOWS = 16

_LOW_TONE = 0x0A000000  # How far each turns in a sample, in units of 2^-32
_HIGH_TONE = 0x2B400000
_SPIKES = (12000, -12000, 6000, -6000)


def tones(window: int, length: int) -> NDArray[np.int64]:
    times = window % PERIOD_WINDOWS * length + np.arange(length)
    return 2 * _wave(times * _LOW_TONE) + _wave(times * _HIGH_TONE)


def spikes(window: int, length: int) -> NDArray[np.int64]:
    first = len(_SPIKES) * (window % PERIOD_WINDOWS) + 1
    places = mix(np.arange(first, first + len(_SPIKES), dtype=np.uint32)) % length
    samples = np.zeros(length, np.int64)
    np.add.at(samples, places, _SPIKES)
    return samples


def _wave(phases: NDArray[np.int64]) -> NDArray[np.int64]:
    """Two parabolas, which are near enough to a sine and need no table."""
    along = phases >> 16 & 0x7FFF
    height = along * (0x8000 - along) >> 15
    return np.asarray(np.where(phases >> 31 & 1, -height, height))
