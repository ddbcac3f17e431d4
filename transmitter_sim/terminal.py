"""Notes and waveforms as text."""

import sys

import numpy as np

from receiver.array_types import Floats

_COLUMNS = 70
_LINES = 4
_BRAILLE_BLANK = 0x2800
# A Braille character is 4 dots high and 2 wide, and each dot is one bit of its code.
_BRAILLE_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


def print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def print_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def plot(samples: Floats, low: float, high: float) -> list[str]:
    """In Braille dots, or in ASCII where the terminal has no Unicode."""
    width = 2 * _COLUMNS
    height = 4 * _LINES
    span = (high - low) or 1
    levels = np.rint((high - samples) / span * (height - 1)).clip(0, height - 1)  # From the top
    dots = np.zeros((height, width), bool)
    for column, start in enumerate(np.arange(width) * samples.size / width):
        stretch = levels[int(start) : int(start + samples.size / width) + 1]
        dots[int(stretch.min()) : int(stretch.max()) + 1, column] = True
    by_character = dots.reshape(_LINES, 4, _COLUMNS, 2)
    cells = np.einsum("yrxc,rc->yx", by_character, _BRAILLE_DOTS).tolist()
    if (sys.stdout.encoding or "").lower().startswith("utf"):
        return ["".join(chr(_BRAILLE_BLANK + cell) for cell in line) for line in cells]
    return ["".join("*" if cell else " " for cell in line) for line in cells]
