"""Ranking columns by their Hamming counters."""

import numpy as np
from numpy.typing import NDArray

from receiver.jit import helper

Integers = NDArray[np.int32]


@helper
def imbalances(hamming: Integers, bit_count: int, scores: Integers) -> int:
    """scores = |M - 2 H|, which ranks as the paper's |cos(pi H / M)| does; returns the largest."""
    peak = np.int32(0)
    for column in range(scores.size):
        score = np.int32(bit_count - 2 * hamming[column])
        scores[column] = max(score, np.int32(-score))
        peak = max(peak, scores[column])
    return int(peak)


@helper
def count_from(scores: Integers, level: int) -> int:
    count, bar = np.int32(0), np.int32(level)
    for column in range(scores.size):
        count = np.int32(count + (scores[column] >= bar))
    return int(count)


@helper
def take_largest(scores: Integers, peak: int, chosen: Integers) -> None:
    """Fill `chosen` with the indices of the largest scores, ascending; ties go to the lower."""
    # Bisect for the lowest score that gets in: vectorised counts beat sorting many times over.
    low, high, above = 0, peak + 1, 0
    while high - low > 1 and above < chosen.size:
        middle = (low + high) // 2
        count = count_from(scores, middle)
        if count > chosen.size:
            low = middle
        else:
            high, above = middle, count
    ties, filled = chosen.size - above, 0
    bar = low if ties else high
    for column in range(scores.size):
        if scores[column] >= bar and (ties or scores[column] >= high):
            ties -= scores[column] < high
            chosen[filled] = column
            filled += 1
