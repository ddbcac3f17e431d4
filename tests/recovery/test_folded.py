"""Decoding under Hadamard sensing, with and without folds."""

import pickle
from itertools import compress

import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.special import ndtr

import receiver
from receiver.protocol.encoder import normalise
from receiver.recovery.bayes.blend import view_bases
from receiver.recovery.bayes.cells import Cells
from receiver.recovery.bayes.folded_bits import judge_folds, new_folded_bits
from receiver.recovery.bayes.state import State
from receiver.recovery.bayes.tight_frame import new_tight_frame
from receiver.recovery.methods import METHODS
from receiver.sensing.bases import make_basis
from receiver.sensing.hadamard import SUM_RMS
from receiver.sensing.matrix import SeededMatrix
from tests.problems import errors_of, generator, hadamard, is_honest, snr_db, sparse, vibration


def decode_all(sensing, truths, flip_rate, received=None, method="bayes", **settings):
    signs = np.array([sensing.measure(x) for x in truths])
    signs[generator(4).random(signs.shape) < flip_rate] *= -1
    decoder = receiver.Decoder(sensing, method, **settings)
    return [decoder.decode(each, received) for each in signs]


@pytest.mark.parametrize(("m", "n"), [(1024, 300), (256, 7), (512, 512), (4096, 2048)])
def test_the_operators_kernels_match_the_sensing(m, n):
    sensing = hadamard(0, m, n)
    basis = make_basis("dct", n)
    rng = generator(0)
    operator = new_tight_frame(sensing.flips.astype(np.float32), view_bases(basis))
    state = State.zeros(n, m)
    state.coefficients.mean[:] = rng.standard_normal(n)
    for name in ("noise", "scale", "damping"):
        state.scalars[name] = 1
    operator.forward(state)
    expected = sensing.forward(basis.synthesise(state.coefficients.mean))
    np.testing.assert_allclose(state.rows.prediction, expected, atol=1e-3)

    state.rows.score[:] = rng.standard_normal(m)
    state.scalars["curvature"] = m / 2
    state.scalars["row_variance"] = 1
    operator.adjoint(state)
    expected = basis.analyse(sensing.adjoint(expected + 2 * state.rows.score)) / m
    np.testing.assert_allclose(state.coefficients.noisy, expected, atol=1e-4)


@pytest.mark.parametrize("deviation", [1.0, 0.3, 0.1, 0.05, 0.01])
def test_the_scores_are_the_slopes_of_the_exact_likelihood(deviation):
    sensing = hadamard(4, 512, 200)
    rng = generator(0)
    state = State.zeros(200, 512)
    state.rows.prediction[:] = rng.standard_normal(512)
    signs = rng.choice([-1, 0, 1], 512).astype(np.int16)
    state.scalars["row_variance"] = deviation**2
    state.scalars["flip_rate"] = 0.1
    new_folded_bits(Cells.of(sensing), signs).output_step(state)
    steps = np.where(sensing.rungs, sensing.steps / SUM_RMS, 64)
    shifts = np.where(sensing.rungs, sensing.dithers / SUM_RMS, 0)

    def log_likelihood(p):
        edges = np.arange(-200, 201)[:, None] * steps - shifts
        even = np.diff(ndtr((edges - p) / deviation), axis=0)[::2].sum(axis=0)
        return np.log1p(0.8 * signs * (2 * even - 1))

    p = state.rows.prediction.astype(float)
    slopes = (log_likelihood(p + 1e-6) - log_likelihood(p - 1e-6)) / 2e-6
    np.testing.assert_allclose(state.rows.score * deviation, slopes * deviation, atol=0.02)


def test_folds_gain_and_are_reported_as_read():
    # The SNR differs by about 1 dB from one machine to the next, so the bound is on ten of them.
    machines = [vibration(stream=stream) for stream in range(10, 20)]
    truths = np.concatenate(machines)
    plain, folded = [], []
    for windows in machines:
        plain += decode_all(hadamard(0), windows, 0.1, basis="dct")
        folded += decode_all(hadamard(2), windows, 0.1, basis="dct")
    assert snr_db(plain, truths) > 20
    assert snr_db(folded, truths) > snr_db(plain, truths) + 4
    assert [each.rungs_used for each in plain + folded] == [1] * 100 + [3] * 100
    assert np.mean([each.flip_rate for each in folded]) == pytest.approx(0.1, abs=0.01)
    assert is_honest(plain, truths)
    assert is_honest(folded, truths)


