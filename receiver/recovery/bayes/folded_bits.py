"""What a bit says of its row, when it is the parity of a cell and may have been flipped.

As a function of z, the bit is a square wave. The decoder knows z only as p with a Gaussian error of
width w, so it expects the wave blurred by that error, m(p), between -1 and 1:

    P(y | p) = (1 + (1 - 2 rho) y m(p)) / 2

While w is as wide as a row's cells, m is flat, and the row says nothing: no rung has to be switched
on or off. A sign is the same wave, with cells so wide that only one edge is in reach.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from receiver.array_types import Float32Vector, UInt8Vector
from receiver.jit.kernels import helper, kernel
from receiver.recovery.bayes.likelihood import SIGNIFICANCE, normal_tail
from receiver.recovery.bayes.state import Rows, State
from receiver.sensing.hadamard import SUM_RMS, Hadamard

_SIGN_RATE = 1 / 64  # No z reaches a second edge.
_BLURRED = 0.34  # In steps. Under this width two edges describe the wave, and over it one sine.
_READABLE = 0.5  # In steps. A rung says little while the width is over this.
_CONFIRMED = 5.0  # Standard errors
_LEAST_FLIP_RATE = 5e-4
_MOST_FLIP_RATE = 0.45
_MOST_RISE = 0.03  # In one step. Early on, a wrong prediction looks like more flips.
_LEAST_CURVATURE = 1e-3


class Cells(NamedTuple):
    """Where the edges of each row's cells lie: at whole values of z * rate + offset."""

    rungs: UInt8Vector
    rates: Float32Vector
    offsets: Float32Vector
    rounding_variance: float  # What the sensor's integers add to z

    @classmethod
    def of(cls, sensing: Hadamard) -> "Cells":
        """Padded to whole blocks."""
        rows = sensing.blocks * sensing.block_size
        folded = np.flatnonzero(sensing.rungs)
        steps = sensing.steps[folded]
        rates = np.full(rows, _SIGN_RATE, float32)
        rates[folded] = SUM_RMS / steps
        offsets = np.zeros(rows, float32)
        offsets[folded] = (sensing.dithers[folded] + 0.5) / steps
        rungs = np.pad(sensing.rungs.astype(np.uint8), (0, rows - sensing.measurements))
        return cls(rungs, rates, offsets, sensing.block_size / 4 / SUM_RMS**2)


class FoldedBits(NamedTuple):
    """The likelihood of bits that are the parities of cells, and may have been flipped."""

    cells: Cells
    # y m(p) and its first two derivatives in p, the latter in units of w. All 0 for a missing row.
    agreement: Float32Vector
    slope: Float32Vector
    bend: Float32Vector

    @classmethod
    def empty(cls, cells: Cells) -> "FoldedBits":
        agreement, slope, bend = np.empty((3, cells.rates.size), float32)
        return cls(cells, agreement, slope, bend)

    @kernel
    def output_step(self, state: State) -> None:
        rows, _, scalars = state
        variance = scalars.row_variance + self.cells.rounding_variance
        _tabulate(self, rows, variance + scalars.excess_variance)
        if scalars.may_learn:
            _learn(self, state, variance)

        sharpness = float32(1 / np.sqrt(variance + scalars.excess_variance))
        clarity = float32(1 - 2 * scalars.flip_rate)
        power = bend = float32(0)
        for row in range(rows.score.size):
            weight = clarity / (float32(1) + clarity * self.agreement[row])
            pull = weight * self.slope[row]
            power += pull * pull
            bend += weight * self.bend[row]
            rows.score[row] = pull * sharpness
        # The bend is 0 on average, but a few rows could make the curvature negative.
        curvature = max(float(power - bend), float(power) / 2, _LEAST_CURVATURE)
        scalars.curvature = curvature * float(sharpness) ** 2


