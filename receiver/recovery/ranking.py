"""Ranking columns by their Hamming counters."""

import numpy as np

from receiver.array_types import Int32Vector
from receiver.jit.kernels import helper


@helper
def imbalances(hamming: Int32Vector, bit_count: int, scores: Int32Vector) -> int:
    """scores = |M - 2 H|, which ranks as the paper's |cos(pi H / M)| does; returns the largest."""
    peak = np.int32(0)
    for column in range(scores.size):
        score = np.int32(bit_count - 2 * hamming[column])
        scores[column] = max(score, np.int32(-score))
        peak = max(peak, scores[column])
    return int(peak)


@helper
def _count_from(scores: Int32Vector, level: int) -> int:
    count = np.int32(0)  # Staying in 32 bits doubles the lanes.
    bar = np.int32(level)
    for column in range(scores.size):
        count = np.int32(count + (scores[column] >= bar))
    return int(count)


@helper
def take_largest(scores: Int32Vector, peak: int, chosen: Int32Vector) -> None:
    """Fill `chosen` with the indices of the largest scores, ascending; ties go to the lower."""
    # Bisect for the lowest score that gets in: vectorised counts beat sorting many times over.
    low = 0
    high = peak + 1
    certain = 0  # How many scores reach `high`
    while high - low > 1 and certain < chosen.size:
        middle = (low + high) // 2
        count = _count_from(scores, middle)
        if count > chosen.size:
            low = middle
        else:
            high = middle
            certain = count
    ties = chosen.size - certain  # The places left for scores that equal `low`
    bar = low if ties else high
    filled = 0
    for column in range(scores.size):
        if scores[column] >= bar and (ties or scores[column] >= high):
            if scores[column] < high:
                ties -= 1
            chosen[filled] = column
            filled += 1


@helper
def automatic_sparsity(scores: Int32Vector, peak: int, bit_count: int) -> int:
    """The K that best trades explained energy against the cost of naming K columns.

    Under noise, score / sqrt(M) is standard normal, and the k-th largest of N is near
    sqrt(2 ln(N / k)). Charging that for the k-th column is a false-discovery-rate rule.
    """
    tally = np.zeros(peak // 2 + 1, np.int32)  # Scores share M's parity, so halving loses nothing.
    floor = int(np.sqrt(bit_count))
    for column in range(scores.size):
        if scores[column] > floor:
            tally[scores[column] // 2] += 1
    count = 0
    gain = 0.0
    best_count = 1
    best_gain = -np.inf
    for half in range(peak // 2, floor // 2 - 1, -1):
        score = 2 * half + bit_count % 2
        for _ in range(tally[half]):
            count += 1
            gain += score**2 / bit_count - 2 * np.log(scores.size / count)
            if gain > best_gain and count <= bit_count // 8:
                best_count = count
                best_gain = gain
    return best_count
