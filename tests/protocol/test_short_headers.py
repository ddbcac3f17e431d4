"""Plain and coded headers, against packets that are put together from the protocol page."""

import itertools
import math
import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from receiver import Encoder, Hadamard
from receiver.protocol.findings import Findings
from receiver.protocol.headers import HEADER_FORMATS
from receiver.protocol.message_reader import MessageReader
from receiver.protocol.packet import Header
from receiver.sensing.matrix import SeededMatrix, as_sensing
from tests.packets import FINGERPRINT, short_packet, symbols_of
from tests.support import ROOT

M = 403
BITS = np.random.default_rng(0).random(M) < 0.5
SHORT = ("plain", "coded")
each_short = pytest.mark.parametrize("kind", SHORT)
FLOATS = st.floats(width=32, allow_nan=False, allow_infinity=False)


def packets_of(kind, window=0, parts=3, sensor=7, boot=1, fingerprint=FINGERPRINT):
    header = Header(sensor, boot, window, 0, parts, 2.5, 4.0)
    return HEADER_FORMATS[kind].make_packets(BITS, header, fingerprint)


def read(messages, measurements=None):
    """The packets in messages, which are bytes or symbols; and the counts that are not 0."""
    findings = Findings()
    reader = MessageReader(measurements or {FINGERPRINT: M}, findings)
    packets = []
    for second, each in enumerate(messages):
        packets += reader.read(symbols_of(each) if isinstance(each, bytes) else each, second)
    reader.finish()
    return packets, {name: count for name, count in findings.counters.totals().items() if count}


def names(packets):
    return [(each.header.window, each.header.part) for each in packets]


def past_decoding(packet):
    """With a quarter of its coded header flipped."""
    symbols = symbols_of(packet)
    symbols[np.random.default_rng(list(packet)).permutation(328)[:82]] *= -1
    return symbols


