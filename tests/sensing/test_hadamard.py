"""Hadamard sensing against the protocol page, whose steps are repeated here in plain integers."""

import re
import sys
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from receiver import Encoder, Hadamard
from tests.processes import run
from tests.sensing.protocol import PAGE, draw, packed, protocol_sums
from tests.sensing.windows import awkward, documented

VECTORS = re.findall(r"(?m)^(\d+) +(\d+) +(\d+) +(\d+) +([a-z-]+) +(\w+) +(\w+) +(\w+)$", PAGE)


def protocol_bits(samples, m, seed, folds):
    bits = []
    for row, z in enumerate(protocol_sums(samples, m, seed)):
        rung = min((row * 0x9E3779B9 % 2**32 >> 16) * (folds + 2) >> 16, folds)
        step = 2**21 >> rung
        bits.append(z >= 0 if rung == 0 else (z + draw(seed, 0, row) % (2 * step)) // step % 2 == 0)
    return bits


def payload(sensing, samples):
    (frame,) = Encoder(1, matrix=sensing, frame_bits=sensing.measurements).encode(samples)
    return frame[48:]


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
