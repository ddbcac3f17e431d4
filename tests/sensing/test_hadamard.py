"""Hadamard sensing against the protocol page, whose steps are repeated here in plain integers."""

import math
import re
import sys
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from receiver import Encoder, Hadamard
from tests.packets import mix
from tests.processes import run
from tests.sensing.windows import awkward, documented
from tests.support import ROOT

PAGE = (ROOT / "docs" / "protocol.md").read_text()
VECTORS = re.findall(
    r"(?m)^\| (\d+) \| (\d+) \| (\d+) \| (\d+) \| ([a-z ]+) \| `(\w+)` \| `([\w ]+)` \| `(\w+)` \|",
    PAGE,
)


def protocol_bits(samples, m, seed, folds):
    def draw(stream, index):
        return mix(mix(mix(seed) + stream) + index * 0x9E3779B9)

    def one_round(stream, values):
        values = [-v if draw(stream, j // 32) >> j % 32 & 1 else v for j, v in enumerate(values)]
        for stride in (1 << stage for stage in range(exponent)):
            for j in range(size):
                if not j & stride:
                    a, b = values[j], values[j + stride]
                    values[j], values[j + stride] = a + b, a - b
            assert max(map(abs, values)) < 2**31
        return values

    samples = list(map(int, samples))
    n = len(samples)
    exponent = max((n - 1).bit_length(), 8)
    size = 1 << exponent
    total = sum(samples)
    centred = [n * each - total for each in samples]
    peak = max(*map(abs, centred), 1)
    levels = [(65536 * each + peak) // (2 * peak) for each in centred]
    root = max(math.isqrt(sum(each**2 for each in levels) << 12 + exponent % 2), 1)
    gain = (3 << 55) // root
    scaled = [each * gain + 2**29 >> 30 for each in levels] + [0] * (size - n)
    shift = exponent // 2
    spread = [each + 2 ** (shift - 1) >> shift for each in one_round(1, scaled)]
    sums = [z for block in range(math.ceil(m / size)) for z in one_round(2 + block, spread)]
    bits = []
    for row, z in enumerate(sums[:m]):
        rung = min((row * 0x9E3779B9 % 2**32 >> 16) * (folds + 2) >> 16, folds)
        step = 2**21 >> rung
        bits.append(z >= 0 if rung == 0 else (z + draw(0, row) % (2 * step)) // step % 2 == 0)
    return bits


def payload(sensing, samples):
    (frame,) = Encoder(1, matrix=sensing, frame_bits=sensing.measurements).encode(samples)
    return frame[48:]


def packed(bits):
    return np.packbits(bits, bitorder="little").tobytes()


@pytest.mark.parametrize(
    "numbers", [(4000, 1000, 1, 2), (700, 300, 2**32 - 1, 12), (300, 1024, 0, 0), (9, 1, 5, 1)]
)
def test_awkward_windows_give_the_protocols_bits(numbers):
    sensing = Hadamard(*numbers)
    for name, samples in awkward(sensing).items():
        expected = protocol_bits(samples, numbers[0], *numbers[2:])
        assert payload(sensing, samples) == packed(expected), name


@settings(max_examples=40)
@given(
    st.lists(st.integers(-32768, 32767), min_size=1, max_size=40),
    st.integers(1, 600),
    st.integers(0, 2**32 - 1),
    st.integers(0, 12),
)
def test_any_window_gives_the_protocols_bits(samples, m, seed, folds):
    sensing = Hadamard(m, len(samples), seed, folds)
    assert payload(sensing, samples) == packed(protocol_bits(samples, m, seed, folds))


def test_the_pages_vectors_hold():
    assert {name for *_, name, _, _, _ in VECTORS} == set(documented(1))
    for *numbers, name, fingerprint, start, checksum in VECTORS:
        sensing = Hadamard(*map(int, numbers))
        bits = payload(sensing, documented(sensing.signal_length)[name])
        assert sensing.fingerprint == int(fingerprint, 16)
        assert bits.startswith(bytes.fromhex(start))
        assert zlib.crc32(bits) == int(checksum, 16)


@pytest.mark.parametrize("scale", [1e-310, 1e-30, 3.7, 1e300])
def test_measure_takes_any_scale_and_leaves_the_mean_in(scale):
    sensing = Hadamard(2000, 500, 3, 4)
    x = np.random.default_rng(0).standard_normal(500)
    signs = sensing.measure(x)
    assert set(signs) == {-1, 1}
    assert np.array_equal(sensing.measure(scale * x), signs)
    assert np.mean(sensing.measure(x + 1) == signs) < 0.7


def test_any_frame_holds_each_rung_in_its_share():
    for rungs in Hadamard(4096, 1000, 1, 3).rungs.reshape(-1, 128):
        np.testing.assert_allclose(np.bincount(rungs), np.multiply([1, 1, 1, 2], 128 / 5), atol=3)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: Hadamard(0, 10, 1), "measurements"),
        (lambda: Hadamard(10, 500_001, 1), "signal length"),
        (lambda: Hadamard(10, 10, -1), "seed"),
        (lambda: Hadamard(10, 10, 1, 13), "folds"),
        (lambda: Hadamard(10, 10, 1, 1.5), "folds"),
        (lambda: Hadamard(10, 3, 1).measure([1, 2]), "N = 3"),
        (lambda: Hadamard(10, 3, 1).measure([1, np.nan, 2]), "finite"),
        (lambda: Hadamard(10, 3, 1).measure("abc"), "real numbers"),
    ],
)
def test_bad_arguments_are_named(make, complaint):
    with pytest.raises(ValueError, match=complaint):
        make()


def test_a_sensor_needs_no_numba():
    program = (
        "import sys, receiver; sensing = receiver.Hadamard(40, 10, 1, 2);"
        "sensing.measure(range(10)); receiver.Encoder(1, matrix=sensing).encode(range(10));"
        "print('numba' in sys.modules)"
    )
    assert run(sys.executable, "-c", program).stdout == "False\n"
