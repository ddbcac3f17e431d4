"""What every kind of sensing must hold to."""

import numpy as np
import pytest

from receiver.sensing.bases import make_basis
from receiver.sensing.hadamard import Hadamard
from receiver.sensing.matrix import SeededMatrix, StoredMatrix

SENSINGS = {
    "stored": StoredMatrix(1e30 * np.random.default_rng(0).standard_normal((700, 90))),
    "seeded": SeededMatrix(700, 90, 5),
    "hadamard": Hadamard(700, 90, 5),
    "folded": Hadamard(700, 90, 5, 2),
    "auto": Hadamard(700, 90, 5, "auto"),
}
each_sensing = pytest.mark.parametrize("sensing", SENSINGS.values(), ids=SENSINGS)


@each_sensing
def test_the_adjoint_passes_the_dot_product_test(sensing):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(sensing.signal_length, np.float32)
    z = rng.standard_normal(sensing.measurements, np.float32)
    assert sensing.forward(x) @ z == pytest.approx(x @ sensing.adjoint(z), rel=1e-4)


@each_sensing
def test_a_unit_window_gives_unit_variance(sensing):
    spikes = np.eye(sensing.signal_length, dtype=np.float32)
    assert np.mean(sensing.forward(spikes) ** 2) == pytest.approx(1, abs=0.01)


@each_sensing
@pytest.mark.parametrize("name", ["identity", "dct", "db2"])
def test_the_columns_are_the_measurements_of_the_basis_vectors(sensing, name):
    basis = make_basis(name, sensing.signal_length)
    vectors = basis.synthesise(np.eye(sensing.signal_length)).astype(np.float32)
    rows = slice(sensing.measurements // 3, sensing.measurements // 2 + 1)
    expected = sensing.forward(vectors)[:, rows]
    np.testing.assert_allclose(sensing.columns(basis, rows), expected, atol=1e-4)


@each_sensing
def test_a_sensors_rounding_is_slight(sensing):
    x = np.random.default_rng(0).standard_normal(sensing.signal_length)
    x /= np.linalg.norm(x)
    np.testing.assert_allclose(sensing.sensed(x), sensing.forward(x.astype(np.float32)), atol=2e-4)


def test_fingerprints_differ():
    assert len({each.fingerprint for each in SENSINGS.values()}) == len(SENSINGS)
