import numpy as np
import pytest

import receiver
from benchmarks import baselines
from receiver.sensing.bases import make_basis
from tests.problems import errors_of, generator, problems


def algorithm_1(matrix, signs, sparsity, candidates):
    hamming = ((matrix >= 0) != (signs > 0)[:, None]).sum(axis=0)
    chosen = np.argsort(-np.abs(len(matrix) - 2 * hamming), kind="stable")[:candidates]
    x = np.zeros(matrix.shape[1])
    x[chosen] = np.linalg.lstsq(matrix[:, chosen], signs, rcond=None)[0]
    x[np.argsort(-np.abs(x))[sparsity:]] = 0
    return baselines.unit(x)


@pytest.mark.parametrize(
    ("m", "n", "k"),
    [
        (4000, 1000, 10),
        (203, 1000, 10),
        (1001, 1000, 50),
        (900, 2100, 5),
        (30, 200, 20),
        (500, 7, 7),
    ],
)
def test_it_is_the_papers_algorithm(m, n, k):
    matrix, _, windows = problems(m=m, n=n, k=k, count=5)
    decoder = receiver.Decoder(matrix, sparsity=k)
    for signs in windows:
        np.testing.assert_allclose(
            decoder.decode(signs).signal, baselines.history(matrix, signs, k), atol=2e-4
        )


@pytest.mark.parametrize(
    ("settings", "candidates"),
    [
        ({"alpha": 1}, 50),
        ({"alpha": 1.1}, 55),
        ({"alpha": 1.01}, 51),
        ({"alpha0": 2, "tau": 0.5}, 87),
        ({"alpha": 99}, 200),
    ],
)
def test_alpha_times_k_rounds_up(settings, candidates):
    matrix, _, windows = problems(m=400, n=200, k=50, count=5)
    decoder = receiver.Decoder(matrix, sparsity=50, **settings)
    for signs in windows:
        np.testing.assert_allclose(
            decoder.decode(signs).signal, algorithm_1(matrix, signs, 50, candidates), atol=2e-4
        )


def test_ties_go_to_the_lower_index():
    matrix, _, _ = problems(m=500, n=20)
    for column in (3, 11, 17):
        matrix[:, column] = np.copysign(matrix[:, column], matrix[:, 8])
    estimate = receiver.Decoder(matrix, sparsity=2, alpha=1).decode(matrix[:, 8] >= 0)
    assert estimate.support.tolist() == [3, 8]


@pytest.mark.parametrize("share", [0.9, 0.3])
def test_missing_rows_are_left_out_of_every_step(share):
    matrix, _, windows = problems(count=5)
    received = generator(1).random(4000) < share
    decoder = receiver.Decoder(matrix, sparsity=10)
    for signs in windows:
        estimate = decoder.decode(np.where(received, signs, np.nan), received=received)
        expected = baselines.history(matrix[received], signs[received], 10)
        np.testing.assert_allclose(estimate.signal, expected, atol=1e-4)
        assert (estimate.status, estimate.bits_received) == ("partial", received.sum())


def test_a_singular_system_gets_the_solution_of_least_norm():
    matrix, _, _ = problems(m=500, n=20)
    matrix[:, 9] = matrix[:, 4]
    matrix[:, 2] = 0
    estimate = receiver.Decoder(matrix, sparsity=2).decode(matrix[:, 4] >= 0)
    np.testing.assert_allclose(estimate.signal[[4, 9]], 0.5**0.5, atol=1e-6)


@pytest.mark.parametrize("name", ["dct", "fourier", "db4"])
def test_a_basis_is_the_same_as_a_transformed_matrix(name):
    matrix, _, (signs,) = problems(m=1000, n=250, count=1)
    basis = make_basis(name, 250)
    estimate = receiver.Decoder(matrix, sparsity=10, basis=name).decode(signs)
    expected = baselines.history(basis.analyse(matrix), signs, 10)
    np.testing.assert_allclose(estimate.coefficients, expected, atol=1e-4)
    np.testing.assert_allclose(estimate.signal, basis.synthesise(expected), atol=1e-4)
    assert estimate.support.tolist() == np.flatnonzero(expected).tolist()


@pytest.mark.parametrize("k", [3, 10, 50])
def test_automatic_sparsity_is_nearly_as_good_as_the_true_one(k):
    matrix, truths, windows = problems(k=k, count=100)
    told, found = (
        list(map(receiver.Decoder(matrix, sparsity=each).decode, windows)) for each in (k, "auto")
    )
    assert errors_of(found, truths).mean() < errors_of(told, truths).mean() + 0.03
    assert np.median([each.sparsity for each in found]) == pytest.approx(k, rel=0.35)
