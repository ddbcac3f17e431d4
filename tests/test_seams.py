"""`receiver.join`."""

import tracemalloc

import numpy as np
import pytest
from scipy.signal import butter, sosfilt, sosfiltfilt

import receiver
from receiver.protocol.encoder import normalise
from receiver.seams import smooth_seams
from tests.problems import generator, hadamard

QUIET_BAND = butter(8, [0.4, 0.9], "band", output="sos")


def recovered(length, count):
    """Rumble on an offset: its windows, those that come back, and their predicted errors."""
    rng = generator(0)
    rumble = sosfilt(butter(6, 0.1, output="sos"), rng.standard_normal(length * count))
    truths = 50 + rumble.reshape(count, length)
    unit, means, norms = normalise(truths)
    sensing = hadamard(1, max(4 * length, 400), length)
    bits = sensing.bits(unit) ^ (rng.random((count, sensing.measurements)) < 0.05)
    estimates = receiver.Decoder(sensing, "bayes", basis="dct").decode(bits)
    windows = means[:, None] + norms[:, None] * [each.signal for each in estimates]
    return truths, windows, np.array([each.predicted_error for each in estimates])


def click_power(samples, length):
    """In the quiet band, about the seams."""
    powers = sosfiltfilt(QUIET_BAND, samples.ravel()) ** 2
    return np.median(np.roll(powers, 2).reshape(-1, length)[2:-2, :4].mean(axis=1))


@pytest.mark.parametrize(
    ("length", "count", "least_fall"), [(1000, 30, 50), (333, 60, 10), (64, 200, 3), (5000, 12, 50)]
)
def test_the_clicks_go_at_no_cost(length, count, least_fall):
    truths, windows, errors = recovered(length, count)
    given = windows.copy()
    joined = receiver.join(windows, errors)
    assert np.array_equal(windows, given)
    assert click_power(joined, length) < click_power(windows, length) / least_fall
    assert np.linalg.norm(joined - truths.ravel()) < np.linalg.norm(windows - truths)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_unit_does_not_matter(scale):
    _, windows, errors = recovered(200, 6)
    expected = receiver.join(windows, errors)
    np.testing.assert_allclose(receiver.join(scale * windows, errors) / scale, expected, rtol=1e-6)


@pytest.mark.parametrize("error", [None, np.nan, 0.1])
def test_a_gap_stays_a_gap_and_leaves_its_neighbours_ends_alone(error):
    _, windows, errors = recovered(200, 6)
    windows[2] = np.nan
    joined = receiver.join(windows, [*errors[:2], error, *errors[3:]]).reshape(windows.shape)
    assert np.array_equal(np.isnan(joined), np.isnan(windows))
    assert np.array_equal(joined[1, 100:], windows[1, 100:])
    assert np.array_equal(joined[3, :100], windows[3, :100])
    assert all(joined[each, 0] != windows[each, 0] for each in (1, 4, 5))


def test_an_exact_window_does_not_move_to_meet_a_poor_one():
    truths, windows, errors = recovered(200, 2)
    joined = receiver.join([truths[0], windows[1]], [0, errors[1]])
    assert np.array_equal(joined[:200], truths[0])
    assert abs(joined[200] - truths[1, 0]) < abs(windows[1, 0] - truths[1, 0])


@pytest.mark.parametrize("count", [0, 1, 2, 7])
def test_any_shape_and_flat_windows_give_finite_samples(count):
    rng = generator(1)
    for length in (*range(1, 14), 95, 96, 97):
        noise = rng.standard_normal((count, length))
        for windows in (noise, 0 * noise, 0 * noise + np.arange(count)[:, None]):
            joined = receiver.join(windows, np.full(count, 0.1))
            assert joined.shape == (count * length,)
            assert np.abs(joined - windows.ravel()).max(initial=0) < 1


def test_memory_does_not_grow_with_the_signal(tmp_path):
    windows = np.memmap(tmp_path / "spill", "<f4", "w+", shape=(20, 100_000))
    windows[:] = generator(2).standard_normal(100_000)
    tracemalloc.start()
    smooth_seams(windows, np.full(20, 0.1))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < windows.nbytes / 1.5


@pytest.mark.parametrize(
    ("windows", "errors", "complaint"),
    [
        (np.zeros(10), [0.1], "windows must be W x N"),
        ([[1, 2], [3]], [0.1, 0.1], "rectangular"),
        (np.zeros((3, 10)), [0.1, 0.1], "one value for each of the 3 windows"),
        (np.zeros((2, 10)), [-20, -30], "not in dB"),
        (np.zeros((2, 10)), ["a", "b"], "must hold numbers"),
    ],
)
def test_bad_input_is_named(windows, errors, complaint):
    with pytest.raises(ValueError, match=complaint):
        receiver.join(windows, errors)
