"""Each kernel beside plain NumPy."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from receiver.recovery.bayes import state as at
from receiver.recovery.bayes.chain import USUAL_TRANSITIONS, denoise_chain
from receiver.recovery.bayes.likelihood import listen
from receiver.recovery.bayes.products import gather, narrow_rows, project_columns, project_rows
from receiver.recovery.bayes.spike_slab import denoise_sparse
from receiver.recovery.codebook import Codebook
from receiver.recovery.hamming import advance
from receiver.recovery.packing import pack_signs
from receiver.sensing.bases import make_basis
from receiver.sensing.matrix import StoredMatrix
from receiver.simd import fast_exp


def words(flags, size):
    return np.packbits(np.pad(flags, (0, 64 * size - flags.size)), bitorder="little").view(
        np.uint64
    )


def codebook_of(matrix):
    return Codebook(StoredMatrix(matrix), make_basis("identity", matrix.shape[1]))


@settings(max_examples=60)
@given(
    st.sampled_from([1, 63, 64, 65, 200, 1000, 4032, 4100, 8300]),
    st.sampled_from([1, 9, 512, 513]),
    st.sampled_from([0.0, 0.5, 1.0]),
    st.lists(st.floats(0, 1), max_size=5),
    st.integers(0, 1000),
)
def test_counters_advance_over_any_rows(m, n, share_of_ones, cuts, seed):
    rng = np.random.default_rng(seed)
    matrix, bits = rng.standard_normal((m, n)), rng.random(m) < share_of_ones
    matrix[:, 0] = 1  # Every carry of the adders fires, and every word is above 2^63.
    table = codebook_of(matrix).signs
    size, counters, seen = (
        table.all_rows.size,
        np.zeros(table.counters, np.int32),
        np.zeros(m, bool),
    )
    for rows in np.split(np.arange(m), sorted(int(cut * m) for cut in cuts))[::-1]:
        fresh = np.isin(np.arange(m), rows)
        advance(*table, words(bits, size), words(fresh, size), counters)
        seen |= fresh
        np.testing.assert_array_equal(
            counters[:n], ((matrix >= 0) != bits[:, None])[seen].sum(axis=0)
        )


@given(st.lists(st.booleans(), min_size=1, max_size=200), st.sampled_from([-1, 0]), st.integers(0))
def test_packing_matches_numpy_and_notices_any_stray_value(flags, other, place):
    values, bits = np.where(flags, 1.0, other), np.zeros(4, np.uint64)
    assert pack_signs(values, bits)
    np.testing.assert_array_equal(bits, words(np.array(flags), 4))
    values[place % values.size] = np.nan
    assert not pack_signs(values, bits)


def test_the_fast_exponential():
    x = np.linspace(-59, 0, 5000, dtype=np.float32)
    values = numba.njit(lambda x: [fast_exp(each) for each in x])(x)
    np.testing.assert_allclose(values, np.exp(x), rtol=1e-5)


@pytest.fixture
def midway():
    """A codebook as a float matrix, and an iteration's state filled at random."""
    rng = np.random.default_rng(0)
    book = codebook_of(rng.standard_normal((640, 100)))
    rows, columns, scalars = state = at.new_state(*book.entries.shape)
    rows[at.SIGN], rows[at.SCORE] = rng.choice([-1, 1, 1, 0], 640), rng.standard_normal(640)
    rows[at.FIELD], rows[at.SPREAD] = rng.standard_normal(640), rng.uniform(0.05, 0.1, 640)
    columns[at.MEAN], columns[at.VARIANCE] = rng.normal(0, 0.1, 100), rng.uniform(0, 1e-3, 100)
    scalars[[at.NOISE, at.FLIPS, at.ERROR]] = 1e-3, 0.1, 0.05
    return book, book.columns(slice(None)).T.astype(float), state


def test_gather(midway):
    book, matrix, (rows, columns, scalars) = midway
    gather(narrow_rows(book), book.steps, rows, columns, scalars)
    step = 1e-3 * matrix.T @ rows[at.SCORE]
    assert np.linalg.norm(columns[at.NOISY] - columns[at.MEAN] - step) < 0.05 * np.linalg.norm(step)


