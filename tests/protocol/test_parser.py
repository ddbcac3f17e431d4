import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from receiver.protocol.messages import parse_message
from receiver.statuses import VERDICTS
from tests.frames import frame, parsed
from tests.fuzz_parser import check_against_the_page

GOOD = frame([1, 0, 1] * 7, 5, scale=(-2.5, 3.0), capture_us=1_700_000_000_500_000)
U32 = st.integers(0, 2**32 - 1)


def verdict_of(message):
    return VERDICTS[parsed([message]).envelopes[0].verdict]


@given(U32, U32, U32, U32, st.integers(1, 100), U32)
def test_every_field_comes_back(sensor, boot, window, first_row, bit_count, fingerprint):
    message = frame(
        [1] * bit_count, first_row, sensor=sensor, boot=boot, window=window, fingerprint=fingerprint
    )
    batch = parsed([b"x", message, GOOD])
    numbers = batch.headers[["sensor", "boot", "window", "first_row", "bit_count", "fingerprint"]]
    assert numbers[1].item() == (sensor, boot, window, first_row, bit_count, fingerprint)
    scales = batch.headers[["flags", "capture_us", "mean", "norm"]]
    assert scales[1:].tolist() == [(0, 0, 0, 0), (1, 1_700_000_000_500_000, -2.5, 3.0)]


@pytest.mark.parametrize(
    ("message", "verdict"),
    [
        (GOOD, "used"),
        (b"", "malformed"),
        (GOOD[:47], "malformed"),
        (GOOD[:-1], "malformed"),
        (GOOD + b"\0", "malformed"),
        (frame([1], magic=b"B1"), "malformed"),
        (frame([]), "malformed"),
        (frame([1], flags=2), "malformed"),
        (frame([1], bit_count=2**32 - 1), "malformed"),
        *[
            (frame([1], scale=scale), "malformed")
            for scale in ((math.nan, 1), (0, math.inf), (0, -1))
        ],
        (frame([1], version=2), "unknown_version"),
        (b"1B\x09", "unknown_version"),
    ],
)
def test_each_fault_has_its_verdict(message, verdict):
    assert verdict_of(message) == verdict


def test_the_checksum_covers_all_of_the_header_and_none_of_the_payload():
    for bit in range(24, 8 * len(GOOD)):
        damaged = bytearray(GOOD)
        damaged[bit // 8] ^= 1 << bit % 8
        assert verdict_of(bytes(damaged)) == ("bad_checksum" if bit < 8 * 48 else "used")


@settings(max_examples=500)
@given(st.binary(max_size=80), st.integers(0, 50))
def test_any_bytes_are_judged_as_the_page_says(tail, kept):
    check_against_the_page(GOOD[:kept] + tail + GOOD[kept + len(tail) :])
    check_against_the_page(tail)


@pytest.mark.parametrize(
    "parts",
    [
        [b"status/"],
        [b"status/", b"{"],
        [b"status/", b"[]"],
        [b"signal/1/", b'{"sensor":1}', b"abc"],
        [b"x", b"{}"],
    ],
)
def test_subscribers_ignore_what_is_not_a_receivers_message(parts):
    assert parse_message(parts) is None
