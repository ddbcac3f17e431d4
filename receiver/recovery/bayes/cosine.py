"""The orthonormal DCT-II of an even length N, through a complex FFT of half that length.

The FFT library's own DCT takes twice as long, since only its complex transform uses vectors. By
Makhoul's method, the even samples and then the odd ones backwards are read as N / 2 complex values.
With their FFT Z, the coefficients c are

    c[k] - i c[N - k]  =  own[k] Z[k] + mirror[k] conj(Z[N / 2 - k])

The transform is orthonormal, so its inverse is the adjoint of each step in turn.
"""

import numpy as np
import rocket_fft

from receiver.array_types import Float32Matrix, Float32Vector
from receiver.jit.kernels import helper
from receiver.jit.simd import spaced_zeros

AXES = np.zeros(1, np.int64)
THREADS = 1


def cosine_factors(length: int) -> Float32Matrix:
    """The real and imaginary parts of `own`, and then those of `mirror`, for k up to N / 2."""
    turns = -2j * np.pi * np.arange(length // 2 + 1) / length
    scaled = np.exp(turns / 4) / np.sqrt(2 * length)
    own = scaled * (1 - 1j * np.exp(turns))
    mirror = scaled * (1 + 1j * np.exp(turns))
    return np.array([own.real, own.imag, mirror.real, mirror.imag], np.float32)


@helper
def to_cosines(factors: Float32Matrix, samples: Float32Vector, target: Float32Vector) -> None:
    length = samples.size
    half = length // 2
    parts = spaced_zeros(length)
    for index in range(half):
        parts[index] = samples[2 * index]
    for index in range(half):
        parts[np.uint64(half + index)] = samples[np.uint64(length - 1 - 2 * index)]
    values = parts.view(np.complex64)
    rocket_fft.c2c(values, values, AXES, True, 1.0, THREADS)

    target[0] = (parts[0] + parts[1]) / np.sqrt(length)
    target[half] = (parts[0] - parts[1]) / np.sqrt(length)
    for k in range(1, half):
        own = np.complex64(complex(factors[0, k], factors[1, k]))
        mirror = np.complex64(complex(factors[2, k], factors[3, k]))
        pair = own * values[k] + mirror * values[np.uint64(half - k)].conjugate()
        target[k] = pair.real
        target[np.uint64(length - k)] = -pair.imag


@helper
def from_cosines(factors: Float32Matrix, cosines: Float32Vector, target: Float32Vector) -> None:
    length = cosines.size
    half = length // 2
    parts = spaced_zeros(length)
    values = parts.view(np.complex64)
    parts[0] = (cosines[0] + cosines[half]) / np.sqrt(length)
    parts[1] = (cosines[0] - cosines[half]) / np.sqrt(length)
    for k in range(1, half):
        other = np.uint64(half - k)
        own = np.complex64(complex(factors[0, k], -factors[1, k]))
        mirror = np.complex64(complex(factors[2, other], factors[3, other]))
        pair = np.complex64(complex(cosines[k], -cosines[np.uint64(length - k)]))
        other_pair = np.complex64(complex(cosines[other], cosines[np.uint64(half + k)]))
        values[k] = own * pair + mirror * other_pair

    rocket_fft.c2c(values, values, AXES, False, 1.0, THREADS)
    for index in range(half):
        target[2 * index] = parts[index]
        target[2 * index + 1] = parts[np.uint64(length - 1 - index)]
