"""A user's matrix decodes honestly, or draws a warning that names the cause."""

import itertools

import numpy as np
import pytest
from scipy.linalg import toeplitz

import receiver
from benchmarks import baselines
from receiver.sensing.bases import make_basis
from receiver.sensing.diagnosis import matrix_warning
from receiver.sensing.matrix import StoredMatrix
from tests.frames import frame
from tests.problems import errors_of, generator, measure_all
from tests.processes import RX, run
from tests.stream.rig import column

RNG = generator(0)
NORMAL = RNG.standard_normal((1024, 256))
TRUTHS = np.array([baselines.sparse_signal(RNG, 256, 5) for _ in range(20)])


def correlated(size, step):
    return np.linalg.cholesky(toeplitz(step ** np.arange(size)))


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.sign(NORMAL), "few values"),
        (NORMAL > 0, "not centred"),
        (NORMAL * (RNG.random(NORMAL.shape) < 0.1), "sparse"),
        (NORMAL @ correlated(256, 0.5).T, "columns are correlated"),
        (correlated(1024, 0.8) @ NORMAL, "correlated"),
        (np.r_[NORMAL[:512], NORMAL[:512]], "repeat"),
        (NORMAL * np.exp(RNG.uniform(-2, 2, 256)), "unequal norms"),
        (NORMAL * (RNG.random((1024, 1)) < 0.9), "all zeros"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_odd_matrix_loads_with_a_warning(matrix, cause):
    with pytest.warns(UserWarning, match=cause):
        receiver.Decoder(matrix, "bayes")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["bayes", "history"])
@pytest.mark.parametrize("scales", [np.exp(RNG.uniform(-20, 20, 1024)), 1 + 99 * np.eye(1024)[7]])
def test_unequal_rows_are_mended(method, scales):
    windows = measure_all(RNG, NORMAL, TRUTHS, 0)
    errors = [
        np.median(errors_of(map(receiver.Decoder(matrix, method, 5).decode, windows), TRUTHS))
        for matrix in (NORMAL, NORMAL * scales[:, None])
    ]
    assert errors[1] < 1.3 * errors[0]


def test_a_gaussian_matrix_of_any_size_draws_no_warning_and_is_left_as_it_is():
    for m, n in itertools.product((1, 2, 9, 40, 300, 3000), (1, 2, 5, 16, 100, 1000)):
        matrix = RNG.standard_normal((m, n))
        sensing = StoredMatrix(matrix)
        assert matrix_warning(sensing, make_basis("identity", n)) is None, (m, n)
        if n > 2:
            ratios = sensing.columns(make_basis("identity", n), slice(None)).T / matrix
            assert np.ptp(ratios) < 1e-9, (m, n)


@pytest.mark.filterwarnings("error")
def test_two_values_do_no_harm_in_a_basis_that_mixes_them():
    receiver.Decoder(np.sign(NORMAL), "bayes", basis="dct")


def test_check_run_and_decode_warn_alike(daemon, tmp_path):
    matrix = np.sign(NORMAL)
    bits = matrix @ TRUTHS[0] >= 0
    np.savez(tmp_path / "a.npz", A=matrix)
    np.save(tmp_path / "y.npy", bits)
    rx = daemon({"signal_length": 256, "measurements": 1024, "matrix_file": "a.npz"})
    decode = [RX, "decode", "--matrix", "a.npz", "--bits", "y.npy", "-o", "x.npy"]
    for done in (run(RX, "check", "--config", rx.config), run(*decode, cwd=tmp_path)):
        assert (done.returncode, "warning: " in done.stderr, "few values" in done.stderr) == (
            0,
            True,
            True,
        )
    assert "few values" in rx.log
    rx.push([frame(bits, fingerprint=StoredMatrix(matrix).fingerprint)])
    assert column(rx.results(1), "warnings") == [["matrix"]]
