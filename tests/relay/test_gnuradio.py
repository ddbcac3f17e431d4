"""Stream tags, in the bytes that GNU Radio 3.10 gives for each kind of value."""

import struct

import pytest

from receiver.relay.gnuradio import without_tags

VALUES = {
    "true": "00",
    "null": "06",
    "symbol": "02000772785f74696d65",
    "int32": "0300000005",
    "int64": "0d0000010000000000",
    "uint64": "0b0000000000000005",
    "double": "043fe0000000000000",
    "complex": "0500000000000000003ff0000000000000",
    "pair": "07000300000001",
    "dictionary": "09070200016b030000000106",
    "tuple": "0c000000020b0000000000000001043fe0000000000000",
    "vector": "08000000020101",
    "bytes": "0a00000000030100010203",
    "doubles": "0a090000000101003fe0000000000000",
}
SAMPLES = b"\1\0\1\1"


def tagged(*values):
    key, source = bytes.fromhex(VALUES["symbol"]), bytes.fromhex(VALUES["null"])
    tags = [bytes(8) + key + bytes.fromhex(each) + source for each in values]
    return b"\xf0\x5f\x01" + struct.pack("<QQ", 0, len(tags)) + b"".join(tags)


@pytest.mark.parametrize("kind", VALUES)
def test_tags_are_skipped(kind):
    assert without_tags(tagged(VALUES[kind], VALUES["double"]) + SAMPLES) == SAMPLES


def test_a_message_without_tags_is_all_samples():
    assert without_tags(SAMPLES) == SAMPLES


@pytest.mark.parametrize("message", [tagged("7f"), tagged(VALUES["pair"])[:-3], tagged()[:10]])
def test_tags_that_cannot_be_walked_name_the_fix(message):
    with pytest.raises(ValueError, match="pass_tags"):
        without_tags(message)
