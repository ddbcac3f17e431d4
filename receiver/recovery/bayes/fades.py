"""Finds the runs of rows in which the link failed, so that they can be treated as missing.

Along the rows, the link is either clear, with the learned flip rate, or faded, when its bits are
coin flips. Changing state has a cost, and the Viterbi algorithm finds the likeliest path. It judges
each bit by a prediction that the bit itself had no part in.

A window with no fade costs one quick pass, and a window with one takes two or three decodes.
"""

import numpy as np

from receiver.array_types import Float32Vector
from receiver.jit.kernels import helper
from receiver.jit.simd import spaced_zeros
from receiver.recovery.records import Fades

_GROUP_ROWS = 8  # Share a state, and a byte of the mask
_CHANGE_COST = 7.0  # In nats. A clear link then shows a fade in about one window in 500.
_MOST_CLARITY = 0.98  # Or a few flips together would make a fade.
_LONG_GROUPS = 16


@helper
def mark_fades(agreement: Float32Vector, flip_rate: float, fades: Fades, index: int) -> bool:
    """A row's agreement is 1 if its bit is surely as predicted, -1 if surely not, and 0 if unknown.

    Returns whether there is any fade.
    """
    is_faded = fades.rows[index].view(np.uint8)
    clarity = np.float32(min(1 - 2 * flip_rate, _MOST_CLARITY))
    # After each group: how much likelier the best path that ends faded is than the best clear one
    leads = spaced_zeros(is_faded.size)
    for group in range(is_faded.size):
        likelihood = np.float32(1)
        for row in range(_GROUP_ROWS):
            likelihood *= np.float32(1) + clarity * agreement[np.uint64(_GROUP_ROWS * group + row)]
        leads[group] = -np.log(likelihood)
    cost = np.float32(_CHANGE_COST)
    lead = -cost
    for group in range(is_faded.size):
        lead = min(max(lead, -cost), cost) + leads[group]
        leads[group] = lead

    bar = np.float32(0)
    has_fade = False
    for group in range(is_faded.size - 1, -1, -1):
        faded = leads[group] > bar
        is_faded[group] = 255 if faded else 0
        has_fade |= faded
        bar = -cost if faded else cost

    head = 0
    while head < is_faded.size and is_faded[head]:
        head += 1
    mean = square = 0.0
    for row in range(_GROUP_ROWS * head):
        mean += agreement[row]
        square += agreement[row] ** 2
    fades.may_be_negated[index] = head >= _LONG_GROUPS and mean < -0.5 * clarity * square
    return has_fade
