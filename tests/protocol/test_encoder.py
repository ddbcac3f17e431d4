import re
import sys

import numpy as np
import pytest

import receiver
from receiver.sensing.matrix import StoredMatrix
from tests.frames import frames_of, matrix_of
from tests.processes import run
from tests.support import ROOT

SHAPE = {"signal_length": 100, "measurements": 1000, "matrix_seed": 2}


def test_the_published_frames():
    page = (ROOT / "docs" / "protocol.md").read_text()
    encoder = receiver.Encoder(
        258, signal_length=4, measurements=20, matrix_seed=7, frame_bits=12, boot=0xDEADBEEF
    )
    sent = [encoder.encode([11, 7, 15, 7], capture_time=1700000000.5) for _ in range(6)]
    assert list(sent[5]) == [bytes.fromhex(each) for each in re.findall(r"(?m)^3142.*", page)]


@pytest.mark.parametrize("frame_bits", [1, 7, 64, 333, 1000, 5000])
def test_frames_equal_ones_packed_by_hand(frame_bits):
    samples = np.random.default_rng(0).normal(5, 2, 100)
    centred = samples - samples.mean()
    expected = frames_of(
        matrix_of() @ centred >= 0, frame_bits, scale=(samples.mean(), np.linalg.norm(centred))
    )
    assert receiver.Encoder(1, **SHAPE, frame_bits=frame_bits, boot=7).encode(samples) == expected


def test_a_constant_window_has_norm_0_and_only_ones():
    assert receiver.Encoder(1, **SHAPE, boot=7).encode([0.1] * 100) == frames_of(
        [1] * 1000, 512, scale=(0.1, 0)
    )


def test_a_matrix_and_a_baseline_of_ones_own():
    matrix = np.array([[1, -2], [0.5, 3], [0, -0.25]])
    expected = frames_of([1, 1, 1], scale=(10, 3), fingerprint=StoredMatrix(matrix).fingerprint)
    assert receiver.Encoder(1, matrix=matrix, boot=7).encode([13, 10], mean=10) == expected


def test_each_encoder_is_a_new_boot():
    assert len({receiver.Encoder(1, **SHAPE).encode(range(100))[0][8:12] for _ in range(3)}) == 3


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ([1, 2], "N = 100"),
        ([np.nan] * 100, "finite"),
        ([1e39] * 100, "3e38"),
        (["a"] * 100, "real"),
    ],
)
def test_unusable_samples_are_named(samples, cause):
    with pytest.raises(ValueError, match=cause):
        receiver.Encoder(1, **SHAPE).encode(samples)


def test_it_does_not_import_numba():
    script = (
        "import receiver, sys; receiver.Encoder(1).encode(range(1000)); "
        "print('numba' in sys.modules)"
    )
    assert run(sys.executable, "-c", script).stdout == "False\n"
