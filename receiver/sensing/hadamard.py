"""Sensing by sign flips and Walsh-Hadamard transforms, in integers (docs/matrices.md).

The window is padded to P samples, a power of two. One round of sign flips and a transform spreads
any signal evenly over P values, so that what follows looks Gaussian. A second round, with new signs
for each block of P rows, gives the measurements:

    z for block b  =  H D_b H D x / sqrt(P)

A ladder (`ladders.py`) says which bit each z becomes.

Whatever the samples, the sums have an RMS of 3 * 2^19, and no value in a round exceeds about
sqrt(P) times that. So signed 32-bit integers hold them at any N.
"""

import math
import struct
import zlib
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from receiver.array_types import Floats, Singles
from receiver.errors import InputError
from receiver.ranges import AUTO, DEFAULT_DESIGN_FLIP_RATE, DESIGN_FLIP_RATE, FOLDS, U32
from receiver.sensing import ladders
from receiver.sensing.bases import Basis
from receiver.sensing.choice import Chooser
from receiver.sensing.hashing import GOLDEN, mix
from receiver.sensing.interface import Sensing
from receiver.sensing.ladders import Ladder

SUM_RMS = 3 << 19  # Of the integer sums, for any window
FIRST_STEP = 1 << 20  # The width of rung 1's cells, in the same unit

_LEAST_BLOCK = 256  # Smaller blocks would have too few distinct rows.
_FULL_SCALE = 1 << 15
_HALF = 0.5 + 2**-30  # A tie rounds up as it does in integers, whichever way the floats erred.
_DITHER_STREAM = 0
_FIRST_SIGN_STREAM = 1
_DITHERS_A_LADDER = 1 << 19  # More than any M
_AUTO_IN_FINGERPRINT = 0xFFFFFFFF
_RADIX = 32
_RADIX_MATRIX = (-1.0) ** np.bitwise_count(np.arange(_RADIX)[:, None] & np.arange(_RADIX))


