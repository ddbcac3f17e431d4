"""Packets and the deframer, against packets that are put together from the protocol page."""

import math
import re
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from receiver import Encoder, Hadamard
from receiver.protocol.convolution import Code
from receiver.protocol.deframer import Deframer
from receiver.protocol.findings import Findings
from receiver.protocol.full_header import packed, unpacked
from receiver.protocol.headers import FULL
from receiver.protocol.packet import Header
from receiver.sensing.matrix import SeededMatrix
from tests.packets import FINGERPRINT, comparable, deframed, packet_bits
from tests.support import ROOT

M = 203
PAYLOAD = np.random.default_rng(0).random(M) < 0.5
SEEDS = st.integers(0, 2**32 - 1)


def bits_of(packets):
    return np.unpackbits(np.frombuffer(b"".join(packets), np.uint8))


@pytest.mark.parametrize("sensing", [Hadamard(4001, 50, 1, 2), SeededMatrix(4001, 50, 1)])
def test_the_encoder_follows_the_page(sensing):
    samples = np.arange(50.0) ** 2
    signs = sensing.measure(samples - samples.mean()) > 0
    packets = Encoder(9, matrix=sensing, boot=5).encode_packets(samples, packet_bytes=255)
    assert [len(each) for each in packets] == [248, 248, 248, 249]
    scale = {"mean": samples.mean(), "norm": np.linalg.norm(samples - samples.mean())}
    for part, rows in enumerate(np.split(signs, [1000, 2000, 3000])):
        fields = {"sensor": 9, "boot": 5, "part": part, "parts": 4} | scale
        expected = packet_bits(rows, sensing.fingerprint, **fields)
        assert bits_of([packets[part]]).tolist() == expected


def test_the_pages_vector_holds():
    page = (ROOT / "docs" / "packets.md").read_text()
    expected = bytes.fromhex(re.search(r"(?s)full 1:(.*?)plain 0:", page)[1])
    sensing = SeededMatrix(20, 4, 7)
    header = Header(258, 0xDEADBEEF, 0x01000005, 0, 2, 10.0, math.sqrt(44))
    bits = sensing.measure([1, -3, 5, -3]) > 0
    assert FULL.make_packets(bits, header, sensing.fingerprint)[1] == expected


@pytest.mark.parametrize("size", [0, 123, 124, 1.5])
def test_a_packet_size_that_cannot_work_is_refused(size):
    with pytest.raises(ValueError, match="packet"):
        Encoder(1, matrix=Hadamard(4000, 9, 1)).encode_packets(range(9), packet_bytes=size)