def test_without_folds_it_matches_a_gaussian_matrix_under_heavy_flips():
    spectra = generator(8).standard_normal((20, 1000)) * (np.arange(1000) < 100)
    truths = normalise(idct(spectra)).unit
    gaussian = decode_all(SeededMatrix(4000, 1000, 1), truths, 0.3, basis="dct")
    estimates = decode_all(hadamard(0), truths, 0.3, basis="dct")
    assert snr_db(estimates, truths) > snr_db(gaussian, truths) - 0.7


def test_a_clean_link_does_better_than_a_noisy_one():
    truths = vibration()
    clean, noisy = (decode_all(hadamard(3), truths, flips, basis="dct") for flips in (0, 0.1))
    assert snr_db(clean, truths) > snr_db(noisy, truths) + 2


@pytest.mark.parametrize(
    ("folds", "method", "most"),
    [(0, "history", 0.14), (0, "bayes", 0.013), (8, "bayes", 3e-4), (1, "history", 0.28)],
)
def test_sparse_signals(folds, method, most):
    truths = sparse(40)
    estimates = decode_all(hadamard(folds), truths, 0.1, method=method, sparsity=10)
    assert errors_of(estimates, truths).mean() < most
    assert {(each.status, each.bits_received) for each in estimates} == {("ok", 4000)}
    assert np.mean([each.flip_rate for each in estimates]) == pytest.approx(0.1, abs=0.02)
    assert np.mean([each.sparsity for each in estimates]) == pytest.approx(10, abs=1.5)


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"bayes"}))
def test_other_methods_see_only_the_sign_rows(method):
    sensing = hadamard(2, 1500, 200)
    decoder = receiver.Decoder(sensing, method, 10)
    signs = sensing.measure(sparse(1, 200)[0])
    estimate = decoder.decode(signs)
    spoiled = decoder.decode(np.where(sensing.rungs == 0, signs, 1))
    assert np.array_equal(estimate.signal, spoiled.signal)
    assert (spoiled.status, spoiled.rungs_used) == ("ok", 1)


@pytest.mark.parametrize(
    ("kind", "folds", "flip_rate", "rows"),
    [("white", 3, 0.02, 4000), ("vibration", 9, 0.1, 4000), ("vibration", 5, 0.1, 1500)],
)
def test_unreadable_rungs_do_no_harm_and_are_reported(kind, folds, flip_rate, rows):
    noise = normalise(generator(5).standard_normal((20, 1000))).unit
    truths = noise if kind == "white" else vibration(20)
    sensing = hadamard(folds)
    came = np.arange(4000) < rows
    estimates = decode_all(sensing, truths, flip_rate, came, basis="dct")
    used = max(each.rungs_used for each in estimates)
    readable = decode_all(sensing, truths, flip_rate, came & (sensing.rungs < used), basis="dct")
    assert np.median([each.rungs_used for each in estimates]) <= folds
    assert snr_db(estimates, truths) > snr_db(readable, truths) - 0.5
    assert is_honest(estimates, truths)


def test_a_tone_30_db_down_keeps_its_level_with_folds():
    steps = np.arange(10_000).reshape(10, 1000)
    truths = normalise(np.sin(0.0467 * steps) + 10**-1.5 * np.sin(1.234 * steps)).unit
    estimates = decode_all(hadamard(4), truths, 0.1, basis="dct")
    line = slice(388, 398)
    sent, found = (dct(each)[:, line] for each in (truths, [one.signal for one in estimates]))
    assert 20 * np.log10(np.sum(sent * found) / np.sum(sent**2)) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("method", ["bayes", "history"])
