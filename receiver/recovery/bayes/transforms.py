"""The bases of `receiver.sensing.bases` for kernels: one window at a time, in single precision."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import rocket_fft

from receiver.array_types import Float32Matrix, Float32Vector, Int64Vector
from receiver.jit.kernels import borrowing, helper, kernel
from receiver.jit.simd import spaced_zeros
from receiver.recovery.bayes.cosine import AXES, THREADS, cosine_factors, from_cosines, to_cosines
from receiver.sensing.bases import COARSEST_BAND, Basis, Cosine, Fourier, Given, Wavelet


class Family(IntEnum):
    """Which algorithm transforms to and from a basis."""

    IDENTITY = 0
    COSINE = 1
    FOURIER = 2
    WAVELET = 3
    GIVEN = 4


class Transforms(NamedTuple):
    """Several bases in a form that kernels can use, with an entry or a row for each."""

    families: Int64Vector
    tap_counts: Int64Vector  # Of a wavelet's filters
    low_pass: Float32Matrix  # Padded with zeros
    high_pass: Float32Matrix
    given: Float32Matrix  # Psi, if one of them is a user's own
    cosine_factors: Float32Matrix

    @classmethod
    def of(cls, bases: Sequence[Basis]) -> "Transforms":
        families = np.full(len(bases), Family.IDENTITY, np.int64)
        tap_counts = np.zeros(len(bases), np.int64)
        most_taps = max(
            (len(each.low_pass) for each in bases if isinstance(each, Wavelet)), default=0
        )
        low_pass, high_pass = np.zeros((2, len(bases), most_taps), np.float32)
        given = np.empty((0, 0), np.float32)
        for index, basis in enumerate(bases):
            if isinstance(basis, Cosine):
                families[index] = Family.COSINE
            elif isinstance(basis, Fourier):
                families[index] = Family.FOURIER
            elif isinstance(basis, Given):
                families[index] = Family.GIVEN
                given = np.ascontiguousarray(basis.psi, np.float32)
            elif isinstance(basis, Wavelet):
                families[index] = Family.WAVELET
                tap_counts[index] = len(basis.low_pass)
                low_pass[index, : len(basis.low_pass)] = basis.low_pass
                high_pass[index, : len(basis.high_pass)] = basis.high_pass
        return cls(
            families, tap_counts, low_pass, high_pass, given, cosine_factors(bases[0].length)
        )


@helper
def _split(low_pass: Float32Vector, high_pass: Float32Vector, values: Float32Vector) -> None:
    """One level, in place: the smooth half, then an odd last sample as it is, then the details."""
    half = values.size // 2
    pairs = low_pass.size // 2
    # The samples that the filters run over, wrapped around, with even and odd ones apart.
    even = spaced_zeros(half + pairs)
    odd = spaced_zeros(half + pairs)
    at = (1 - pairs) % (2 * half)
    for k in range(half + pairs):
        even[k] = values[np.uint64(at)]
        at = at + 1 if at + 1 < 2 * half else 0
        odd[k] = values[np.uint64(at)]
        at = at + 1 if at + 1 < 2 * half else 0
    values[half] = values[-1]
    smooth = values[:half]
    detail = values[values.size - half :]
    for k in range(half):
        smooth[k] = 0
        detail[k] = 0
    for pair in range(pairs):
        evens = even[pair:]
        odds = odd[pair:]
        low_even, low_odd = low_pass[2 * pair : 2 * pair + 2]
        high_even, high_odd = high_pass[2 * pair : 2 * pair + 2]
        for k in range(half):
            smooth[k] += low_even * evens[k] + low_odd * odds[k]
            detail[k] += high_even * evens[k] + high_odd * odds[k]


@helper
def _join(low_pass: Float32Vector, high_pass: Float32Vector, values: Float32Vector) -> None:
    """The adjoint of `_split`, which is also its inverse."""
    half = values.size // 2
    pairs = low_pass.size // 2
    smooth = values[:half]
    detail = values[values.size - half :]
    even = spaced_zeros(half + pairs)
    odd = spaced_zeros(half + pairs)
    for pair in range(pairs):
        evens = even[pair:]
        odds = odd[pair:]
        low_even, low_odd = low_pass[2 * pair : 2 * pair + 2]
        high_even, high_odd = high_pass[2 * pair : 2 * pair + 2]
        for k in range(half):
            evens[k] += low_even * smooth[k] + high_even * detail[k]
            odds[k] += low_odd * smooth[k] + high_odd * detail[k]
    values[-1] = values[half]
    for k in range(2 * half):
        values[k] = 0
    at = (1 - pairs) % (2 * half)
    for k in range(half + pairs):
        values[np.uint64(at)] += even[k]
        at = at + 1 if at + 1 < 2 * half else 0
        values[np.uint64(at)] += odd[k]
        at = at + 1 if at + 1 < 2 * half else 0


@helper
def _wavelet(bases: Transforms, which: int, values: Float32Vector, inverse: bool) -> None:
    low_pass = bases.low_pass[which, : bases.tap_counts[which]]
    high_pass = bases.high_pass[which, : bases.tap_counts[which]]
    # Each level leaves half of the values, rounded up, to the next.
    last = values.size - 1
    levels = 1 if last else 0
    while (last >> levels) + 1 > COARSEST_BAND:
        levels += 1
    for level in range(levels):
        if inverse:
            _join(low_pass, high_pass, values[: (last >> (levels - 1 - level)) + 1])
        else:
            _split(low_pass, high_pass, values[: (last >> level) + 1])


@helper
def _multiply(psi: Float32Matrix, values: Float32Vector, inverse: bool) -> None:
    """In place: by Psi if `inverse`, else by its transpose."""
    product = spaced_zeros(values.size)
    for row in range(values.size):
        if inverse:
            total = np.float32(0)
            for column in range(values.size):
                total += psi[row, column] * values[column]
            product[row] = total
        else:
            for column in range(values.size):
                product[column] += psi[row, column] * values[row]
    for index in range(values.size):
        values[index] = product[index]


@kernel
@borrowing
def transform(
    bases: Transforms, which: int, source: Float32Vector, target: Float32Vector, inverse: bool
) -> None:
    """From samples to coefficients in basis number `which`, or the inverse."""
    length = source.size
    family = bases.families[which]
    if family == Family.COSINE and length % 2 == 0:
        if inverse:
            from_cosines(bases.cosine_factors, source, target)
        else:
            to_cosines(bases.cosine_factors, source, target)
        return
    if family == Family.COSINE:
        kind = 3 if inverse else 2
        rocket_fft.dct(source, target, AXES, kind, 1 / np.sqrt(2 * length), True, THREADS)
        return
    for index in range(length):
        target[index] = source[index]
    if family == Family.WAVELET:
        _wavelet(bases, which, target, inverse)
    elif family == Family.GIVEN:
        _multiply(bases.given, target, inverse)
    elif family == Family.FOURIER:
        # Every bin but the first, and the last of an even length, stands for its mirror image too.
        mirrored = target[1 : length - 1 + length % 2]
        if inverse:
            for index in range(mirrored.size):
                mirrored[index] *= np.float32(np.sqrt(0.5))
        forward = not inverse
        rocket_fft.r2r_fftpack(target, target, AXES, forward, forward, length**-0.5, THREADS)
        if forward:
            for index in range(mirrored.size):
                mirrored[index] *= np.float32(np.sqrt(2))
