"""Sorts a batch's frames by window, so that the stream's rules run once a window, not a frame."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Int64Vector, Rank, Record, record_dtype
from receiver.jit.kernels import helper, kernel
from receiver.protocol.frame import HAS_SCALE
from receiver.protocol.parser import Batch
from receiver.statuses import Verdict


class KnownMatrix(Record):
    """What the grouping kernel must know of a profile's matrix to check a frame."""

    fingerprint: int
    measurements: int


KnownMatrices = Annotated[NDArray[np.void], Rank(1), KnownMatrix.dtype()]


class Group(NamedTuple):
    """A batch's frames for one window. Those whose stamps disagree are in separate groups."""

    sensor: int
    boot: int
    window: int
    fingerprint: int
    frames: int
    # From the first frame that says; NaN if none does.
    capture_time: float
    mean: float
    norm: float


_GROUP = record_dtype(Group)


@helper
def _verdict_by_matrix(matrices: KnownMatrices, fingerprint: int, end_row: int) -> Verdict:
    for index in range(len(matrices)):
        if matrices[index].fingerprint == fingerprint:
            return Verdict.USED if end_row <= matrices[index].measurements else Verdict.MALFORMED
    return Verdict.UNKNOWN_MATRIX


@helper
def _disagree(first: float, second: float) -> bool:
    """Not if either is NaN."""
    return abs(first - second) > 0


@kernel
def group_frames(
    batch: Batch, matrices: KnownMatrices, verdict_counts: Int64Vector
) -> tuple[NDArray[np.void], int]:
    """Check the frames against `matrices`, and set each one's group.

    Returns a record with the fields of `Group` for each, in order of arrival, and the number of
    the batch's messages that are rejected so far, which it counts.
    """
    count = len(batch.envelopes)
    groups = np.empty(count, _GROUP)
    buckets = np.zeros(2 * count + 1, np.int32)  # A hash table of group numbers, from 1
    found = 0
    rejected = 0
    for index in range(count):
        envelope = batch.envelopes[index]
        header = batch.headers[index]
        if envelope.verdict == Verdict.USED:
            end_row = np.int64(header["first_row"]) + np.int64(header["bit_count"])
            envelope.verdict = _verdict_by_matrix(matrices, header["fingerprint"], int(end_row))
        if envelope.verdict != Verdict.USED:
            verdict_counts[envelope.verdict] += 1
            rejected += 1
            continue

        sensor = np.int64(header["sensor"])
        boot = np.int64(header["boot"])
        window = np.int64(header["window"])
        identity = (sensor, boot, window, np.int64(header["fingerprint"]))
        capture_time = header["capture_us"] / 1e6 if header["capture_us"] else np.nan
        mean = np.float64(header["mean"]) if header["flags"] == HAS_SCALE else np.nan
        norm = np.float64(header["norm"]) if header["flags"] == HAS_SCALE else np.nan
        bucket = ((sensor * 1_000_003 + window) * 509 + boot) % buckets.size
        while buckets[bucket]:
            other = groups[buckets[bucket] - 1]
            if (other.sensor, other.boot, other.window, other.fingerprint) == identity and not (
                _disagree(other.capture_time, capture_time)
                or _disagree(other.mean, mean)
                or _disagree(other.norm, norm)
            ):
                break
            bucket = (bucket + 1) % buckets.size
        if not buckets[bucket]:
            new = groups[found]
            new.sensor, new.boot, new.window, new.fingerprint = identity
            new.frames = 0
            new.capture_time = new.mean = new.norm = np.nan
            found += 1
            buckets[bucket] = found

        envelope.group = buckets[bucket] - 1
        group = groups[envelope.group]
        group.frames += 1
        if np.isnan(group.capture_time):
            group.capture_time = capture_time
        if np.isnan(group.norm):
            group.mean = mean
            group.norm = norm
    return groups[:found], rejected