@pytest.mark.parametrize(("kind", "most", "parts"), [("plain", 32, 30), ("coded", 255, 3)])
@pytest.mark.parametrize(
    "sensing",
    [
        Hadamard(4001, 50, 1, 2),
        Hadamard(4001, 50, 1, "auto"),
        SeededMatrix(4001, 50, 1),
        as_sensing(np.random.default_rng(0).normal(size=(4001, 50))),
    ],
    ids=["folds", "auto", "gaussian", "own"],
)
def test_the_encoder_follows_the_page(sensing, kind, most, parts):
    samples = np.arange(50.0) ** 2
    signs = sensing.measure(samples - samples.mean()) > 0
    encoder = Encoder(65535, matrix=sensing, boot=0x12345)
    fields = {"sensor": 65535, "boot": 0x12345, "parts": parts, "mean": samples.mean()}
    fields["norm"] = np.linalg.norm(samples - samples.mean())
    payloads = np.split(signs, [8 * (part * 501 // parts) for part in range(1, parts)])
    size = math.ceil(501 / parts)
    assert encoder.encode_packets(samples, packet_bytes=most, header=kind) == [
        short_packet(kind, payload, size, sensing.fingerprint, part=part, **fields)
        for part, payload in enumerate(payloads)
    ]


@each_short
def test_the_pages_vectors_hold(kind):
    page = (ROOT / "docs" / "packets.md").read_text()
    expected = [bytes.fromhex(each) for each in re.findall(rf"(?m)^{kind} \d: (.*)", page)]
    sensing = SeededMatrix(20, 4, 7)
    header = Header(258, 0xDEADBEEF, 0x01000005, 0, 2, 10.0, math.sqrt(44))
    bits = sensing.measure([1, -3, 5, -3]) > 0
    assert HEADER_FORMATS[kind].make_packets(bits, header, sensing.fingerprint) == expected
    fields = header._replace(part=1)._asdict()
    assert short_packet(kind, bits[8:], 2, sensing.fingerprint, **fields) == expected[1]


@pytest.mark.parametrize(
    ("sensor", "options", "said"),
    [
        (65536, {"header": "plain"}, "sensor ids up to 65535"),
        (1, {"header": "coded", "packet_bytes": 32}, "at least 43 bytes.*coded header takes 41"),
        (1, {"header": "plain", "packet_bytes": 16}, "at least 17 bytes.*up to 256 packets"),
        (1, {"header": "code"}, "did you mean 'coded'"),
        (1, {"header": None}, "no header"),
    ],
)
def test_what_does_not_fit_is_refused_and_uses_no_number(sensor, options, said):
    encoder, other = (Encoder(sensor, matrix=Hadamard(4000, 9, 1), boot=1) for _ in range(2))
    with pytest.raises(ValueError, match=said):
        encoder.encode_packets(range(9), **options)
    assert encoder.encode(range(9)) == other.encode(range(9))


@given(
    st.sampled_from(list(HEADER_FORMATS)),
    st.builds(
        Header,
        sensor=st.integers(0, 2**16 - 1),
        boot=st.integers(0, 2**16 - 1),
        window=st.integers(0, 2**20 - 1),
        part=st.just(0),
        parts=st.integers(2, 51),
        mean=FLOATS,
        norm=FLOATS.map(abs) | st.just(math.nan),
    ),
    st.binary(max_size=300),
    st.randoms(),
)
def test_any_window_comes_back_in_any_order_whatever_follows(kind, header, trailer, random):
    sent = HEADER_FORMATS[kind].make_packets(BITS, header, FINGERPRINT)
    assert kind == "full" or len(set(map(len, sent))) == 1
    random.shuffle(sent)
    packets, counts = read([each + trailer for each in sent], {1: 5000, FINGERPRINT: M})
    assert counts == {"found_packets": header.parts}
    packets.sort(key=lambda each: each.first_row)
    assert np.array_equal(np.concatenate([each.bits for each in packets]), BITS)
    for found, fingerprint, *_ in packets:
        assert (found[:3], fingerprint) == (header[:3], FINGERPRINT)
        assert found.mean == pytest.approx(header.mean, rel=2**-15, abs=1e-42)
        assert found.norm == pytest.approx(header.norm, rel=2**-8, abs=1e-40, nan_ok=True)


def test_the_three_may_share_a_link():
    sent = [packets_of(kind, sensor=sensor) for sensor, kind in enumerate(HEADER_FORMATS)]
    packets, _ = read(each for turn in zip(*sent, strict=True) for each in turn)
    assert Counter(each.header.sensor for each in packets) == {0: 3, 1: 3, 2: 3}


@each_short
def test_names_stay_distinct_and_need_no_memory_when_the_counters_wrap(kind):
    counters = [(boot, 2**20 - 2 + step) for boot in (2**16 - 1, 2**16) for step in range(4)]
    sent = [packets_of(kind, window, boot=boot) for boot, window in counters]
    in_one_run = [each.header for each in read(each for window in sent for each in window)[0]]
    assert len({each[:3] for each in in_one_run}) == len(counters)
    assert in_one_run == [each.header for window in sent for each in read(window)[0]]


@each_short
def test_a_first_packet_waits_for_a_second_that_is_no_copy(kind):
    (first,), (second,) = (packets_of(kind, window, parts=1) for window in (5, 9000))
    assert read([first] * 5) == ([], {"refused_lone_packets": 1})
    packets, _ = read([first, first, second])
    assert [(each.header.window, each.heard_at) for each in packets] == [(5, 0), (9000, 2)]


@each_short
def test_a_sensor_may_send_one_packet_in_each_boot(kind):
    sent = [packets_of(kind, parts=1, boot=boot)[0] for boot in range(300)]
    assert [each.header.boot for each in read(sent)[0]] == list(range(300))
    # Any other number could be chance.
    assert len(read(sent[:2] + packets_of(kind, 77, parts=1, boot=5))[0]) == 2


@pytest.mark.parametrize("good", range(3))
def test_one_good_header_rescues_those_before_and_after_it(good):
    sent = [past_decoding(each) for each in packets_of("coded", 1) + packets_of("coded", 2)]
    sent[good] = packets_of("coded", 1)[good]
    packets, counts = read(packets_of("coded") + sent)
    assert names(packets[3:]) == [(1, 0), (1, 1), (1, 2)]
    assert counts == {"found_packets": 6, "rescued_packets": 2, "refused_damaged_packets": 3}


def test_a_failed_header_is_counted_once_it_has_waited():
    findings = Findings()
    reader = MessageReader({FINGERPRINT: M}, findings)
    failed, *good = packets_of("coded")
    reader.read(past_decoding(failed), 10)
    reader.forget(10)
    assert findings.counters.refused_damaged_packets.count == 0
    reader.forget(11)
    assert findings.counters.refused_damaged_packets.count == 1
    assert sum(len(reader.read(symbols_of(each), 12)) for each in good) == 2


@pytest.mark.parametrize(("parts", "least"), [(1, 0.94), (3, 0.99)])
def test_coded_windows_stay_whole_at_a_tenth_flips(parts, least):
    rng = np.random.default_rng(1)
    sent = (each for window in range(600) for each in packets_of("coded", window, parts))
    packets, _ = read(symbols_of(each, 0.1, rng) for each in sent)
    counts = Counter(window for window, _ in set(names(packets)))
    assert list(counts.values()).count(parts) >= least * 600


def test_a_burst_over_an_eighth_of_a_coded_header_does_no_harm():
    sent = [symbols_of(packets_of("coded", window, 1)[0]) for window in range(41)]
    for window, symbols in enumerate(sent):
        symbols[7 * window :][:41] = symbols_of(np.random.default_rng(window).bytes(6))[:41]
    assert len(read(sent)[0]) == 41


class AnyCheck(int):
    """It is written as 0, and equals whatever is read."""

    __hash__ = None

    def __eq__(self, other):
        return True


@pytest.mark.parametrize(("kind", "flip_rate"), [("plain", 0.01), ("coded", 0.16)])
def test_no_damaged_packet_is_misfiled_even_when_every_check_passes(kind, flip_rate, monkeypatch):
    rng = np.random.default_rng(2)
    sent = [each for window in range(500) for each in packets_of(kind, window)]
    monkeypatch.setattr("receiver.protocol.short_headers._check", lambda *_: AnyCheck())
    packets, counts = read(symbols_of(each, flip_rate, rng) for each in sent)
    assert min(len(packets), counts["refused_lone_packets"]) > 100
    for each in packets:
        assert each.header == (7, 1, *divmod(each.heard_at, 3), 3, 2.5, 4.0)


def test_random_and_constant_messages_give_nothing():
    rng = np.random.default_rng(3)
    messages = [rng.bytes(size) for size in rng.integers(300, size=2000)]
    packets, counts = read(messages + [bytes(60), b"\xff" * 60, messages[0]] * 10)
    assert packets == []
    assert set(counts) <= {"refused_damaged_packets", "refused_lone_packets"}


@each_short
def test_another_matrix_is_counted_as_that(kind):
    sent = [each for window in range(5) for each in packets_of(kind, window, fingerprint=5)]
    counts = {"refused_damaged_packets": 1, "refused_unknown_matrix_packets": 14}
    assert read(sent) == ([], counts)


def test_a_header_that_passes_under_two_profiles_goes_to_the_right_one():
    first, second, _ = packets_of("plain")
    (reading,) = HEADER_FORMATS["plain"].read(symbols_of(first[:15]), range(50_000))
    twins = dict.fromkeys(reading.fingerprints, M)
    packets, _ = read([first, second], twins | {FINGERPRINT: M})
    assert twins
    assert [each.fingerprint for each in packets] == [FINGERPRINT] * 2


def test_a_first_packet_that_also_passes_in_another_way_is_not_counted_as_refused():
    for window in itertools.count():
        first, second, _ = packets_of("coded", window)
        (by_chance,) = HEADER_FORMATS["plain"].read(symbols_of(first[:15]), range(5000))
        if by_chance.fingerprints and by_chance.header.is_possible(8000):
            break
    _, counts = read([first, second], {by_chance.fingerprints[0]: 8000, FINGERPRINT: M})
    assert counts == {"found_packets": 2}


@each_short
def test_a_packet_that_was_cut_short_gives_what_came(kind):
    packets, counts = read(each[:-3] for each in packets_of(kind))
    assert counts == {"found_packets": 3, "truncated_packets": 3}
    assert np.array_equal(packets[0].bits, BITS[: 8 * 14])
