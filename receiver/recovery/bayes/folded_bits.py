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

from receiver.array_types import Float32Vector, Int16Vector
from receiver.jit.kernels import borrowing, helper, kernel
from receiver.jit.simd import spaced_zeros
from receiver.recovery.bayes.cells import FIRST_FOLDED_GROUP, Cells
from receiver.recovery.bayes.likelihood import SIGNIFICANCE, mills_ratio, normal_density
from receiver.recovery.bayes.state import State

# These three are widths, in steps.
_BLURRED = 0.18  # Under this one edge describes the wave, and over it two sines.
_READABLE = 0.5  # Over this a rung says little,
_FLAT = 1.05  # and over this so little that it is passed over.
_FAR = float32(5.5)  # Standard deviations. Further out, products would be denormal, which is slow.
# In standard errors. An estimate that is fitted to noise passes the first once in some 4000 tries.
_CONFIRMED = 6.0
_BEYOND_DOUBT = 9.0
_LEAST_AGREEMENT = 0.5  # As a share of what the estimate's error and flip rate promise
_LEAST_FLIP_RATE = 5e-4
_MOST_FLIP_RATE = 0.45
_MOST_RISE = 0.03  # In one step. Early on, a wrong prediction looks like more flips.
_LEAST_CURVATURE = 1e-3


class FoldedBits(NamedTuple):
    """The likelihood of bits that are the parities of cells, and may have been flipped.

    Its arrays are in the order of the cells' rows.
    """

    cells: Cells
    sign: Float32Vector  # y, or 0 for a missing row
    place: Float32Vector  # p * rate + offset; and then the row's score
    # y m(p) and its first two derivatives in p, the latter in units of w. All 0 for a missing row.
    agreement: Float32Vector
    slope: Float32Vector
    bend: Float32Vector

    @kernel
    @borrowing
    def output_step(self, state: State) -> None:
        rows, _, scalars = state
        variance = scalars.row_variance + self.cells.rounding_variance
        count = _tabulate(self, rows.prediction, variance + scalars.excess_variance)
        if scalars.may_learn and _learn(self, count, state, variance):
            count = _tabulate(self, rows.prediction, variance + scalars.excess_variance)

        sharpness = float32(1 / np.sqrt(variance + scalars.excess_variance))
        clarity = float32(1 - 2 * scalars.flip_rate)
        power = bend = float32(0)
        scores = self.place
        for index in range(count):
            weight = clarity / (float32(1) + clarity * self.agreement[index])
            pull = weight * self.slope[index]
            power += pull * pull
            bend += weight * self.bend[index]
            scores[index] = pull * sharpness
        rows.score.fill(0)
        for index in range(count):
            rows.score[self.cells.rows[index]] = scores[index]
        # The bend is 0 on average, but a few rows could make the curvature negative.
        curvature = max(float(power - bend), float(power) / 2, _LEAST_CURVATURE)
        scalars.curvature = curvature * float(sharpness) ** 2


class Judgement(NamedTuple):
    """What the folded rows say of an estimate."""

    folds_agree: bool
    is_beyond_doubt: bool
    folds_read: int


@helper
def new_folded_bits(cells: Cells, signs: Int16Vector) -> FoldedBits:
    """`signs` are in the order of the matrix."""
    count = cells.starts[-1]
    sign = spaced_zeros(count)
    for index in range(count):
        sign[index] = signs[cells.rows[index]]
    return FoldedBits(
        cells=cells,
        sign=sign,
        place=spaced_zeros(count),
        agreement=spaced_zeros(count),
        slope=spaced_zeros(count),
        bend=spaced_zeros(count),
    )


@helper
def agreement_by_row(bits: FoldedBits, rows: int) -> Float32Vector:
    agreement = spaced_zeros(rows)
    for index in range(bits.agreement.size):
        agreement[bits.cells.rows[index]] = bits.agreement[index]
    return agreement


@helper
def judge_folds(bits: FoldedBits, state: State) -> Judgement:
    """By the last predictions, which no row's own bit sways."""
    _, _, starts, rates, _ = bits.cells
    deviation = np.sqrt(state.scalars.row_variance + state.scalars.excess_variance)
    folds_read = 0
    agreement = power = float32(0)
    for group in range(FIRST_FOLDED_GROUP, rates.size):
        power_before = power
        for value in bits.agreement[starts[group] : starts[group + 1]]:
            agreement += value
            power += value * value
        if power > power_before and deviation * rates[group] < _READABLE:
            folds_read = 1 + group - FIRST_FOLDED_GROUP
    # An estimate that was made of noise can be sure of itself, but the folds then disagree.
    promised = (1 - 2 * state.scalars.flip_rate) * power
    if agreement <= max(_CONFIRMED * np.sqrt(power), _LEAST_AGREEMENT * promised):
        return Judgement(False, False, 0)
    return Judgement(True, bool(agreement > _BEYOND_DOUBT * np.sqrt(power)), folds_read)