class Hadamard(Sensing):
    """A sensing that a microcontroller can compute, with no stored matrix.

    Args:
        measurements: M, the bits that a window becomes.
        signal_length: N, the samples in a window.
        seed: from 0 to 2^32 - 1, as a profile's `matrix_seed`.
        folds: "auto", to choose a ladder of finer cells for each window; or how many rungs of
            them there are. With 0, every row sends a sign.
        design_flip_rate: the worst flip rate that "auto" should allow for. A decoder ignores it.

    Raises:
        ValueError: naming the argument that cannot be used.
    """

    has_fast_transform = True

    def __init__(
        self,
        measurements: int,
        signal_length: int,
        seed: int,
        folds: int | str = 0,
        design_flip_rate: float = DEFAULT_DESIGN_FLIP_RATE,
    ) -> None:
        super().__init__(measurements, signal_length)
        self.seed = U32.check("the matrix seed", seed)
        self.folds = checked_folds(folds, self.measurements)
        self.design_flip_rate = DESIGN_FLIP_RATE.check("design_flip_rate", design_flip_rate)
        self.block_size = max(1 << (self.signal_length - 1).bit_length(), _LEAST_BLOCK)
        self.blocks = math.ceil(self.measurements / self.block_size)

    def __repr__(self) -> str:
        numbers = f"{self.measurements}, {self.signal_length}, {self.seed}, {self.folds!r}"
        design = f", design_flip_rate={self.design_flip_rate}" if self.chooses_ladders else ""
        return f"Hadamard({numbers}{design})"

    @cached_property
    def fingerprint(self) -> int:
        folds = _AUTO_IN_FINGERPRINT if self.chooses_ladders else self.folds
        numbers = (self.measurements, self.signal_length, self.seed, folds)
        return zlib.crc32(struct.pack("<4s4I", b"HADA", *numbers))

    @cached_property
    def flips(self) -> NDArray[np.int8]:
        """[1 + blocks, P] of +1 and -1: the first round's signs, and then each block's."""
        streams = _FIRST_SIGN_STREAM + np.arange(1 + self.blocks)
        words = self._draw(streams[:, None], self.block_size // 32).astype("<u4")
        bits = np.unpackbits(words.view(np.uint8), axis=1, bitorder="little")
        return 1 - 2 * bits.astype(np.int8)

    @cached_property
    def sign_rows(self) -> NDArray[np.bool_]:
        if not self.chooses_ladders:
            return np.asarray(self.rungs == 0)
        is_sign = self._places < ladders.SHARED_SIGN_PLACES
        is_sign[self.number_rows] = False
        return is_sign

    @cached_property
    def rungs(self) -> NDArray[np.int64]:
        """Each row's, under a number of folds. The top rung has two shares, and the others one."""
        folds = self.fixed_folds
        return np.asarray(np.minimum(self._places * (folds + 2) >> 16, folds))

    @cached_property
    def steps(self) -> NDArray[np.int64]:
        """The width of each folded row's cells."""
        return 2 * FIRST_STEP >> self.rungs

    @cached_property
    def dithers(self) -> NDArray[np.int64]:
        """How far each folded row's cells are shifted: up to two steps."""
        return self._draw(np.array([_DITHER_STREAM]), self.measurements) % (2 * self.steps)

    @cached_property
    def number_rows(self) -> NDArray[np.int64]:
        """The rows that send the ladder's number in place of a measurement, under `auto`."""
        return ladders.number_rows(self.measurements)

    @cached_property
    def number_bits(self) -> NDArray[np.bool_]:
        """What they send for each ladder. It is scrambled, so that a stuck line names none."""
        words = self._draw(np.array([_DITHER_STREAM]), self.number_rows.size)
        return np.asarray(ladders.code_words(words.size) ^ (words >= 1 << 31))

    def ladder(self, number: int = 0) -> Ladder:
        """A number of folds has only one."""
        if not self.chooses_ladders:
            return self._only_ladder
        shape = ladders.SHAPES[number]
        rungs = np.searchsorted(shape.bounds, self._places, side="right")
        first = number * _DITHERS_A_LADDER
        # With dithers of its own, a ladder that is taken for another shows as noise.
        phases = self._draw(np.array([_DITHER_STREAM]), self.measurements, first)
        return Ladder(rungs, shape.rates.astype(np.uint32)[rungs], phases)

    def choose_ladders(self, windows: Floats) -> NDArray[np.int64]:
        if not self.chooses_ladders:
            return super().choose_ladders(windows)
        chosen = [self._chooser.choose(each) for each in windows.reshape(-1, self.signal_length)]
        return np.array(chosen, np.int64).reshape(windows.shape[:-1])

    def forward(self, windows: Singles) -> Singles:
        spread = self._first_round(windows) / math.sqrt(self.block_size)
        return self._second_round(spread).astype(np.float32)

    def adjoint(self, values: Singles) -> Singles:
        padded = _padded(values, self.blocks * self.block_size)
        blocks = padded.reshape(*values.shape[:-1], self.blocks, self.block_size)
        spread = (self.flips[1:] * walsh_hadamard(blocks)).sum(axis=-2)
        return self._undo_first_round(spread).astype(np.float32)

    def columns(self, basis: Basis, rows: slice) -> Floats:
        blocks, places = np.divmod(np.arange(*rows.indices(self.measurements)), self.block_size)
        is_odd = np.bitwise_count(places[:, None] & np.arange(self.block_size)) & 1
        spread = self.flips[1 + blocks] * (1.0 - 2.0 * is_odd)  # These rows of H D_b
        return basis.analyse(self._undo_first_round(spread)).T

    def sensed(self, windows: Floats) -> Floats:
        """The protocol's integer steps. Doubles hold every value exactly."""
        peaks = np.abs(windows).max(axis=-1, keepdims=True)
        levels = np.floor(windows / np.where(peaks > 0, peaks, 1) * _FULL_SCALE + _HALF)
        levels = levels.astype(np.int64)
        shift, is_odd = divmod(self.block_size.bit_length() - 1, 2)
        energies = (levels * levels).sum(axis=-1, keepdims=True) << (12 + is_odd)
        gains = np.vectorize(_gain, otypes=[np.int64])(energies)
        scaled = (levels * gains + (1 << 29)) >> 30
        spread = np.floor(self._first_round(scaled) / (1 << shift) + 0.5)
        return self._second_round(spread) / SUM_RMS

    def quantise(self, analog: Floats | Singles, numbers: ArrayLike = 0) -> NDArray[np.bool_]:
        sums = np.rint(analog * SUM_RMS).astype(np.int64)
        if not self.chooses_ladders:
            return self._only_ladder.bits(sums)
        numbers = np.broadcast_to(numbers, sums.shape[:-1])
        bits = np.empty(sums.shape, np.bool_)
        for number in np.unique(numbers):
            is_on_it = numbers == number
            bits[is_on_it] = self.ladder(int(number)).bits(sums[is_on_it])
        bits[..., self.number_rows] = self.number_bits[numbers]
        return bits

    @cached_property
    def _places(self) -> NDArray[np.int64]:
        return ladders.places(self.measurements)

    @cached_property
    def _only_ladder(self) -> Ladder:
        rates = (1 << 31) // self.steps
        return Ladder(self.rungs, rates.astype(np.uint32), (self.dithers * rates).astype(np.uint32))

    @cached_property
    def _chooser(self) -> Chooser:
        return Chooser(self.measurements, self.signal_length, self.design_flip_rate)

    def _first_round(self, windows: NDArray[np.number]) -> Floats:
        return walsh_hadamard(self.flips[0] * _padded(windows, self.block_size))

    def _second_round(self, spread: Floats) -> Floats:
        blocks = walsh_hadamard(self.flips[1:] * spread[..., None, :])
        return blocks.reshape(*spread.shape[:-1], -1)[..., : self.measurements]

    def _undo_first_round(self, spread: Floats) -> Floats:
        samples = self.flips[0] * walsh_hadamard(spread) / math.sqrt(self.block_size)
        return np.asarray(samples[..., : self.signal_length])

    def _draw(self, streams: NDArray[np.int64], count: int, first: int = 0) -> NDArray[np.uint32]:
        """`count` words of each stream of this seed."""
        keys = mix(mix(np.array([self.seed], np.uint32)) + streams.astype(np.uint32))
        return mix(keys + np.arange(first, first + count, dtype=np.uint32) * GOLDEN)


def checked_folds(folds: object, measurements: int) -> int | str:
    if not (isinstance(folds, str) and folds == AUTO):
        if folds not in FOLDS:
            raise InputError(f"folds must be '{AUTO}' or {FOLDS}, not {folds!r}")
        return FOLDS.check("folds", folds)
    if measurements < ladders.LEAST_AUTO_MEASUREMENTS:
        raise InputError(
            f"M = {measurements} is too small for 'folds: {AUTO}', which spends "
            f"{ladders.number_row_count(measurements)} bits a window on naming its ladder; "
            f"use an M of {ladders.LEAST_AUTO_MEASUREMENTS} or more, or a number of folds"
        )
    return AUTO


def walsh_hadamard(values: Floats) -> Floats:
    """H times the last axis, unscaled, with H[i][j] = (-1) ^ popcount(i & j)."""
    shape = values.shape
    stride = 1
    while stride < shape[-1]:  # Five stages of butterflies at a time, as a matrix product
        radix = min(_RADIX, shape[-1] // stride)
        matrix = _RADIX_MATRIX[:radix, :radix]
        if stride == 1:
            values = values.reshape(-1, radix) @ matrix
        else:
            values = matrix @ values.reshape(-1, radix, stride)
        stride *= radix
    return values.reshape(shape)


def _padded(values: NDArray[np.number], length: int) -> Floats:
    padded = np.zeros((*values.shape[:-1], length))
    padded[..., : values.shape[-1]] = values
    return padded


def _gain(energy: int) -> int:
    """What brings the sums to `SUM_RMS`, with 30 bits after the point."""
    return (SUM_RMS << 36) // max(math.isqrt(int(energy)), 1)
