"""Turns a sensor's counts into its unit, and back: samples = scale x counts.

Frames, windows, ledgers and the archive hold counts. Only what is given out is in the unit, and
says by which scale. The config bounds a scale so that no product leaves the range of a float64, so
a norm is zero in the unit only if it is zero in counts.
"""

from typing import NamedTuple

import numpy as np

from receiver.array_types import Floats
from receiver.protocol.messages import Result, ResultMessage


class Counts(NamedTuple):
    """A result's figures in the sensor's own numbers, whatever scale the receiver has for it."""

    mean: float | None
    norm: float | None
    samples: Floats


def value_in_unit(counts: float, scale: float) -> float:
    """For what has a sign, as a mean or a sample has."""
    return scale * counts + 0.0  # Or a negative scale would turn 0 into -0.


def size_in_unit(counts: float, scale: float) -> float:
    """For a norm or an RMS, which stays positive though the sensor is inverted."""
    return abs(scale) * counts


def rescaled_size(size: float, old_scale: float, new_scale: float) -> float:
    return size_in_unit(size, new_scale / old_scale)


def scale_of(result: Result) -> float:
    """A window at unit norm states none, and neither does an earlier release."""
    return result.scale or 1.0


def in_counts(message: ResultMessage) -> Counts:
    result = message.result
    scale = scale_of(result)
    samples = message.samples.astype(np.float64) / scale
    if result.mean is None or result.norm is None:
        return Counts(None, None, samples)
    # A frame has them as float32, so rounding to that gives back exactly what it said.
    mean = float(np.float32(result.mean / scale))
    norm = float(np.float32(result.norm / abs(scale)))
    return Counts(mean, norm, samples)
