"""The frame that sensors send, and how to make one (docs/protocol.md). It needs no Numba."""

import zlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAGIC = b"1B"
VERSION = 1
HAS_SCALE = 0x01  # The only flag: mean and norm are filled in.

HEADER = np.dtype(
    [
        ("magic", "u1", len(MAGIC)),
        ("version", "u1"),
        ("flags", "u1"),
        ("sensor", "<u4"),
        ("boot", "<u4"),
        ("window", "<u4"),
        ("first_row", "<u4"),
        ("bit_count", "<u4"),
        ("fingerprint", "<u4"),
        ("capture_us", "<u8"),
        ("mean", "<f4"),
        ("norm", "<f4"),
        ("checksum", "<u4"),
    ]
)


def offset_of(field: str) -> int:
    assert HEADER.fields
    return HEADER.fields[field][1]


HEADER_BYTES = HEADER.itemsize
CHECKED_BYTES = offset_of("checksum")


def frame_bytes(bit_count: int) -> int:
    return HEADER_BYTES + -(-bit_count // 8)


def make_frame(bits: NDArray[np.bool_], **fields: float) -> bytes:
    """One frame, several times quicker than `make_frames` makes one."""
    flags = HAS_SCALE if "norm" in fields else 0
    own = {"magic": tuple(MAGIC), "version": VERSION, "flags": flags, "bit_count": bits.size}
    values = own | fields
    header = np.array(tuple(values.get(name, 0) for name in HEADER.names or ()), HEADER)
    header["checksum"] = zlib.crc32(header.tobytes()[:CHECKED_BYTES])
    return header.tobytes() + np.packbits(bits, bitorder="little").tobytes()


def make_frames(
    bits: NDArray[np.bool_], frame_bits: int, **fields: ArrayLike
) -> NDArray[np.object_]:
    """Cut B windows of M bits into F frames each: a [B, F] array of `bytes`.

    `fields` are header fields, each with one value for all windows or one for each.
    """
    windows, measurements = bits.shape
    frame_bits = min(frame_bits, measurements)
    first_rows = np.arange(0, measurements, frame_bits)
    padded = np.zeros((windows, first_rows.size * frame_bits), bool)
    padded[:, :measurements] = bits
    payload = np.packbits(padded.reshape(windows, -1, frame_bits), axis=2, bitorder="little")

    layout = np.dtype([("header", HEADER), ("payload", "u1", payload.shape[2:])])
    frames = np.zeros(payload.shape[:2], layout)
    frames["payload"] = payload
    header = frames["header"]
    header["magic"] = tuple(MAGIC)
    header["version"] = VERSION
    header["flags"] = HAS_SCALE if "norm" in fields else 0
    header["first_row"] = first_rows
    header["bit_count"] = np.minimum(frame_bits, measurements - first_rows)
    for name, values in fields.items():
        header[name] = np.reshape(values, (-1, 1))
    checked = frames.view(np.uint8).reshape(frames.size, -1)[:, :CHECKED_BYTES]
    heads = np.ascontiguousarray(checked).view(f"V{CHECKED_BYTES}").ravel().tolist()
    header["checksum"] = np.fromiter(map(zlib.crc32, heads), np.uint32).reshape(frames.shape)

    # The last frame of a window may be shorter than the others.
    messages = frames.view(f"V{layout.itemsize}").astype(object)
    last_size = frame_bytes(measurements - int(first_rows[-1]))
    messages[:, -1] = [message[:last_size] for message in messages[:, -1]]
    return messages
