"""Hadamard sensing as an operator: two rounds of fast transforms, and no table of the matrix.

Its blocks are orthogonal, so A^T A = R I for R rows: a tight frame. The Onsager terms of GAMP hold
for independent entries only, so this operator uses those of vector message passing (VAMP). Each
side passes on only what the other does not already know, which is called extrinsic. Rows past M
count as missing.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from receiver.array_types import Float32Matrix, Float32Vector
from receiver.jit.kernels import borrowing, helper, kernel
from receiver.jit.simd import load, spaced_zeros, store, swap_lanes
from receiver.recovery.bayes.blend import OWN_VIEW
from receiver.recovery.bayes.state import State
from receiver.recovery.bayes.transforms import Transforms, transform

_LANES = 16
# For each of the first four stages of butterflies, -1 in the lanes that take the difference
_LANE_SIGNS = np.where(np.arange(_LANES) >> np.arange(4)[:, None] & 1, -1, 1).astype(float32)
_MOST_DIVERGENCE = 0.9
_MOST_CERTAINTY = 0.95  # The share of the prediction's variance that the bits can remove


@helper
def _walsh_hadamard(source: Float32Vector, values: Float32Vector) -> None:
    """Unscaled, into `values`, which may be the source."""
    for at in range(0, values.size, _LANES):
        lanes = load(source, at, _LANES)
        lanes = swap_lanes(lanes, 1) + lanes * load(_LANE_SIGNS, 0, _LANES)
        lanes = swap_lanes(lanes, 2) + lanes * load(_LANE_SIGNS, _LANES, _LANES)
        lanes = swap_lanes(lanes, 4) + lanes * load(_LANE_SIGNS, 2 * _LANES, _LANES)
        lanes = swap_lanes(lanes, 8) + lanes * load(_LANE_SIGNS, 3 * _LANES, _LANES)
        store(values, at, lanes)
    stride = _LANES
    while 4 * stride <= values.size:  # Two stages at a time, which halves the loads and stores
        for at in range(0, values.size // 4, _LANES):
            first = 4 * at - 3 * (at & (stride - 1))
            a = load(values, first, _LANES)
            b = load(values, first + stride, _LANES)
            c = load(values, first + 2 * stride, _LANES)
            d = load(values, first + 3 * stride, _LANES)
            store(values, first, (a + b) + (c + d))
            store(values, first + stride, (a - b) + (c - d))
            store(values, first + 2 * stride, (a + b) - (c + d))
            store(values, first + 3 * stride, (a - b) - (c - d))
        stride *= 4
    if stride < values.size:
        for first in range(0, stride, _LANES):
            a = load(values, first, _LANES)
            b = load(values, first + stride, _LANES)
            store(values, first, a + b)
            store(values, first + stride, a - b)


class TightFrame(NamedTuple):
    """The operator for Hadamard sensing, made of fast transforms."""

    flips: Float32Matrix  # [1 + blocks, P]: the first round's signs, and then each block's
    bases: Transforms  # The coefficients are in the one that is `OWN_VIEW`.
    extrinsic: Float32Vector  # [R]: what the bits alone last said of each z
    # [P]: scratch memory
    spread: Float32Vector
    values: Float32Vector

    @kernel
    @borrowing
    def forward(self, state: State) -> None:
        rows, coefficients, scalars = state
        size = self.flips.shape[1]
        spread = self.spread
        spread.fill(0)
        transform(self.bases, OWN_VIEW, coefficients.mean, spread[: coefficients.mean.size], True)
        first_flips = self.flips[0]
        for index in range(size):
            spread[index] *= first_flips[index]
        _walsh_hadamard(spread, spread)

        # How much of the mean merely repeats the bits. The schedule has rescaled the mean since.
        extrinsic_variance = scalars.noise * self.extrinsic.size * scalars.scale**2
        divergence = min(scalars.error / extrinsic_variance, _MOST_DIVERGENCE)
        step = scalars.damping / (1 - divergence)
        mean_weight = float32(step / np.sqrt(size))
        onsager_weight = float32(step * divergence * scalars.scale)
        kept = float32(1 - scalars.damping)
        values = self.values
        for block in range(len(self.flips) - 1):
            flips = self.flips[1 + block]
            for index in range(size):
                values[index] = flips[index] * spread[index]
            _walsh_hadamard(values, values)
            prediction = rows.prediction[block * size :]
            extrinsic = self.extrinsic[block * size :]
            for index in range(size):
                fresh = mean_weight * values[index] - onsager_weight * extrinsic[index]
                prediction[index] = kept * prediction[index] + fresh
        deviation = scalars.damping * np.sqrt(scalars.error / (1 - divergence))
        deviation += (1 - scalars.damping) * np.sqrt(scalars.row_variance)
        scalars.row_variance = min(deviation * deviation, 1.0)

    @kernel
    @borrowing
    def adjoint(self, state: State) -> None:
        rows, coefficients, scalars = state
        size = self.flips.shape[1]
        row_count = self.extrinsic.size
        curvature = min(scalars.curvature / row_count, _MOST_CERTAINTY / scalars.row_variance)
        scalars.noise = (1 / curvature - scalars.row_variance) / row_count
        reach = float32(1 / curvature)
        for row in range(row_count):
            self.extrinsic[row] = rows.prediction[row] + reach * rows.score[row]

        spread = self.spread
        spread.fill(0)
        values = self.values
        for block in range(len(self.flips) - 1):
            _walsh_hadamard(self.extrinsic[block * size :], values)
            flips = self.flips[1 + block]
            for index in range(size):
                spread[index] += flips[index] * values[index]
        _walsh_hadamard(spread, spread)
        first_flips = self.flips[0]
        scale = float32(1 / (np.sqrt(size) * row_count))
        for index in range(size):
            spread[index] *= scale * first_flips[index]
        transform(
            self.bases, OWN_VIEW, spread[: coefficients.noisy.size], coefficients.noisy, False
        )


@helper
def new_tight_frame(flips: Float32Matrix, bases: Transforms) -> TightFrame:
    size = flips.shape[1]
    extrinsic = spaced_zeros((len(flips) - 1) * size)
    return TightFrame(flips, bases, extrinsic, spaced_zeros(size), spaced_zeros(size))
