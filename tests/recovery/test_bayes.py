import numpy as np
import pytest
from scipy.fft import dct, idct

import receiver
from benchmarks import baselines
from tests.problems import RECORDINGS, errors_of, generator, measure_all, problems, recorded_windows
from transmitter_sim.sources import Vibration


def decode_all(matrix, windows, received=None, **settings):
    decoder = receiver.Decoder(matrix, method="bayes", **settings)
    return [decoder.decode(signs, received) for signs in windows]


def gain_db_over_the_baseline(truths, basis):
    rng = generator(0)
    matrix = rng.standard_normal((4000, 1000))
    windows = measure_all(rng, matrix, truths, 0.1)
    in_basis = dct(matrix, norm="ortho").astype(np.float32)
    theirs = idct(
        [baselines.gamp(in_basis, y, baselines.clustered_prior, 20) for y in windows], norm="ortho"
    )
    ours = errors_of(decode_all(matrix, windows, basis=basis), truths)
    return np.mean(20 * np.log10(np.linalg.norm(theirs - truths, axis=1) / ours))


@pytest.mark.parametrize(
    ("m", "k", "flip_rate"),
    [
        (4000, 10, 0.1),
        (600, 10, 0.05),
        *(  # The baseline takes seconds for each.
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [(4000, 10, 0), (4000, 10, 0.3), (4000, 50, 0.1), (4000, 1000, 0.1)]
        ),
    ],
)
def test_it_matches_dense_message_passing(m, k, flip_rate):
    matrix, truths, windows = problems(m=m, k=k, flip_rate=flip_rate, count=50)
    single = matrix.astype(np.float32)
    theirs = [baselines.gamp(single, y, baselines.sparse_prior(1000)) for y in windows]
    ours = errors_of(decode_all(matrix, windows), truths).mean()
    assert ours < 1.15 * np.linalg.norm(theirs - truths, axis=1).mean()


@pytest.mark.parametrize("flip_rate", [0, 0.1])
def test_a_single_coefficient_is_found_exactly(flip_rate):
    matrix, truths, windows = problems(k=1, flip_rate=flip_rate, count=60)
    estimates = decode_all(matrix, windows)
    errors = errors_of(estimates, truths)
    assert np.median(errors) < 1e-5
    # In one window of a thousand, the flips happen to favour a faint second coefficient.
    assert np.mean(errors < 0.005) >= 0.95
    assert errors.max() < 0.05
    assert all(abs(each.flip_rate - flip_rate) < 0.03 for each in estimates)


def test_missing_rows_cost_only_their_share():
    matrix, truths, windows = problems(count=50)
    half = np.arange(4000) // 250 % 2 == 0
    masked = errors_of(decode_all(matrix, np.where(half, windows, 1), half), truths).mean()
    assert masked < 1.2 * errors_of(decode_all(matrix[half], windows[:, half]), truths).mean()


def test_analog_noise_is_told_apart_from_flips():
    matrix, truths, _ = problems()
    analog = truths @ matrix.T + generator(1).normal(0, 0.3, (20, 4000))
    estimates = decode_all(matrix, analog > 0)
    assert errors_of(estimates, truths).mean() < 0.055
    assert np.mean([each.flip_rate for each in estimates]) < 0.01


@pytest.mark.parametrize("basis", ["dct", "identity"])
def test_a_spectrum_beats_the_baseline_whatever_basis_is_named(basis):
    rng = generator(2)  # A machine for each window, since the gain differs much between machines
    windows = np.vstack([Vibration(1000, rng).windows(np.arange(1)) for _ in range(20)])
    truths = windows / np.linalg.norm(windows, axis=1, keepdims=True)
    assert gain_db_over_the_baseline(truths, basis) > 0.5


@pytest.mark.parametrize(
    ("name", "least_db"), list(zip(RECORDINGS, (0.2, 3, 1, 3, 0.2), strict=True))
)
def test_recordings_beat_the_baseline(shared, name, least_db):
    truths = recorded_windows(shared, name, 12).repeat(3, axis=0)  # Each time with other flips
    assert gain_db_over_the_baseline(truths, "dct") > least_db
