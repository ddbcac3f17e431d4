import copy
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import receiver
from receiver.recovery.methods import METHODS
from tests.problems import problems

MATRIX, _, WINDOWS = problems(m=300, n=40, k=3)
SIGNS = WINDOWS[0]


@pytest.mark.parametrize("method", ["history", "bayes"])
def test_every_spelling_of_the_signs_gives_the_same_estimate(method):
    decoder = receiver.Decoder(MATRIX, method, 3)
    frozen = SIGNS.copy()
    frozen.flags.writeable = False
    expected = decoder.decode(SIGNS).signal
    for signs in (
        SIGNS > 0,
        (SIGNS > 0).astype(np.uint8),
        SIGNS.astype(">f8"),
        SIGNS.astype(np.int8),
        SIGNS.tolist(),
        SIGNS.repeat(2)[::2],
        frozen,
        np.frombuffer(b"\0" + SIGNS.tobytes(), offset=1),
    ):
        np.testing.assert_array_equal(decoder.decode(signs).signal, expected)
    np.testing.assert_array_equal(decoder.decode(SIGNS, received=[1] * 300).signal, expected)


@pytest.mark.parametrize("method", ["history", "bayes"])
def test_the_matrixs_scale_and_layout_do_not_matter(method):
    expected = receiver.Decoder(MATRIX, method, 3).decode(SIGNS).signal
    for matrix in (
        MATRIX * 2.0**-900,
        MATRIX * 2.0**900,
        np.asfortranarray(MATRIX),
        MATRIX.tolist(),
    ):
        np.testing.assert_allclose(
            receiver.Decoder(matrix, method, 3).decode(SIGNS).signal, expected, atol=1e-3
        )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"matrix": MATRIX[0]}, "M x N"),
        ({"matrix": np.where(MATRIX > 3, np.nan, MATRIX)}, "holds nan at"),
        ({"matrix": MATRIX * 0}, "all zeros"),
        ({"matrix": MATRIX * 1j}, "real numbers"),
        ({"matrix": [[1, 2], [3]]}, "rectangular"),
        ({"matrix": np.empty((0, 4))}, "measurements"),
        ({"method": "convex", "sparsity": None}, "needs a sparsity"),
        *[({"sparsity": each}, "from 1 to 40") for each in (0, -1, 41, 2.5, True, "many")],
        ({"method": "convex", "sparsity": "auto"}, "from 1 to 40"),
        ({"method": "bays"}, "did you mean 'bayes'"),
        ({"alpha": 0.5}, "alpha must"),
        ({"tau": float("nan")}, "tau must"),
    ],
)
def test_unusable_settings_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        receiver.Decoder(**{"matrix": MATRIX, "sparsity": 3} | arguments)


@pytest.mark.parametrize(
    ("signs", "received", "cause"),
    [
        (SIGNS[1:], None, "M = 300"),
        (WINDOWS[None], None, "shape"),
        (np.r_[SIGNS[1:], np.nan], None, r"signs\[299\] is nan"),
        (SIGNS / 2, None, r"signs\[0\]"),
        (np.r_[0, SIGNS[1:]], None, "both -1 and 0"),
        (["a"] * 300, None, "real numbers"),
        (None, None, "real numbers"),
        (SIGNS, [True], "received must hold M"),
        (SIGNS, SIGNS, "booleans"),
    ],
)
def test_unusable_windows_are_named(signs, received, cause):
    with pytest.raises(ValueError, match=cause):
        receiver.Decoder(MATRIX, sparsity=3).decode(signs, received)


def test_a_window_without_bits_is_lost():
    estimate = receiver.Decoder(MATRIX, sparsity=3).decode(SIGNS, np.zeros(300, bool))
    assert (estimate.status, estimate.bits_received, estimate.signal.any()) == ("lost", 0, False)


@pytest.mark.parametrize("method", METHODS)
def test_any_bits_at_any_size_give_a_finite_unit_estimate(method):
    rng = np.random.default_rng(0)
    for m, n, basis in itertools.product((1, 2, 9, 65, 300), (1, 2, 5, 100), ("identity", "db4")):
        matrix = rng.standard_normal((m, n))
        decoder = receiver.Decoder(matrix, method, min(m, n, 3), basis)
        for signs in (np.ones(m), -np.ones(m), rng.random(m) < 0.5, matrix.sum(axis=1) > 0):
            for received in (None, np.arange(m) == 0):
                estimate = decoder.decode(signs, received)
                assert np.linalg.norm(estimate.signal) == pytest.approx(1)
                assert 0 <= estimate.flip_rate <= 0.5
                assert 0 <= estimate.predicted_error <= 1.42
                assert estimate.sparsity == estimate.support.size > 0