@helper
def folds_read(bits: FoldedBits, state: State) -> int:
    """How many folded rungs the last predictions, which no row's own bit sways, could read."""
    scalars = state.scalars
    deviation = np.sqrt(scalars.row_variance + scalars.excess_variance)
    highest = 0
    agreement = float32(0)
    power = float32(1e-9)
    for row in range(bits.agreement.size):
        rung = bits.cells.rungs[row]
        is_read = (rung > 0) & (deviation * bits.cells.rates[row] < _READABLE)
        value = bits.agreement[row] if is_read else float32(0)
        highest = max(highest, rung if value else 0)
        agreement += value
        power += value * value
    # An estimate that was made of noise can be sure of itself, but the folds then disagree.
    return highest if agreement > _CONFIRMED * np.sqrt(power) else 0


@helper
def _sine(angle: float32) -> float32:
    """To 2e-4, from -pi/2 to pi/2. Unlike libm's, it vectorises."""
    square = angle * angle
    return float32(angle * (float32(1) + square * (float32(-0.16605) + square * float32(0.00761))))


@helper
def _tabulate(bits: FoldedBits, rows: Rows, variance: float) -> None:
    deviation = float32(np.sqrt(variance))
    sharpness = float32(1) / deviation
    rates = bits.cells.rates
    for row in range(rates.size):
        place = rows.prediction[row] * rates[row] + bits.cells.offsets[row]
        edge = np.floor(place + float32(0.5))
        # The wave rises at even edges and falls at odd ones, and is odd about each of them.
        is_odd = edge - float32(2) * np.floor(float32(0.5) * edge)
        rising = rows.sign[row] * (float32(1) - float32(2) * is_odd)
        side = rising if place >= edge else -rising
        distance = abs(place - edge)  # In steps, up to 1/2
        width = deviation * rates[row]

        if width < float32(_BLURRED):
            per_step = sharpness / rates[row]
            near = min(distance * per_step, float32(7))
            far = min((float32(1) - distance) * per_step, float32(7))
            near_density, near_tail = normal_tail(near)
            far_density, far_tail = normal_tail(far)
            height = float32(1) - float32(2) * (near_tail + far_tail)
            slope = float32(2) * (near_density - far_density)
            bend = float32(-2) * (near * near_density + far * far_density)
        else:
            frequency = float32(np.pi) * width
            density, _ = normal_tail(frequency)
            amplitude = float32(4 / np.pi * np.sqrt(2 * np.pi)) * density
            height = amplitude * _sine(float32(np.pi) * distance)
            slope = amplitude * frequency * _sine(float32(np.pi) * (float32(0.5) - distance))
            bend = -frequency * frequency * height
        bits.agreement[row] = side * height
        bits.slope[row] = rising * slope
        bits.bend[row] = side * bend


@helper
def _learn(bits: FoldedBits, state: State, variance: float) -> None:
    """A Newton step in the flip rate, and one in the log of the width if that is called for."""
    rows, _, scalars = state
    clarity = float32(1 - 2 * scalars.flip_rate)
    # The log-likelihood's slopes in the two, and their Fisher information
    flip_slope = width_slope = cross_information = float32(0)
    flip_information = width_information = float32(1)
    for row in range(bits.agreement.size):
        weight = float32(1) / (float32(1) + clarity * bits.agreement[row])
        by_flips = float32(-2) * weight * bits.agreement[row]
        by_width = clarity * weight * bits.bend[row]
        flip_slope += by_flips
        width_slope += by_width
        flip_information += by_flips * by_flips
        width_information += by_width * by_width
        cross_information += by_flips * by_width
    least = max(scalars.flip_rate / 4, _LEAST_FLIP_RATE)
    rise = max(float(flip_slope / flip_information), least - scalars.flip_rate)
    scalars.flip_rate = min(scalars.flip_rate + min(rise, _MOST_RISE), _MOST_FLIP_RATE)

    # Only what the flip rate cannot explain speaks for a wider error.
    information = max(float(width_information - cross_information**2 / flip_information), 1.0)
    unexplained = float(width_slope - cross_information * rise)
    log_widening = min(max(unexplained / information, -0.7), 0.7)
    widened = (variance + scalars.excess_variance) * np.exp(2 * log_widening)
    significant = np.log(widened / variance) / 2 > SIGNIFICANCE / np.sqrt(information)
    excess = min(widened - variance, 10.0) if significant else 0.0
    if excess != scalars.excess_variance:
        scalars.excess_variance = excess
        _tabulate(bits, rows, variance + excess)
