"""Waveforms as text."""

import sys

import numpy as np
from numpy.typing import NDArray

_COLUMNS, _LINES = 70, 4
_BRAILLE_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


def plot(samples: NDArray[np.float64], low: float, high: float) -> list[str]:
    """In Braille dots, or in ASCII where the terminal has no Unicode."""
    width, height = 2 * _COLUMNS, 4 * _LINES
    levels = np.rint((high - samples) / ((high - low) or 1) * (height - 1)).clip(0, height - 1)
    dots = np.zeros((height, width), bool)
    for column, start in enumerate(np.arange(width) * samples.size / width):
        stretch = levels[int(start) : int(start + samples.size / width) + 1]
        dots[int(stretch.min()) : int(stretch.max()) + 1, column] = True
    cells = np.einsum("yrxc,rc->yx", dots.reshape(_LINES, 4, _COLUMNS, 2), _BRAILLE_DOTS).tolist()
    if (sys.stdout.encoding or "").lower().startswith("utf"):
        return ["".join(chr(0x2800 + cell) for cell in line) for line in cells]
    return ["".join("*" if cell else " " for cell in line) for line in cells]