@given(SEEDS, SEEDS, SEEDS, st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_a_header_survives_narrowing(sensor, boot, window, mean):
    found = unpacked(packed(Header(sensor, boot, window, 3, 256, mean, abs(mean))))
    assert (found.sensor, found.window, found.mean) == (sensor, window % 2**24, mean)
    assert (found.part, found.parts) == (3, 256)
    assert found.norm == pytest.approx(abs(mean), rel=2**-16, abs=1e-42)


def test_a_window_number_that_wraps_begins_a_boot_that_a_counter_does_not_reach():
    def identity(boot, window):
        return unpacked(packed(Header(1, boot, window, 0, 1, 0.0, math.nan)))[1:3]

    starts = {identity(boot, wraps << 24) for boot in range(2000) for wraps in range(256)}
    assert len(starts) == 2000 * 256


@pytest.mark.parametrize(
    ("generators", "size", "noise"),
    [((0o175, 0o131, 0o135, 0o135, 0o147), 23, 1.1), ((0o171, 0o133, 0o165), 15, 0.8)],
)
def test_the_viterbi_kernel_finds_a_word_at_least_as_likely_as_the_one_sent(
    generators, size, noise
):
    code = Code(generators, size)
    rng = np.random.default_rng(0)
    for _ in range(50):
        sent = code.encode(rng.bytes(size))
        symbols = (2.0 * sent - 1 + rng.normal(0, noise, sent.size)).astype(np.float32)
        median = np.median(np.abs(symbols))
        clipped = np.clip(symbols / median, -1, 1)
        best, *others = (clipped @ code.encode(each.tobytes()) for each in code.decode(symbols, 4))
        assert best >= max(clipped @ sent, *others) - 0.05  # The kernel's median has seven bits.
        assert len(np.unique(code.decode(symbols, 4), axis=0)) == 4


@st.composite
def streams(draw):
    """Noise, and packets that may be inverted, damaged, cut short or doubled up."""
    rng = np.random.default_rng(draw(SEEDS))
    pieces = [[]]
    for window in range(draw(st.integers(0, 5))):
        pieces.append(rng.integers(2, size=draw(st.sampled_from([0, 0, 1, 63, 700]))))
        packet = np.array(packet_bits(PAYLOAD, window=window)) ^ draw(st.booleans())
        packet ^= rng.random(packet.size) < draw(st.sampled_from([0, 0.1, 0.2]))
        pieces.append(packet[: draw(st.sampled_from([None, None, -6, -100, 984, 500]))])
    return np.concatenate(pieces).astype(int)


@settings(max_examples=150)
@given(streams(), st.lists(st.integers(0, 7000), max_size=30))
def test_the_outcome_does_not_depend_on_the_cuts(stream, cuts):
    whole, findings = deframed(stream, M)
    in_pieces, same_findings = deframed(stream, M, cuts)
    assert (comparable(in_pieces), same_findings.counters.totals()) == (
        comparable(whole),
        findings.counters.totals(),
    )
    assert same_findings.latest_refusal == findings.latest_refusal
    windows = [each.header.window for each in whole]
    assert windows == sorted(set(windows))
    assert {each.header._replace(window=0) for each in whole} <= {(7, 1, 0, 0, 1, 2.5, 4.0)}


@pytest.mark.parametrize("lost", [0, 1, 500, 983, 984, 985, 986, 1500])
def test_a_symbol_at_a_time_gives_the_same_when_a_packet_runs_into_the_next(lost):
    long = packet_bits(np.resize(PAYLOAD, 2000))
    stream = long[: len(long) - lost] + packet_bits(np.resize(PAYLOAD, 2000), window=1)
    whole, findings = deframed(stream, 2000)
    assert comparable(deframed(stream, 2000, range(len(stream)))[0]) == comparable(whole)
    assert [each.header.window for each in whole] == [0, 1]
    assert whole[0].bits.size == (2000 - lost if lost >= 984 else 2000)
    assert findings.counters.truncated_packets.count == (lost >= 984)


@given(SEEDS, st.integers(0, 200), st.booleans())
def test_a_packet_is_found_at_any_offset_in_either_polarity(seed, offset, is_inverted):
    noise = np.random.default_rng(seed).integers(2, size=offset)
    (packet,), findings = deframed(np.append(noise, packet_bits(PAYLOAD)) ^ is_inverted, M)
    assert np.array_equal(packet.bits, PAYLOAD)
    assert findings.counters.inverted_packets.count == is_inverted


@given(st.lists(st.integers(0, 3600), max_size=8), st.sampled_from([0, 8, 100]))
def test_pauses_lose_no_bit_and_repeat_none(pauses, lost):
    first = packet_bits(PAYLOAD[:200])
    stream = first[: len(first) - lost] + packet_bits(PAYLOAD[:200], window=1)
    # The link falls silent where it has lost the end of a packet.
    pauses = sorted({len(first) - lost, *(each for each in pauses if not lost or each < 1000)})
    deframer = Deframer({FINGERPRINT: 200}, Findings())
    packets = []
    for piece in np.split(np.float32(stream) - np.float32(0.5), pauses):
        packets += deframer.feed(piece) + deframer.pause()
    for window, size in enumerate([200 - lost, 200]):
        own = [each for each in packets if each.header.window == window]
        assert np.array_equal(np.concatenate([each.bits for each in own]), PAYLOAD[:size])
        assert [each.first_row for each in own[1:]] == np.cumsum(
            [each.bits.size for each in own[:-1]]
        ).tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("magnitude", [1e-44, 3e38, math.inf])
def test_symbols_of_any_size_are_read_with_no_warning_even_among_nans(magnitude):
    soft = np.float32(magnitude) * (2 * np.float32(packet_bits(PAYLOAD)) - 1)
    soft.view(np.uint32)[100:900:50] = 0x7F800001  # The kind of NaN that raises a flag
    assert len(deframed(soft, M)[0]) == 1


def test_a_discriminators_clicks_do_not_make_soft_symbols_worse_than_hard_ones():
    rng = np.random.default_rng(4)
    clean = np.tile(2.0 * np.array(packet_bits(PAYLOAD)) - 1, 300)
    soft = clean + rng.normal(0, 0.9, clean.size)
    is_click = rng.random(clean.size) < 0.13
    soft[is_click] = rng.choice([-4, 4], is_click.sum())
    assert len(deframed(np.float32(soft), M)[0]) >= len(deframed(soft > 0, M)[0]) > 100


def test_a_packet_leaves_with_its_last_symbol():
    symbols = np.float32(packet_bits(PAYLOAD[:200])) - np.float32(0.5)
    deframer = Deframer({FINGERPRINT: 200}, Findings())
    assert deframer.feed(symbols[:-1]) == []
    assert len(deframer.feed(symbols[-1:])) == 1


@pytest.mark.parametrize(("flip_rate", "least"), [(0.1, 0.99), (0.15, 0.9)])
def test_headers_survive_flips_and_are_never_wrong_or_called_strangers(flip_rate, least):
    stream = np.tile(packet_bits(PAYLOAD), 3000)
    packets, findings = deframed(
        stream ^ (np.random.default_rng(1).random(stream.size) < flip_rate), M
    )
    assert len(packets) >= least * 3000
    assert len({each.header for each in packets}) == 1
    assert findings.unknown_matrix is None


def test_a_burst_over_a_fifth_of_the_header_does_no_harm():
    for start in range(64, 800, 37):
        stream = np.array(packet_bits(PAYLOAD))
        stream[start : start + 184] = np.random.default_rng(start).integers(2, size=184)
        assert len(deframed(stream, M)[0]) == 1


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_soft_symbols_save_headers_whatever_their_scale_and_outliers(scale):
    rng = np.random.default_rng(2)
    clean = np.tile(2 * np.array(packet_bits(PAYLOAD)) - 1, 300)
    soft = (scale * (clean + rng.normal(0, 1.09, clean.size))).astype(np.float32)
    soft[rng.integers(soft.size, size=900)] = np.repeat([np.nan, -np.inf, 1e6 * scale], 300)
    assert len(deframed(soft, M)[0]) > len(deframed(soft > 0, M)[0]) + 30


@pytest.mark.parametrize(
    "fields", [{"part": 2, "parts": 2}, {"parts": 200}, {"mean": math.inf}, {"norm": math.inf}]
)
def test_impossible_fields_are_counted(fields):
    packets, findings = deframed(packet_bits(PAYLOAD, **fields), M)
    assert (packets, findings.counters.refused_malformed_packets.count) == ([], 1)


def test_another_matrix_is_named():
    packets, findings = deframed(packet_bits(PAYLOAD, 0xABCD, sensor=3) * 6, M)
    assert (packets, findings.unknown_matrix) == ([], (3, 0xABCD))
    assert (
        findings.counters.refused_damaged_packets.count
        + findings.counters.refused_unknown_matrix_packets.count
        == 6
    )


def test_noise_gives_nothing():
    noise = np.unpackbits(np.frombuffer(np.random.default_rng(3).bytes(1 << 20), np.uint8))
    packets, findings = deframed(noise, M)
    assert (packets, findings.unknown_matrix) == ([], None)


def test_the_norm_that_stands_for_none_is_a_nan():
    fields = packed(Header(1, 2, 3, 0, 1, 0.0, math.nan))
    assert fields[-7:] == struct.pack("<f", 0) + b"\xff\xff\xff"
    assert math.isnan(unpacked(fields).norm)