@helper
def _sine(angle: float32) -> float32:
    """To 2e-4, from -pi/2 to pi/2. Unlike libm's, it vectorises."""
    square = angle * angle
    return float32(angle * (float32(1) + square * (float32(-0.16605) + square * float32(0.00761))))


@helper
def _nearest_edge(place: float32, sign: float32) -> tuple[float32, float32]:
    """How far above it the place is, in steps; and 1 if the bit says above, or -1 if below."""
    edge = np.floor(place + float32(0.5))
    # The wave rises at even edges and falls at odd ones.
    is_odd = edge - float32(2) * np.floor(float32(0.5) * edge)
    return place - edge, sign * (float32(1) - float32(2) * is_odd)


@helper
def _tabulate_by_edge(bits: FoldedBits, start: int, end: int, width: float) -> None:
    _, sign, place, agreement, slope, bend = bits
    sharpness = float32(1 / width)
    for index in range(np.uint64(start), np.uint64(end)):
        distance, rising = _nearest_edge(place[index], sign[index])
        margin = float32(min(max(distance * sharpness, -_FAR), _FAR))
        twice_density = float32(2) * normal_density(margin)
        height = float32(1) - twice_density * mills_ratio(float32(abs(margin)))
        agreement[index] = rising * (height if margin >= 0 else -height)
        slope[index] = rising * twice_density
        bend[index] = -rising * twice_density * margin


@helper
def _tabulate_by_sines(bits: FoldedBits, start: int, end: int, width: float) -> None:
    """From the wave's first harmonic and its third, which the blur damps far more."""
    _, sign, place, agreement, slope, bend = bits
    frequency = float32(np.pi * width)
    first = float32(4 / np.pi * np.exp(-0.5 * frequency**2))
    third = float32(4 / np.pi * np.exp(max(-4.5 * (np.pi * width) ** 2, -20.0)))
    for index in range(np.uint64(start), np.uint64(end)):
        distance, rising = _nearest_edge(place[index], sign[index])
        sine = _sine(float32(np.pi) * distance)
        cosine = _sine(float32(np.pi) * (float32(0.5) - abs(distance)))
        triple_sine = sine * (float32(3) - float32(4) * sine * sine)
        triple_cosine = cosine * (float32(1) - float32(4) * sine * sine)
        agreement[index] = rising * (first * sine + third / float32(3) * triple_sine)
        slope[index] = rising * frequency * (first * cosine + third * triple_cosine)
        bend[index] = -rising * frequency**2 * (first * sine + float32(3) * third * triple_sine)


@helper
@borrowing
def _tabulate(bits: FoldedBits, prediction: Float32Vector, variance: float) -> int:
    """Returns how many rows have anything to say. They come first, since their cells are wider."""
    rows, offsets, starts, rates, _ = bits.cells
    count = 0
    for group in range(rates.size):
        rate = rates[group]
        width = np.sqrt(variance) * rate
        if width > _FLAT:
            break
        start = starts[group]
        count = starts[group + 1]
        for index in range(np.uint64(start), np.uint64(count)):
            bits.place[index] = prediction[rows[index]] * rate + offsets[index]
        if width < _BLURRED:
            _tabulate_by_edge(bits, start, count, width)
        else:
            _tabulate_by_sines(bits, start, count, width)
    bits.agreement[count:].fill(0)
    return int(count)


@helper
def _learn(bits: FoldedBits, count: int, state: State, variance: float) -> bool:
    """A Newton step in the flip rate, and one in the log of the width if that is called for.

    Returns whether the width has changed.
    """
    scalars = state.scalars
    clarity = float32(1 - 2 * scalars.flip_rate)
    # The log-likelihood's slopes in the two, and their Fisher information
    flip_slope = width_slope = cross_information = float32(0)
    flip_information = width_information = float32(1)
    for index in range(count):
        weight = float32(1) / (float32(1) + clarity * bits.agreement[index])
        by_flips = float32(-2) * weight * bits.agreement[index]
        by_width = clarity * weight * bits.bend[index]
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
    has_changed = excess != scalars.excess_variance
    scalars.excess_variance = excess
    return bool(has_changed)
