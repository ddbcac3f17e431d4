"""A stream's bytes as symbols, which are positive for a 1.

Soft symbols help only with headers. The payload uses their signs.
"""

from typing import NamedTuple

import numpy as np

from receiver.array_types import Float32Vector

_SOFT = np.dtype("<f4")


class Format(NamedTuple):
    """How a raw stream's bytes stand for bits, as `--format` and `--bit-order` say."""

    name: str = "bytes"  # Or bits, or soft
    bit_order: str = "msb"  # Which bit of a byte comes first, in `bytes`

    @property
    def flags(self) -> str:
        order = f" --bit-order {self.bit_order}" if self.name == "bytes" else ""
        return f"--format {self.name}{order}"


ALL_FORMATS = (Format(), Format("bytes", "lsb"), Format("bits"), Format("soft"))


class SymbolReader:
    """Turns one raw stream's bytes into symbols, however they are cut into pieces."""

    def __init__(self, form: Format) -> None:
        self._format = form
        self._unfinished = b""  # The first bytes of a soft symbol

    def read(self, data: bytes) -> Float32Vector:
        if self._format.name == "soft":
            data = self._unfinished + data
            count = len(data) // _SOFT.itemsize
            self._unfinished = data[count * _SOFT.itemsize :]
            return np.frombuffer(data, _SOFT, count)
        octets = np.frombuffer(data, np.uint8)
        if self._format.name == "bits":
            bits = octets & np.uint8(1)  # GNU Radio keeps flags in the others.
        elif self._format.bit_order == "lsb":
            bits = np.unpackbits(octets, bitorder="little")
        else:
            bits = np.unpackbits(octets)
        return np.asarray(bits - np.float32(0.5))
