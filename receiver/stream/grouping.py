"""Sorts a batch's frames by window, so that the stream's rules run once a window, not a frame."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Int64Vector, Rank, Record, UInt8Vector, record_dtype
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import popcount
from receiver.protocol.frame import HAS_SCALE, HEADER_BYTES
from receiver.protocol.parser import Batch
from receiver.statuses import Verdict
from receiver.stream.stamps import OPENING_BYTES

# Two copies of a window differ by their flips alone, and two windows in about half of their bits.
MOST_DIFFERING_BITS = int(0.4 * 8 * OPENING_BYTES)


class KnownMatrix(Record):
    """What the grouping kernel must know of a profile's matrix to check a frame."""

    fingerprint: int
    measurements: int
    deadline_s: float


KnownMatrices = Annotated[NDArray[np.void], Rank(1), KnownMatrix.dtype()]


class Group(NamedTuple):
    """A batch's frames for one window. Those whose scales disagree are in separate groups."""

    sensor: int
    boot: int
    window: int
    fingerprint: int
    frames: int
    # NaN if no frame says:
    capture_time: float  # The earliest
    mean: float
    norm: float
    first_row: int  # Of its first frame
    first_bits: int  # How many that one has
    bits: int  # How many all have, repeats included
    is_one_frame: bool  # Though it may have come many times
    has_row_0: bool
    opening_at: int  # Where in the batch's data the bits of the first rows are, or 0


_GROUP = record_dtype(Group)


class Grouped(NamedTuple):
    """What `group_frames` has made of a batch's first messages."""

    groups: NDArray[np.void]  # A record with the fields of `Group` for each, in order of arrival
    messages: int  # How many it has dealt with
    rejected: int  # Of those


@helper
def _index_of(matrices: KnownMatrices, fingerprint: int) -> int:
    for index in range(len(matrices)):
        if matrices[index].fingerprint == fingerprint:
            return index
    return -1


@helper
def _disagree(first: float, second: float) -> bool:
    """Not if either is NaN."""
    return abs(first - second) > 0


@helper
def _openings_differ(data: UInt8Vector, first_at: int, second_at: int) -> bool:
    differing = 0
    for offset in range(OPENING_BYTES if first_at and second_at else 0):
        differing += int(popcount(np.uint64(data[first_at + offset] ^ data[second_at + offset])))
    return differing > MOST_DIFFERING_BITS


@kernel
def group_frames(
    batch: Batch, matrices: KnownMatrices, verdict_counts: Int64Vector
) -> tuple[NDArray[np.void], int, int]:
    """Check the frames against `matrices`, count those that are rejected, and group the others.

    Returns the fields of `Grouped`. Without a scale, a namesake can be told only from a window that
    has closed. So it stops before a frame that may be one, and the rest is a batch of its own.
    """
    count = len(batch.envelopes)
    groups = np.empty(count, _GROUP)
    buckets = np.zeros(2 * count + 1, np.int32)  # A hash table of group numbers, from 1
    found = 0
    rejected = 0
    for index in range(count):
        envelope = batch.envelopes[index]
        header = batch.headers[index]
        first_row = np.int64(header["first_row"])
        bit_count = np.int64(header["bit_count"])
        matrix = _index_of(matrices, header["fingerprint"])
        if envelope.verdict == Verdict.USED and matrix < 0:
            envelope.verdict = Verdict.UNKNOWN_MATRIX
        elif envelope.verdict == Verdict.USED:
            fits = first_row + bit_count <= matrices[matrix].measurements
            envelope.verdict = Verdict.USED if fits else Verdict.MALFORMED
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
        has_opening = first_row == 0 and bit_count >= 8 * OPENING_BYTES
        opening_at = envelope.start + HEADER_BYTES if has_opening else 0
        bucket = ((sensor * 1_000_003 + window) * 509 + boot) % buckets.size
        while buckets[bucket]:
            other = groups[buckets[bucket] - 1]
            if (other.sensor, other.boot, other.window, other.fingerprint) == identity and not (
                _disagree(other.mean, mean) or _disagree(other.norm, norm)
            ):
                break
            bucket = (bucket + 1) % buckets.size
        if not buckets[bucket]:
            new = groups[found]
            new.sensor, new.boot, new.window, new.fingerprint = identity
            new.frames = new.bits = new.opening_at = 0
            new.capture_time = new.mean = new.norm = np.nan
            new.first_row = first_row
            new.first_bits = bit_count
            new.is_one_frame = True
            new.has_row_0 = False
            found += 1
            buckets[bucket] = found

        group = groups[buckets[bucket] - 1]
        may_begin_another = first_row == 0 and group.frames > 0 and not group.has_row_0
        if np.isnan(norm) and (
            may_begin_another
            or abs(capture_time - group.capture_time) > matrices[matrix].deadline_s
            or _openings_differ(batch.data, group.opening_at, opening_at)
        ):
            return groups[:found], index, rejected
        envelope.group = buckets[bucket] - 1
        group.frames += 1
        group.bits += bit_count
        group.is_one_frame = group.is_one_frame and first_row == group.first_row
        group.has_row_0 = group.has_row_0 or first_row == 0
        group.opening_at = group.opening_at or opening_at
        if np.isnan(group.capture_time) or capture_time < group.capture_time:
            group.capture_time = capture_time
        if np.isnan(group.norm):
            group.mean = mean
            group.norm = norm
    return groups[:found], count, rejected
