"""Decodes a packet's header: the Viterbi algorithm, on soft symbols, for a code with no tail.

A state is the last six inputs, the newest in the lowest bit. The first state is unknown but equals
the last, so the search starts some way before the ring's beginning, and runs on past its end.
"""

import numpy as np

from receiver.array_types import Float32Matrix, Float32Vector, UInt8Vector
from receiver.jit.kernels import kernel
from receiver.protocol.packet import GENERATORS, HEADER_BITS, MEMORY

_STATES = 1 << MEMORY
_HALF = _STATES // 2
_OUTPUTS = len(GENERATORS)
_LEAD = 40  # Steps after which the best paths have all but surely merged


def _expected_symbols() -> Float32Matrix:
    """[generator, state], as +1 and -1: the output when a 0 follows a state whose oldest bit is 0.

    Every generator taps both the newest and the oldest input, so changing either inverts it.
    """
    registers = np.arange(_HALF) << 1
    newest_lowest = [int(f"{each:0{MEMORY + 1}b}"[::-1], 2) for each in GENERATORS]
    parities = np.bitwise_count(registers & np.array(newest_lowest)[:, None]) & 1
    return np.where(parities, np.float32(1), np.float32(-1))


_EXPECTED = _expected_symbols()


@kernel
def decode_header(symbols: Float32Vector, header: UInt8Vector) -> None:
    """From the coded bits' symbols, positive for a 1, to the likeliest bytes."""
    steps = HEADER_BITS + 2 * _LEAD
    scores = np.zeros(_STATES, np.float32)
    branches = np.empty(_HALF, np.float32)
    after_zero = np.empty(_HALF, np.float32)
    after_one = np.empty(_HALF, np.float32)
    dropped_bits = np.empty((steps, 2, _HALF), np.uint8)  # [step, new input, rest of the state]
    for step in range(steps):
        position = (step + HEADER_BITS - _LEAD) % HEADER_BITS
        for state in range(_HALF):
            branches[state] = 0
        for output in range(_OUTPUTS):
            symbol = symbols[output * HEADER_BITS + position]
            for state in range(_HALF):
                branches[state] += _EXPECTED[output, state] * symbol
        for state in range(_HALF):
            from_low = scores[state]
            from_high = scores[state + _HALF]
            branch = branches[state]
            after_zero[state] = max(from_low + branch, from_high - branch)
            after_one[state] = max(from_low - branch, from_high + branch)
            dropped_bits[step, 0, state] = from_high - branch > from_low + branch
            dropped_bits[step, 1, state] = from_high + branch > from_low - branch
        for state in range(_HALF):
            scores[2 * state] = after_zero[state]
            scores[2 * state + 1] = after_one[state]

    best = 0
    for state in range(_STATES):
        best = state if scores[state] > scores[best] else best
    for index in range(header.size):
        header[index] = 0
    for step in range(steps - 1, _LEAD - 1, -1):
        bit = best & 1
        position = step - _LEAD
        if position < HEADER_BITS:
            header[position // 8] |= bit << (7 - position % 8)
        best = (best >> 1) + _HALF * int(dropped_bits[step, bit, best >> 1])
