"""Windows of 16-bit samples that push the integer steps to their limits."""

import numpy as np

from receiver import Hadamard
from receiver.sensing.hadamard import walsh_hadamard

LOW, HIGH = -32768, 32767


def documented(length):
    """Those of the protocol page's test vectors, by their names there."""
    j = np.arange(length)
    return {
        "scrambled": j * j * 7919 % 65536 + LOW,
        "full swing": np.where(j % 2, LOW, HIGH),
        "spike": np.where(j == 0, HIGH, LOW),
        "faint spike": np.where(j == 0, HIGH - 1, HIGH),
        "constant": np.full(length, LOW),
    }


def awkward(sensing: Hadamard):
    """Those, and ones that this very matrix gathers into a single sum."""
    length = sensing.signal_length
    first, second = sensing.flips[:2]
    aligned = (first * walsh_hadamard(second.astype(float)))[:length]
    ties = np.zeros(length)
    ties[:4] = (16384, -16384, 3, -3)[:length]
    return documented(length) | {
        "first round": np.where(first[:length] > 0, HIGH, LOW),
        "second round": np.rint(aligned / max(np.abs(aligned).max(), 1) * HIGH),
        "ties": ties,
        "noise": np.random.default_rng(length).integers(LOW, HIGH, length),
    }
