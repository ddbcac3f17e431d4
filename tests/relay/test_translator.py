"""Raw streams to frames, in memory."""

import numpy as np
import pytest

from receiver import Encoder, Hadamard
from receiver.config.loader import load_config
from receiver.protocol.known_signals import tones
from receiver.relay.diagnosis import diagnose
from receiver.relay.sources import MAX_STREAMS
from receiver.relay.symbols import Format
from receiver.relay.translator import Translator
from tests.frames import parsed
from tests.relay.rig import SENSING, as_bits, stream_of
from tests.support import FOLDED, write_config


@pytest.fixture
def config(tmp_path):
    return load_config(write_config(tmp_path, FOLDED)[0])


def test_a_windows_packets_get_one_time_however_far_apart_they_come(config):
    translator = Translator(config, Format("bytes", "msb"))
    stream = stream_of(2, packet_bytes=255)
    frames = []
    for second, start in enumerate(range(0, len(stream), 100)):
        frames += translator.translate(None, stream[start : start + 100], 1e9 + second)
    headers = parsed(frames + translator.finish(2e9)).headers
    assert len(headers) > 4
    assert len(set(headers[["window", "capture_us"]].tolist())) == 2


def test_a_window_with_an_earlier_ones_name_and_another_scale_gets_its_own_time(config):
    translator = Translator(config, Format())
    frames = []
    for second, gain in enumerate((1.0, 2.0)):
        (packet,) = Encoder(7, matrix=SENSING, boot=1).encode_packets(gain * tones(0, 1000))
        frames += translator.translate(None, packet, 1e9 + second)
    assert parsed(frames).headers["capture_us"].tolist() == [10**15, 10**15 + 10**6]


def test_the_flags_beside_each_bit_are_ignored(config):
    bits = as_bits(stream_of(2))
    flags = 2 * np.random.default_rng(0).integers(128, size=bits.size, dtype=np.uint8)
    plain, flagged = (
        Translator(config, Format("bits")).translate(None, each.tobytes(), 1e9)
        for each in (bits, bits | flags)
    )
    assert len(plain) == 2
    assert flagged == plain


def test_past_the_limit_the_longest_silent_stream_is_ended_and_gives_what_it_had(config):
    translator = Translator(config, Format())
    frames = []
    for sensor in range(MAX_STREAMS + 1):
        frames += translator.translate(sensor, stream_of(1, sensor)[:300], 1e9)
    assert parsed(frames).headers["sensor"].tolist() == [0]
    assert translator.counters.truncated_packets.count == 1


def test_only_the_latest_windows_times_are_kept(config, monkeypatch):
    monkeypatch.setattr("receiver.relay.translator._STAMPED_WINDOWS", 2)
    translator = Translator(config, Format())
    stream = stream_of(3)
    size = len(stream) // 3
    translator.translate(None, stream, 1e9)
    again = translator.translate(None, stream[2 * size :] + stream[:size], 2e9)
    assert parsed(again).headers["capture_us"].tolist() == [10**15, 2 * 10**15]


def test_headers_that_all_fail_are_blamed_on_errors_or_the_profile(config):
    stream = stream_of(1, sensing=Hadamard(4000, 1000, 2))
    assert "well over 15% errors" in diagnose(stream, Translator(config, Format()), "")
    assert diagnose(stream * 5, Translator(config, Format()), "").startswith("sensor 7 has")