@pytest.mark.parametrize("method", ["history", "bayes"])
def test_a_decoder_is_pure_across_threads_copies_and_pickles(method):
    decoder = receiver.Decoder(MATRIX, method, 3, "dct")
    expected = [decoder.decode(signs).signal for signs in WINDOWS]
    with ThreadPoolExecutor(4) as pool:
        estimates = list(pool.map(decoder.decode, WINDOWS[::-1]))[::-1]
    np.testing.assert_array_equal([each.signal for each in estimates], expected)
    twins = copy.deepcopy(decoder), pickle.loads(pickle.dumps(decoder))
    del decoder
    for twin in twins:
        np.testing.assert_array_equal(twin.decode(SIGNS).signal, expected[0])


def test_the_public_names():
    assert all(hasattr(receiver, name) for name in receiver.__all__)
    assert isinstance(receiver.Decoder(MATRIX, sparsity=3).decode(SIGNS), receiver.Estimate)
    assert not hasattr(receiver, "Codebook")


@pytest.mark.parametrize("method", ["history", "bayes"])
@pytest.mark.parametrize("folds", [None, 0])
def test_a_basis_may_be_a_matrix(method, folds):
    rng = np.random.default_rng(0)
    psi = np.linalg.qr(rng.standard_normal((120, 120)))[0]
    x = psi[:, [3, 50, 77]] @ [0.6, -0.64, 0.48]
    sensing = rng.standard_normal((1000, 120)) if folds is None else receiver.Hadamard(1000, 120, 1)
    signs = sensing @ x > 0 if folds is None else sensing.measure(x)
    estimate = receiver.Decoder(sensing, method, 3, psi).decode(signs)
    assert {3, 50, 77} <= set(estimate.support)
    assert np.linalg.norm(estimate.signal - x) < (0.03 if method == "bayes" else 0.15)
    np.testing.assert_allclose(psi @ estimate.coefficients, estimate.signal, atol=1e-9)


@pytest.mark.parametrize(
    ("basis", "cause"), [(np.eye(9), "N x N"), (np.ones((10, 10)), "orthonormal")]
)
def test_a_basis_that_is_no_orthonormal_matrix_is_refused(basis, cause):
    with pytest.raises(ValueError, match=cause):
        receiver.Decoder(receiver.generate_matrix(50, 10, 1), basis=basis)


@pytest.mark.parametrize("method", ["history", "bayes"])
def test_a_batch_gives_what_its_windows_give_one_by_one(method):
    matrix, _, windows = problems(m=600, n=50, k=3, count=4)
    decoder = receiver.Decoder(matrix, method, 3)
    masks = np.random.default_rng(0).random(windows.shape) < 0.9
    for received, each in ((None, [None] * 4), (masks, masks), (masks[0], [masks[0]] * 4)):
        singly = [decoder.decode(*pair).signal for pair in zip(windows, each, strict=True)]
        np.testing.assert_array_equal([e.signal for e in decoder.decode(windows, received)], singly)
    assert decoder.decode(windows[:0]) == []
    assert len(decoder.decode((windows > 0).tolist())) == 4
    windows[2, 5] = 7
    for arguments, cause in (
        ((windows,), "window 2"),
        ((windows.T,), "each row"),
        ((windows, masks[:2]), "shape"),
    ):
        with pytest.raises(ValueError, match=cause):
            decoder.decode(*arguments)


@pytest.mark.parametrize("kind", ["sparse array", "sparse matrix", "operator", "function"])
def test_a_matrix_may_be_sparse_or_an_operator(kind):
    matrix, truths, windows = problems(m=600, n=50, k=3, count=1)
    given = {
        "sparse array": sparse.csr_array(matrix),
        "sparse matrix": sparse.coo_matrix(matrix),
        "operator": aslinearoperator(matrix),
        "function": LinearOperator(matrix.shape, lambda x: (matrix * x).sum(axis=1), dtype=float),
    }[kind]
    signals = [
        receiver.Decoder(each, "bayes").decode(windows[0]).signal for each in (given, matrix)
    ]
    np.testing.assert_array_equal(*signals)
    frames = [
        receiver.Encoder(1, matrix=each, boot=1).encode(truths[0], capture_time=1)
        for each in (given, matrix)
    ]
    assert frames[0] == frames[1]


def test_a_sparse_matrix_past_the_limit_is_refused_before_it_is_filled_in():
    with pytest.raises(ValueError, match="over the limit"):
        receiver.Decoder(sparse.eye_array(400_000))
