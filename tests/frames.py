"""Frames packed by hand from docs/protocol.md, so that a mistake in the product's packer shows."""

import struct
import zlib

import numpy as np

import receiver
from benchmarks import baselines
from receiver.protocol import parser
from tests.support import SMALL


def fingerprint(profile=SMALL):
    numbers = profile["measurements"], profile["signal_length"], profile["matrix_seed"]
    return zlib.crc32(b"SEED" + struct.pack("<3I", *numbers))


def frame(bits, first_row=0, *, sensor=1, boot=7, window=0, profile=SMALL, scale=None, **changes):
    fields = {
        "magic": b"1B",
        "version": 1,
        "flags": int(scale is not None),
        "sensor": sensor,
        "boot": boot,
        "window": window,
        "first_row": first_row,
        "bit_count": len(bits),
        "fingerprint": fingerprint(profile),
        "capture_us": 0,
    } | changes
    header = struct.pack("<2sBB6IQ2f", *fields.values(), *(scale or (0, 0)))
    payload = np.packbits(np.asarray(bits, bool), bitorder="little").tobytes()
    return header + struct.pack("<I", zlib.crc32(header)) + payload


def frames_of(bits, size=250, **fields):
    return [frame(bits[row : row + size], row, **fields) for row in range(0, len(bits), size)]


def matrix_of(profile=SMALL):
    shape = profile["measurements"], profile["signal_length"]
    return receiver.generate_matrix(*shape, profile["matrix_seed"])


def measured(seed=0, profile=SMALL, flip_rate=0.05):
    """A sparse signal and its bits."""
    rng = np.random.default_rng(seed)
    x = baselines.sparse_signal(rng, profile["signal_length"], 3)
    return x, baselines.measure(rng, matrix_of(profile), x, flip_rate) > 0


def parsed(messages):
    """A batch, as the daemon's frame reader would hand it over."""
    sizes = np.array([len(message) for message in messages], int)
    batch = parser.Batch.empty(len(messages), sizes.sum())
    batch.data[:] = np.frombuffer(b"".join(messages), np.uint8)
    batch.envelopes["start"] = sizes.cumsum() - sizes
    batch.envelopes["size_bytes"] = sizes
    parser.parse(batch)
    return batch
