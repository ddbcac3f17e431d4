"""Each kernel beside plain NumPy."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from receiver.jit.simd import fast_exp
from receiver.recovery.bayes.chain import (
    LANES,
    PRIOR_WEIGHT,
    RATIOS,
    USUAL_TRANSITIONS,
    denoise_chain,
    new_tables,
    usual_chains,
)
from receiver.recovery.bayes.likelihood import new_flipped_signs
from receiver.recovery.bayes.operators import NearRows, WorkingSet
from receiver.recovery.bayes.spike_slab import Mixture, denoise_sparse
from receiver.recovery.bayes.state import State
from receiver.recovery.bayes.transforms import Transforms, transform
from receiver.recovery.codebook import Codebook
from receiver.recovery.given_signs import pack_signs
from receiver.recovery.hamming import advance
from receiver.sensing.bases import make_basis
from receiver.sensing.matrix import StoredMatrix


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
    matrix = rng.standard_normal((m, n))
    bits = rng.random(m) < share_of_ones
    matrix[:, 0] = 1  # Every carry of the adders fires, and every word is above 2^63.
    table = codebook_of(matrix).signs
    size = table.all_rows.size
    counters = np.zeros(table.counters, np.int32)
    seen = np.zeros(m, bool)
    for rows in np.split(np.arange(m), sorted(int(cut * m) for cut in cuts))[::-1]:
        fresh = np.isin(np.arange(m), rows)
        advance(table, words(bits, size), words(fresh, size), counters)
        seen |= fresh
        np.testing.assert_array_equal(
            counters[:n], ((matrix >= 0) != bits[:, None])[seen].sum(axis=0)
        )


@given(st.lists(st.booleans(), min_size=1, max_size=200), st.sampled_from([-1, 0]), st.integers(0))
def test_packing_matches_numpy_and_notices_any_stray_value(flags, other, place):
    values = np.where(flags, 1.0, other)
    bits = np.zeros(4, np.uint64)
    assert pack_signs(values, bits)
    np.testing.assert_array_equal(bits, words(np.array(flags), 4))
    values[place % values.size] = np.nan
    assert not pack_signs(values, bits)


def test_the_fast_exponential():
    x = np.linspace(-59, 0, 5000, dtype=np.float32)
    values = numba.njit(lambda x: [fast_exp(each) for each in x])(x)
    np.testing.assert_allclose(values, np.exp(x), rtol=1e-5)


BOOK = codebook_of(np.random.default_rng(0).standard_normal((640, 100)))
MATRIX = BOOK.columns(slice(None)).T.astype(float)


@pytest.fixture
def state():
    """An iteration's state, filled at random."""
    rng = np.random.default_rng(1)
    rows, coefficients, scalars = midway = State.zeros(100, 640)
    rows.sign[:] = rng.choice([-1, 1, 1, 0], 640)
    rows.score[:] = rng.standard_normal(640)
    rows.prediction[:] = rng.standard_normal(640)
    rows.variance[:] = rng.uniform(0.05, 0.1, 640)
    coefficients.mean[:] = rng.normal(0, 0.1, 100)
    coefficients.variance[:] = rng.uniform(0, 1e-3, 100)
    scalars.noise = 1e-3
    scalars.flip_rate = 0.1
    scalars.error = 0.05
    scalars.damping = 1
    return midway


def test_the_adjoint_by_near_rows(state):
    NearRows.of(BOOK.table).adjoint(state)
    pull = state.coefficients.noisy - state.coefficients.mean
    expected = 1e-3 * MATRIX.T @ state.rows.score
    assert np.linalg.norm(pull - expected) < 0.05 * np.linalg.norm(expected)


def test_the_forward_product_by_near_rows(state):
    NearRows.of(BOOK.table).forward(state)
    present = state.rows.sign != 0
    expected = MATRIX @ state.coefficients.mean - 0.05 * state.rows.score
    np.testing.assert_allclose(state.rows.prediction[present], expected[present], atol=0.04)


def test_the_forward_product_by_a_working_set(state):
    rows, coefficients, scalars = state
    chosen = [3, 50, 99]
    coefficients.active[chosen] = 1
    scalars.error = scalars.annealed_error = 9  # No column is chosen for its energy alone.
    left_out = np.delete(coefficients.mean**2 + coefficients.variance, chosen).sum()
    variance = MATRIX[:, chosen] ** 2 @ coefficients.variance[chosen]
    expected = MATRIX[:, chosen] @ coefficients.mean[chosen] - variance * rows.score
    WorkingSet(BOOK.table, NearRows.of(BOOK.table)).forward(state)
    np.testing.assert_allclose(rows.prediction, expected, atol=1e-5)
    np.testing.assert_allclose(rows.variance, variance + max(left_out, 0.9), atol=1e-5)
    assert np.flatnonzero(coefficients.mean).tolist() == chosen


