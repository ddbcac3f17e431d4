"""Whether a window's bits hold any signal. It reads only the counters, so all methods agree.

With coin-flip bits, z_j = (M - 2 H_j) / sqrt(M) is standard normal in every column. A signal shows
as one large z (sparse), a run of raised ones (a band), or a rise overall (dense). Each of the
three tests passes noise about once in 1400 windows.
"""

import math

import numpy as np

from receiver.array_types import Int32Vector
from receiver.jit.kernels import helper, kernel
from receiver.recovery.packing import count_ones
from receiver.recovery.records import EvidenceVector, Observations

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
def _stands_out(hamming: Int32Vector, length: int, bit_count: int) -> bool:
    low = high = hamming[0]
    for column in range(length):
        low = min(low, hamming[column])
        high = max(high, hamming[column])
    peak = max(bit_count - 2 * low, 2 * high - bit_count)
    if _too_large(peak * peak / bit_count, 1, length):
        return True

    # Bands overlap by half, so each is a half band together with the one before it.
    whole = strongest_band = previous_half = 0.0
    for start in range(0, length, _HALF_BAND):
        half = 0.0
        for column in range(start, min(start + _HALF_BAND, length)):
            half += (bit_count - 2 * hamming[column]) ** 2 / bit_count
        whole += half
        strongest_band = max(strongest_band, previous_half + half)
        previous_half = half
    bands = max(length // _HALF_BAND, 1)
    return _too_large(whole, length, 1) or _too_large(strongest_band, 2 * _HALF_BAND, bands)


@kernel
def detect(windows: Observations, length: int, evidence: EvidenceVector) -> None:
    """Complete the evidence. What a method made of pure noise is replaced by the plain truth."""
    for index in range(len(evidence)):
        bit_count = count_ones(windows.received[index])
        ones = count_ones(windows.bits[index])
        stuck = max(ones, bit_count - ones) > _STUCK_SHARE * bit_count
        found = evidence[index]
        found.bit_count = bit_count
        found.has_signal = not stuck and _stands_out(windows.hamming[index], length, bit_count)
        if not found.has_signal:
            found.flip_rate = 0.5
            found.predicted_error = np.sqrt(2)
