"""Sorts a batch's frames by window, so that the stream's rules run once a window, not a frame."""

import numpy as np
from numpy.typing import NDArray

from receiver.jit import kernel
from receiver.protocol.parser import (
    BIT_COUNT,
    BOOT,
    CAPTURE_TIME,
    FINGERPRINT,
    FIRST_ROW,
    GROUP,
    MEAN,
    NORM,
    SENSOR,
    VERDICT,
    WINDOW,
    Table,
)
from receiver.protocol.verdicts import MALFORMED, UNKNOWN_MATRIX, USED

Floats = NDArray[np.float64]


@kernel("(i8[:, ::1], f8[:, ::1], i8, i8[:, ::1], i8[::1])")
def group_frames(
    table: Table, facts: Floats, count: int, matrices: Table, verdict_counts: Table
) -> tuple[Table, Floats, int]:
    """Check frames against `matrices`, rows of (fingerprint, M), and set each one's GROUP.

    Returns a row of (sensor, boot, window, fingerprint, frames) and a row of facts for each group,
    in order of arrival, and the number of messages rejected so far, which it counts.
    """
    groups, group_facts = np.zeros((count, 5), np.int64), np.full((count, 3), np.nan)
    buckets = np.full(2 * count + 1, -1, np.int32)
    found = rejected = 0
    for index in range(count):
        row = table[index]
        if row[VERDICT] == USED:
            row[VERDICT] = UNKNOWN_MATRIX
            for matrix in range(len(matrices)):
                if matrices[matrix, 0] == row[FINGERPRINT]:
                    fits = row[FIRST_ROW] + row[BIT_COUNT] <= matrices[matrix, 1]
                    row[VERDICT] = USED if fits else MALFORMED
        if row[VERDICT] != USED:
            verdict_counts[row[VERDICT]] += 1
            rejected += 1
            continue

        identity = row[SENSOR], row[BOOT], row[WINDOW], row[FINGERPRINT]
        bucket = ((row[SENSOR] * 1_000_003 + row[WINDOW]) * 509 + row[BOOT]) % buckets.size
        while buckets[bucket] >= 0:
            other = groups[buckets[bucket]]
            if (other[0], other[1], other[2], other[3]) == identity:
                break
            bucket = (bucket + 1) % buckets.size
        if buckets[bucket] < 0:
            groups[found, 0], groups[found, 1], groups[found, 2], groups[found, 3] = identity
            buckets[bucket] = found
            found += 1
        row[GROUP] = group = buckets[bucket]
        groups[group, 4] += 1
        for fact in (CAPTURE_TIME, MEAN, NORM):
            if np.isnan(group_facts[group, fact]):
                group_facts[group, fact] = facts[index, fact]
    return groups[:found], group_facts[:found], rejected
