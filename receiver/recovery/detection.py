"""Whether a window's bits hold any signal. It reads the counters, so all methods agree.

With coin-flip bits, z_j = (M - 2 H_j) / sqrt(M) is standard normal in every column. A signal shows
as one large z (sparse), a short or long run of raised ones (a line or a band), or a rise overall
(dense). Each of the four tests passes noise at most about once in 1400 windows. Folded rows that
bear an estimate out count too, since they can be read when the few sign rows alone prove nothing.

The tests assume a matrix of independent entries. For a Hadamard matrix, `bayes` takes them on its
first step. A window with over 85% of its signs equal has a stuck comparator, and no signal.
"""

import math

import numpy as np

from receiver.array_types import Int32Vector, UInt64Vector
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import popcount
from receiver.recovery.packing import count_ones
from receiver.recovery.records import EvidenceVector, Observations

_FALSE_ALARM = 7e-4
_HALF_LINE = 2  # A tone between two columns leaks into a few.
_HALF_BAND = 32
_STUCK_SHARE = 0.85  # A symmetric matrix makes half of the bits ones, whatever the signal.


@helper
def _too_large(energy: float, freedom: int, tries: int) -> bool:
    """Whether the largest of `tries` chi-square variables rarely reaches `energy` by chance."""
    if freedom == 1:
        return math.erfc(np.sqrt(energy / 2)) * tries < _FALSE_ALARM
    spread = 2 / (9 * freedom)  # Wilson and Hilferty: the cube root is nearly normal.
    z = (np.cbrt(energy / freedom) - 1 + spread) / np.sqrt(spread)
    return math.erfc(z / np.sqrt(2)) / 2 * tries < _FALSE_ALARM


@helper
def _stands_out(hamming: Int32Vector, length: int, bit_count: int) -> bool:
    low = high = hamming[0]
    for column in range(length):
        low = min(low, hamming[column])
        high = max(high, hamming[column])
    peak = max(bit_count - 2 * low, 2 * high - bit_count)
    if _too_large(peak * peak / bit_count, 1, length):
        return True

    for half_band in (_HALF_LINE, _HALF_BAND):
        # Bands overlap by half, so each is a half band together with the one before it.
        whole = strongest = previous_half = 0.0
        for start in range(0, length, half_band):
            half = 0.0
            for column in range(start, min(start + half_band, length)):
                half += (bit_count - 2 * hamming[column]) ** 2 / bit_count
            whole += half
            strongest = max(strongest, previous_half + half)
            previous_half = half
        if _too_large(strongest, 2 * half_band, max(length // half_band, 1)):
            return True
    return _too_large(whole, length, 1)


@kernel
def detect(
    windows: Observations, counted: UInt64Vector, length: int, evidence: EvidenceVector
) -> None:
    """Complete the evidence. What a method made of pure noise is replaced by the plain truth.

    `counted` marks the rows that advance the counters.
    """
    for index in range(len(evidence)):
        signs = ones = np.int64(0)
        for word in range(counted.size):
            signs += np.int64(popcount(windows.received[index, word] & counted[word]))
            ones += np.int64(popcount(windows.bits[index, word] & counted[word]))
        is_stuck = signs == 0 or max(ones, signs - ones) > _STUCK_SHARE * signs
        found = evidence[index]
        found.bit_count = count_ones(windows.received[index])
        found.has_signal = not is_stuck and (
            found.folds_agree or _stands_out(windows.hamming[index], length, int(signs))
        )
        if not found.has_signal:
            found.flip_rate = 0.5
            found.predicted_error = np.sqrt(2)
            found.folds_read = 0
            found.folds_sent = 0
