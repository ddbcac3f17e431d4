"""The hash from which the protocol derives all that looks random (docs/matrices.md)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

GOLDEN = np.uint32(0x9E3779B9)  # Its multiples spread evenly over the 32-bit numbers.


def mix(x: NDArray[Any]) -> NDArray[np.uint32]:
    """MurmurHash3's 32-bit finaliser."""
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return np.asarray(x ^ (x >> 16))


def mix_one(x: int) -> int:
    """The same for the low 32 bits of one number, at a tenth of the cost."""
    x &= 0xFFFFFFFF
    x = (x ^ (x >> 16)) * 0x85EBCA6B & 0xFFFFFFFF
    x = (x ^ (x >> 13)) * 0xC2B2AE35 & 0xFFFFFFFF
    return x ^ (x >> 16)