def test_the_two_projections(midway):
    book, matrix, (rows, columns, scalars) = midway
    project_rows(narrow_rows(book), book.steps, rows, columns, scalars, False)
    present, expected = rows[at.SIGN] != 0, matrix @ columns[at.MEAN] - 0.05 * rows[at.SCORE]
    np.testing.assert_allclose(rows[at.FIELD, present], expected[present], atol=0.04)

    chosen = np.array([3, 50, 99], np.int32)
    numba.njit(lambda *each: project_columns(*each))(
        book.entries, book.steps, chosen, 0.01, rows, columns
    )
    variance = matrix[:, chosen] ** 2 @ columns[at.VARIANCE, chosen]
    expected = matrix[:, chosen] @ columns[at.MEAN, chosen] - variance * rows[at.SCORE]
    np.testing.assert_allclose(rows[at.FIELD], expected, atol=1e-5)
    np.testing.assert_allclose(rows[at.SPREAD], variance + 0.01, atol=1e-6)


def test_scores_are_the_slope_of_the_log_likelihood(midway):
    _, _, (rows, _, scalars) = midway
    sign, field, width = (
        rows[at.SIGN].astype(float),
        rows[at.FIELD].astype(float),
        np.sqrt(rows[at.SPREAD]),
    )

    def log_likelihood(p):
        return np.log(0.1 + 0.8 * ndtr(sign * p / width))

    listen(rows, scalars, 1.0, False)
    slope = (log_likelihood(field + 1e-5) - log_likelihood(field - 1e-5)) / 2e-5
    np.testing.assert_allclose(rows[at.SCORE], slope, atol=1e-3)


def test_the_spike_and_slab_posterior(midway):
    _, _, (_, columns, scalars) = midway
    columns[at.NOISY], scalars[[at.PRIOR_DENSITY, at.PRIOR_SLAB]] = columns[at.MEAN], (0.1, 0.02)
    denoise_sparse(columns, scalars, 1)
    r, gain = columns[at.NOISY].astype(float), 0.02 / 0.021
    slab, spike = (np.exp(-r * r / (2 * v)) / np.sqrt(v) for v in (0.021, 0.001))
    active = 0.1 * slab / (0.1 * slab + 0.9 * spike)
    variance = active * (gain * 1e-3 + (gain * r) ** 2) - (active * gain * r) ** 2
    np.testing.assert_allclose(columns[at.NEW_MEAN], active * gain * r, atol=1e-6)
    np.testing.assert_allclose(columns[at.NEW_VARIANCE], variance, atol=1e-7)


def test_the_chain_is_forward_backward():
    rng, prior = np.random.default_rng(0), USUAL_TRANSITIONS.astype(float)
    r = rng.standard_normal(200) * np.repeat([1, 6, 1, 3], 50)
    levels = 0.007 * 2.5 ** np.arange(16)
    seen = np.exp(-(r[:, None] ** 2) / (2 * (1 + levels))) / np.sqrt(1 + levels)
    left, right = seen.copy(), np.ones_like(seen)
    for i in range(1, 200):
        left[i] *= left[i - 1] @ prior / left[i - 1].sum()
        right[-1 - i] = prior @ (seen[-i] * right[-i]) / (seen[-i] * right[-i]).sum()
    posterior = left * right / (left * right).sum(axis=1, keepdims=True)
    gains = levels / (1 + levels)
    gain, spread = posterior @ gains, posterior @ gains**2 - (posterior @ gains) ** 2
    pairs = left[:-1, :, None] * prior * (seen * right)[1:, None, :]
    counts = (pairs / pairs.sum(axis=(1, 2), keepdims=True)).sum(axis=0) + 15 * prior

    transitions, mean = USUAL_TRANSITIONS.copy(), np.empty(200, np.float32)
    variance = denoise_chain(r.astype(np.float32), 1.0, transitions, mean)
    np.testing.assert_allclose(mean, gain * r, atol=1e-3)
    assert variance == pytest.approx((gain + spread * r * r).sum(), rel=1e-3)
    np.testing.assert_allclose(transitions, counts / counts.sum(axis=1, keepdims=True), atol=1e-3)
