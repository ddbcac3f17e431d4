"""Whether a window's bits hold any signal. It reads only the counters, so all methods agree.

With coin-flip bits, z_j = (M - 2 H_j) / sqrt(M) is standard normal in every column. A signal shows
as one large z (sparse), a run of raised ones (a band), or a rise overall (dense). Each of the
three tests passes noise about once in 1400 windows.
"""

import math

import numpy as np

from receiver.jit import helper, kernel
from receiver.recovery.columns import Floats
from receiver.recovery.hamming import Counters
from receiver.recovery.packing import Words, count_ones
from receiver.recovery.solver import BIT_COUNT, FLIP_RATE, HAS_SIGNAL, OBSERVATIONS, PREDICTED_ERROR

_FALSE_ALARM = 7e-4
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
def _stands_out(hamming: Counters, length: int, bit_count: int) -> bool:
    low = high = hamming[0]
    for column in range(length):
        low, high = min(low, hamming[column]), max(high, hamming[column])
    peak = max(bit_count - 2 * low, 2 * high - bit_count)
    if _too_large(peak * peak / bit_count, 1, length):
        return True
    whole = band = previous = 0.0
    for start in range(0, length, _HALF_BAND):
        half = 0.0
        for column in range(start, min(start + _HALF_BAND, length)):
            half += (bit_count - 2 * hamming[column]) ** 2 / bit_count
        whole, band, previous = whole + half, max(band, previous + half), half
    bands = max(length // _HALF_BAND, 1)
    return _too_large(whole, length, 1) or _too_large(band, 2 * _HALF_BAND, bands)


@kernel(f"void({OBSERVATIONS}, i8, f8[:, ::1])")
def detect(bits: Words, received: Words, hamming: Counters, length: int, evidence: Floats) -> None:
    """Complete the evidence. What a method made of pure noise is replaced by the plain truth."""
    for index in range(len(bits)):
        bit_count, ones = count_ones(received[index]), count_ones(bits[index])
        stuck = max(ones, bit_count - ones) > _STUCK_SHARE * bit_count
        found = not stuck and _stands_out(hamming[index], length, bit_count)
        evidence[index, BIT_COUNT], evidence[index, HAS_SIGNAL] = bit_count, found
        if not found:
            evidence[index, FLIP_RATE], evidence[index, PREDICTED_ERROR] = 0.5, np.sqrt(2)