@pytest.mark.parametrize(
    ("m", "n", "folds"), [(4000, 1000, 2), (1000, 100, 12), (1, 1, 0), (3, 2, 5), (70, 513, 1)]
)
def test_any_bits_give_finite_results(method, m, n, folds):
    sensing = hadamard(folds, m, n)
    decoder = receiver.Decoder(sensing, method, "auto", "dct")
    rng = generator(6)
    rows = np.arange(m)
    patterns = [rows >= 0, rows < 0, rows % 2 == 0, rows < m // 2, rng.random(m) < 0.5]
    patterns += [sensing.measure(x) > 0 for x in (np.zeros(n), np.ones(n), np.arange(n) == 0)]
    for signs in patterns:
        for received in (None, rows == m - 1, sensing.rungs == folds, rng.random(m) < 0.3):
            found = decoder.decode(signs, received)
            assert np.linalg.norm(found.signal) == pytest.approx(min(found.bits_received, 1))
            assert 0 <= found.flip_rate <= 0.5
            assert 0 <= found.predicted_error <= 1.42
            assert found.rungs_used <= 1 + folds


@pytest.mark.parametrize("method", ["bayes", "history"])
@pytest.mark.parametrize("folds", [0, 3])
def test_noise_a_stuck_line_and_a_constant_are_no_signal(method, folds):
    sensing = hadamard(folds)
    decoder = receiver.Decoder(sensing, method, "auto", "dct")
    coins = [decoder.decode(signs) for signs in generator(7).random((100, 4000)) < 0.5]
    assert sum(each.status != "no_signal" for each in coins) <= 3
    for signs in (np.ones(4000), -np.ones(4000), sensing.measure(np.zeros(1000))):
        assert decoder.decode(signs).status == "no_signal"


def test_a_window_too_long_for_tables_needs_bayes():
    sensing = hadamard(2, 4 * 65536, 65536)
    truths = vibration(1, 65536)
    assert snr_db(decode_all(sensing, truths, 0.1, basis="dct"), truths) > 25
    with pytest.raises(ValueError, match=r"history needs tables.* or bayes"):
        receiver.Decoder(sensing, "history", 10)


def test_a_pickled_decoder_gives_the_same_result():
    sensing = hadamard(2)
    decoder = receiver.Decoder(sensing, "bayes", basis="dct")
    signs = sensing.measure(vibration(1)[0])
    copy = pickle.loads(pickle.dumps(decoder))
    assert np.array_equal(copy.decode(signs).signal, decoder.decode(signs).signal)


@pytest.mark.parametrize(("folds", "basis"), [(8, "identity"), ("auto", "dct")])
def test_retries_rescue_sparse_windows_that_stick_and_change_no_other(monkeypatch, folds, basis):
    sensing = hadamard(folds)
    truths = sparse(300)
    retried = decode_all(sensing, truths, 0.2, basis=basis)
    monkeypatch.setattr("receiver.recovery.bayes.hadamard_solver._RETRIES", 0)
    once = decode_all(sensing, truths, 0.2, basis=basis)
    is_changed = errors_of(retried, truths) != errors_of(once, truths)
    assert is_changed.sum() >= 2
    assert (errors_of(retried, truths)[is_changed] < 0.01).all()
    for first, last in compress(zip(once, retried, strict=True), ~is_changed):
        assert (first.status, first.predicted_error) == (last.status, last.predicted_error)


@pytest.mark.parametrize(
    ("rows", "flipped_share", "expected"),
    [
        (4096, 0, (True, True, 2)),
        (84, 0, (True, False, 2)),  # Some 8 standard errors
        (28, 0, (False, False, 0)),
        (4096, 0.35, (False, False, 0)),  # Far beyond chance, but far under what it promises
    ],
)
def test_folded_rows_confirm_an_estimate_only_as_far_as_they_agree(rows, flipped_share, expected):
    sensing = hadamard(2, 4096, 200)
    rng = generator(0)
    state = State.zeros(200, 4096)
    state.rows.prediction[:] = rng.standard_normal(4096)
    state.scalars["row_variance"] = 1e-4
    state.scalars["flip_rate"] = 0.01
    signs = np.where(sensing.quantise(state.rows.prediction), 1, -1).astype(np.int16)
    signs[rng.random(4096) < flipped_share] *= -1
    signs[rows:] = 0
    bits = new_folded_bits(Cells.of(sensing), signs)
    bits.output_step(state)
    assert judge_folds(bits, state) == expected