def test_scores_are_the_slope_of_the_log_likelihood(state):
    rows = state.rows

    def log_likelihood(shift):
        prediction = rows.prediction.astype(float) + shift
        return np.log(0.1 + 0.8 * ndtr(rows.sign * prediction / np.sqrt(rows.variance)))

    new_flipped_signs(640).output_step(state)
    slope = (log_likelihood(1e-5) - log_likelihood(-1e-5)) / 2e-5
    np.testing.assert_allclose(rows.score, slope, atol=1e-3)


def test_the_spike_and_slab_posterior(state):
    coefficients = state.coefficients
    coefficients.noisy[:] = coefficients.mean
    mixture = Mixture.zero()
    mixture.density = 0.1
    mixture.slab = 0.02
    denoise_sparse(mixture, coefficients, 1e-3, 1)
    r = coefficients.noisy.astype(float)
    gain = 0.02 / 0.021
    slab, spike = (np.exp(-r * r / (2 * v)) / np.sqrt(v) for v in (0.021, 0.001))
    active = 0.1 * slab / (0.1 * slab + 0.9 * spike)
    variance = active * (gain * 1e-3 + (gain * r) ** 2) - (active * gain * r) ** 2
    np.testing.assert_allclose(coefficients.new_mean, active * gain * r, atol=1e-6)
    np.testing.assert_allclose(coefficients.new_variance, variance, atol=1e-7)


@pytest.mark.parametrize("length", [1, 2, 3, 4, 6, 16, 17, 33, 125, 1000])
def test_the_kernels_transforms_are_the_librarys_bases(length):
    names = ("identity", "dct", "fourier", "haar", "db2", "sym8", "coif5")
    bases = [make_basis(name, length) for name in names]
    source = np.random.default_rng(0).standard_normal(length, np.float32)
    target = np.empty_like(source)
    for which, basis in enumerate(bases):
        for inverse, expected in ((False, basis.analyse), (True, basis.synthesise)):
            transform(Transforms.of(bases), which, source, target, inverse)
            np.testing.assert_allclose(target, expected(source.astype(float)), atol=1e-5)


@pytest.mark.parametrize(("length", "neighbours"), [(200, 1), (256, 1), (5, 1), (201, 2)])
def test_the_chain_is_forward_backward(length, neighbours):
    rng = np.random.default_rng(0)
    prior = USUAL_TRANSITIONS.astype(float)
    r = rng.standard_normal(length) * np.array([1, 6, 1, 3])[4 * np.arange(length) // length]
    steps = -(-length // (neighbours * LANES))
    count = steps * LANES
    links = np.arange(length) // neighbours
    seen = np.ones((count, RATIOS.size))  # Padding says nothing.
    np.multiply.at(seen, links, np.exp(-(r[:, None] ** 2) / (2 + 2 * RATIOS)) / np.sqrt(1 + RATIOS))
    left = seen.copy()
    right = np.ones_like(seen)
    for i in range(1, count):
        left[i] *= left[i - 1] @ prior / left[i - 1].sum()
        right[-1 - i] = prior @ (seen[-i] * right[-i]) / (seen[-i] * right[-i]).sum()
    posterior = (left * right / (left * right).sum(axis=1, keepdims=True))[links]
    gains = RATIOS / (1 + RATIOS)
    gain = posterior @ gains
    spread = posterior @ gains**2 - (posterior @ gains) ** 2
    pairs = left[:-1, :, None] * prior * (seen * right)[1:, None, :]
    pairs = pairs[np.arange(1, count) % steps != 0]  # Those within a segment
    counts = (pairs / pairs.sum(axis=(1, 2), keepdims=True)).sum(axis=0) + PRIOR_WEIGHT * prior

    chains = usual_chains(2)
    tables = new_tables(length, neighbours)
    mean = np.empty(length, np.float32)
    for call in range(LANES):  # Each call carries the beliefs one segment further.
        may_learn = call == LANES - 1
        variance = denoise_chain(r.astype(np.float32), 1.0, chains, 1, may_learn, mean, tables)
    np.testing.assert_allclose(mean, gain * r, atol=1e-3)
    assert variance == pytest.approx((gain + spread * r * r).sum(), rel=1e-3)
    learned = counts / counts.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(chains.transitions, [prior, learned], atol=1e-3)
