"""A decoder gives the same bits for the same window, as replay promises."""

import numpy as np
import pytest

import receiver
from tests.problems import generator

# Short arrays are the ones at risk; `spaced_zeros` says why.
LENGTHS = [*range(1, 72), 100, 128, 200, 257]


@pytest.mark.filterwarnings("ignore:.*matrix")
@pytest.mark.parametrize("folds", [None, 2, "auto"], ids=["gaussian", "hadamard", "auto"])
@pytest.mark.parametrize(
    ("method", "basis"),
    [("bayes", "identity"), ("bayes", "dct"), ("bayes", "db2"), ("history", "identity")],
)
def test_wherever_its_arrays_lie_in_memory(method, basis, folds):
    rng = generator(4)
    neighbours = []  # Held and freed at random, so that each decode finds another heap
    for length in LENGTHS:
        measurements = int(rng.choice([60, 200, 600] if folds != "auto" else [256, 600]))
        x = rng.standard_normal(length) * (np.arange(length) < rng.choice([3, length]))
        if folds is None:
            sensing = rng.standard_normal((measurements, length))
            signs = np.sign(sensing @ x)
        else:
            sensing = receiver.Hadamard(measurements, length, 1, folds)
            signs = sensing.measure(x)
        signs *= np.where(rng.random(measurements) < 0.05, -1, 1)
        decoder = receiver.Decoder(sensing, method, basis=basis)
        outcomes = set()
        for _ in range(12):
            sizes = [*[length] * rng.integers(25), *rng.integers(1, length + 20, rng.integers(25))]
            neighbours = neighbours[1::3] + [np.empty(size, np.float32) for size in sizes]
            estimate = decoder.decode(signs)
            outcomes.add((estimate.signal.tobytes(), estimate.flip_rate, estimate.predicted_error))
        assert len(outcomes) == 1, (length, measurements)
