"""Coverage-guided fuzzing of the frame parser: `make fuzz`.

The parser runs as plain Python, so that the fuzzer sees its branches and every index is checked.

It must agree with a second parser, which was written from docs/protocol.md.
"""

import math
import struct
import sys
import zlib


def verdict_by_the_page(message):
    if len(message) < 3 or message[:2] != b"1B":
        return "malformed"
    if message[2] != 1:
        return "unknown_version"
    if len(message) < 48:
        return "malformed"
    flags, bit_count, mean, norm, checksum = struct.unpack_from("<3xB16xI12xffI", message)
    if checksum != zlib.crc32(message[:44]):
        return "bad_checksum"
    scale_is_fine = flags == 0 or (flags == 1 and math.isfinite(mean) and 0 <= norm < math.inf)
    fits = bit_count > 0 and len(message) == 48 + math.ceil(bit_count / 8)
    return "used" if scale_is_fine and fits else "malformed"


def check_against_the_page(message):
    from receiver.statuses import VERDICTS
    from tests.frames import parsed

    # No fuzzer finds a CRC by luck, so try each input with a right one too.
    signed = message[:44] + struct.pack("<I", zlib.crc32(message[:44])) + message[48:]
    found = [VERDICTS[each] for each in parsed([message, signed]).envelopes["verdict"]]
    assert found == [verdict_by_the_page(message), verdict_by_the_page(signed)]


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["receiver.protocol"]):
        import receiver.protocol.parser  # noqa: F401
    atheris.Setup([*sys.argv, "-max_len=96", "-len_control=0"], check_against_the_page)
    atheris.Fuzz()
