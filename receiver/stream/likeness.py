"""Whether frames are a repeat of the closed window that has their name, or another window.

Mean and norm decide wherever both have them. The time then has no say, since relays invent it and
some sensors stamp each frame. Without them, the bits of the first rows decide, and the time.
"""

from enum import Enum, auto
from math import isnan

from receiver.array_types import UInt8Vector
from receiver.stream.grouping import MOST_DIFFERING_BITS, Group
from receiver.stream.identity import scales_differ
from receiver.stream.ledger import Ledger, State
from receiver.stream.stamps import OPENING_BYTES

NEAR = 8  # Windows that are reordered or lost now and then stay within so many numbers.

_SLOW_DEADLINES = 30  # Over so many, a sensor that stamps each frame may spread a window.


class Likeness(Enum):
    """What a comparison of frames with a window has found."""

    SAME = auto()
    DIFFERENT = auto()
    UNKNOWN = auto()


def compare(
    ledger: Ledger, key: int, state: State, group: Group, data: UInt8Vector, deadline_s: float
) -> Likeness:
    """With a window that has bits. `data` is that of the group's batch."""
    if state is State.OPEN:  # The frames would have joined it otherwise.
        return Likeness.DIFFERENT
    rows = ledger.rows(key)
    if rows and rows.fingerprint != group.fingerprint:
        return Likeness.DIFFERENT
    mark = ledger.mark(key)
    if mark is None:
        return Likeness.UNKNOWN
    if not (isnan(mark.norm) or isnan(group.norm)):
        return Likeness.DIFFERENT if scales_differ(mark, group) else Likeness.SAME

    differing = None
    if group.opening_at and any(mark.opening):
        opening = data[group.opening_at : group.opening_at + OPENING_BYTES].tobytes()
        differing = (int.from_bytes(opening) ^ int.from_bytes(mark.opening)).bit_count()
        if differing > MOST_DIFFERING_BITS and not _may_be_a_second_copy(ledger, key, group):
            return Likeness.DIFFERENT
    are_both_first_frames = group.has_row_0 and state is State.WHOLE
    slack_s = deadline_s if are_both_first_frames else _SLOW_DEADLINES * deadline_s
    if abs(group.capture_time - mark.capture_time) > slack_s:
        return Likeness.DIFFERENT
    return Likeness.SAME if differing == 0 else Likeness.UNKNOWN


def _may_be_a_second_copy(ledger: Ledger, key: int, group: Group) -> bool:
    """A second relay sends the latest windows again all day, with flips of its own. On a bad link,
    some of those would differ by chance."""
    span = ledger.runs.span(key)
    has_one_series = len(ledger.keys_for(group.boot, group.window)) == 1
    return has_one_series and key != span.start and span.stop - key <= NEAR
