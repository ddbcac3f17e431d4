"""`folds: auto` at the sensor: the ladders against the protocol page, and the choice of one."""

import itertools
import re
import zlib

import numpy as np
import pytest

from receiver import Encoder, Hadamard
from receiver.protocol.encoder import normalise
from tests.sensing.protocol import PAGE, draw, packed, protocol_sums
from tests.sensing.windows import awkward, documented, lifelike
from tests.support import SEED

VECTORS = re.findall(r"(?m)^(\d+) +(\d+) +(\d+) +L(\d+) +([a-z-]+) +(\w+) +(\w+) +(\w+)$", PAGE)


def column(name, ladder):
    cells = re.search(rf"{name} += {{(.*)}}", PAGE)[1].split(",")
    return int(cells[(ladder + 5) % 6])


def protocol_bounds(ladder):
    folds = (ladder + 5) // 6
    weights = [4096]
    for _ in range(folds):
        weights.append(weights[-1] * column("ratio", ladder) // 16)
    weights.reverse()
    weights[0] //= 2
    weights[folds] += 1536
    return [4096 + 61440 * each // sum(weights) for each in itertools.accumulate(weights)]


def protocol_bits(sums, seed, ladder):
    bounds = protocol_bounds(ladder)
    first_rate = column("first_rate", ladder)
    bits = []
    for row, z in enumerate(sums):
        rung = sum(row * 0x9E3779B9 % 2**32 >> 16 >= bound for bound in bounds)
        rate = first_rate << max(rung - 1, 0)
        phase = (z * rate + draw(seed, 0, (ladder << 19) + row)) % 2**32
        bits.append(z >= 0 if rung == 0 else phase < 2**31)
    count = min(max(len(sums) // 128, 63), 252)
    mask = 1
    for k in range(count):
        bits[k * len(sums) // count] = (ladder & mask).bit_count() % 2 != draw(seed, 0, k) >> 31
        mask = 2 * mask if 2 * mask < 64 else 2 * mask ^ 0x5B
    return bits


def unit(samples):
    return normalise(np.array([samples], float)).unit[0]


def bits_on(sensing, samples, ladder):
    return sensing.quantise(sensing.sensed(unit(samples)), ladder)


def chosen(samples, m=4000, flip_rate=0.1):
    return int(Hadamard(m, len(samples), 1, "auto", flip_rate).choose_ladders(unit(samples)))


def test_every_ladder_gives_the_protocols_bits():
    sensing = Hadamard(700, 300, 2**32 - 1, "auto")
    windows = list(awkward(sensing).values())
    sums = [protocol_sums(each, 700, sensing.seed) for each in windows]
    for ladder in range(64):
        which = ladder % len(windows)
        expected = protocol_bits(sums[which], sensing.seed, ladder)
        assert bits_on(sensing, windows[which], ladder).tolist() == expected, ladder


@pytest.mark.parametrize(("m", "n"), [(256, 1), (9000, 40)])
def test_an_encoder_sends_the_protocols_bits_for_the_ladder_that_it_chose(m, n):
    sensing = Hadamard(m, n, 5, "auto")
    samples = documented(n)["scrambled"]
    (frame,) = Encoder(1, matrix=sensing, frame_bits=m).encode(samples)
    assert frame[48:] == packed(protocol_bits(protocol_sums(samples, m, 5), 5, chosen(samples, m)))


def test_the_pages_vectors_hold():
    assert len(VECTORS) == 8
    for m, n, seed, ladder, name, fingerprint, start, checksum in VECTORS:
        sensing = Hadamard(int(m), int(n), int(seed), "auto")
        bits = packed(bits_on(sensing, documented(int(n))[name], int(ladder)))
        assert sensing.fingerprint == int(fingerprint, 16)
        assert bits.startswith(bytes.fromhex(start))
        assert zlib.crc32(bits) == int(checksum, 16)
    assert f"bounds {', '.join(map(str, protocol_bounds(23)[:-1]))} and 65536" in PAGE


def test_any_two_numbers_differ_in_half_of_their_rows_and_in_much_of_any_run():
    words = Hadamard(4000, 1000, 1, "auto").number_bits
    differences = (words[:, None] != words)[~np.eye(64, dtype=bool)]
    assert set(differences.sum(axis=1)) == {32}
    assert min(differences[:, start : start + 32].sum(axis=1).min() for start in range(32)) >= 13


def test_the_shared_rows_send_signs_on_every_ladder():
    sensing = Hadamard(4000, 1000, 1, "auto")
    analog = sensing.sensed(unit(lifelike(1000)["white"]))
    assert sensing.sign_rows.mean() == pytest.approx(1 / 16, abs=0.003)
    for ladder in range(64):
        is_sign = sensing.quantise(analog, ladder) == (analog >= 0)
        assert is_sign[sensing.sign_rows].all()


def test_a_simpler_signal_gets_a_finer_ladder():
    kinds = lifelike(1000, SEED)
    assert chosen(np.zeros(1000)) == 0
    assert chosen(kinds["white"]) < chosen(kinds["resonance"]) < 15
    assert chosen(kinds["tone"]) > 20
    assert chosen(documented(1000)["spike"]) > 45


def test_a_better_link_and_more_bits_get_a_finer_ladder():
    for samples in lifelike(1000, SEED).values():
        assert chosen(samples, flip_rate=0.25) <= chosen(samples) < chosen(samples, flip_rate=0)
        assert chosen(samples) < chosen(samples, m=8000)


def test_the_design_flip_rate_is_no_part_of_the_fingerprint():
    clean, noisy = (Hadamard(4000, 1000, 1, "auto", rate) for rate in (0, 0.3))
    assert clean.fingerprint == noisy.fingerprint != Hadamard(4000, 1000, 1).fingerprint


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_the_choice_does_not_depend_on_the_scale(scale):
    sensing = Hadamard(4000, 1000, 1, "auto")
    samples = lifelike(1000)["harmonics"]
    assert np.array_equal(sensing.measure(scale * samples), sensing.measure(samples))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ((255, 100, 1, "auto"), "M = 255 is too small for 'folds: auto'.* 256 or more"),
        ((4000, 100, 1, "automatic"), "folds must be 'auto' or a whole number from 0 to 12"),
        ((4000, 100, 1, "auto", 10), "design_flip_rate must be a number from 0 to 0.45"),
        ((4000, 100, 1, "auto", np.nan), "design_flip_rate"),
    ],
)
def test_what_cannot_work_is_refused(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        Hadamard(*arguments)
