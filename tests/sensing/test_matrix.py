import re
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import receiver
from benchmarks import baselines
from receiver.sensing.matrix import SeededMatrix, StoredMatrix
from tests.problems import errors_of, measure_all, problems
from tests.support import ROOT

PAGE = (ROOT / "docs" / "matrices.md").read_text()
VECTORS = re.findall(r"^(\d+) +(\d+) +(\d+) +(-?\d+)$", PAGE, re.MULTILINE)


def entry_by_the_page(seed, row, column):
    def mix(x):
        x &= 0xFFFFFFFF
        x = (x ^ x >> 16) * 0x85EBCA6B & 0xFFFFFFFF
        x = (x ^ x >> 13) * 0xC2B2AE35 & 0xFFFFFFFF
        return x ^ x >> 16

    h = mix(mix(mix(2 * row + 1) + mix(seed)) ^ mix(mix(2 * column + 2) + mix(seed)))
    return 512 * (h >> 8).bit_count() + 2 * (h & 255) - 6399


def test_the_published_entries_hold():
    assert len(VECTORS) == 9
    for seed, row, column, entry in (map(int, vector) for vector in VECTORS):
        assert receiver.generate_matrix(row + 1, column + 1, seed)[row, column] == entry
        assert entry_by_the_page(seed, row, column) == entry


def test_the_published_checksums_hold():
    matrix = receiver.generate_matrix(4000, 1000, 1)
    assert f"`{matrix.sum(dtype=int)}`" in PAGE
    assert f"`0x{zlib.crc32(matrix.astype('<i2').tobytes()):08X}`" in PAGE
    assert f"`0x{SeededMatrix(4000, 1000, 1).fingerprint:08X}`" in PAGE
    assert f"`0x{StoredMatrix([[1, -2], [0.5, 3], [0, -0.25]]).fingerprint:08X}`" in PAGE


@given(st.integers(0, 2**32 - 1), st.integers(0, 300), st.integers(0, 300))
def test_any_entry_follows_the_page(seed, row, column):
    matrix = receiver.generate_matrix(row + 2, column + 2, seed)
    assert matrix[row, column] == entry_by_the_page(seed, row, column)


@pytest.mark.parametrize("flip_rate", [0, 0.1, 0.3], ids=["theorem 1", "lemma 1", "lemma 1, noisy"])
@pytest.mark.parametrize("values", [[0.8, -0.6], [0.95, 0.3, -0.1], [1, -2, 3, -4, 5, 6, 7, 8]])
def test_disagreement_follows_the_arccosine(flip_rate, values):
    matrix = receiver.generate_matrix(400_000, 10, 3)
    x = np.zeros(10)
    x[: len(values)] = baselines.unit(np.array(values, float))
    signs = baselines.measure(np.random.default_rng(0), matrix, x, flip_rate)
    disagreement = np.mean((matrix >= 0) != (signs > 0)[:, None], axis=0)
    expected = (1 - 2 * flip_rate) / np.pi * np.arccos(x) + flip_rate
    np.testing.assert_allclose(disagreement, expected, atol=0.005)


def test_rows_columns_and_seeds_are_uncorrelated():
    a, b = (receiver.generate_matrix(1000, 1000, seed) / 1263 for seed in (1, 2))
    for products in (a.T @ a - 1000 * np.eye(1000), a @ a.T - 1000 * np.eye(1000), a.T @ b):
        assert products.std() / np.sqrt(1000) == pytest.approx(1, abs=0.01)
        assert np.abs(products).max() / np.sqrt(1000) < 6


def test_it_recovers_as_well_as_a_numpy_matrix():
    gaussian, truths, _ = problems(count=600)
    means = []
    for matrix in (gaussian, receiver.generate_matrix(4000, 1000, 1)):
        windows = measure_all(np.random.default_rng(1), matrix, truths, 0.1)
        means.append(
            errors_of(map(receiver.Decoder(matrix, sparsity=10).decode, windows), truths).mean()
        )
    assert means[1] == pytest.approx(means[0], abs=0.006)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0, 5, 1), "measurements"),
        ((5, 5, -1), "seed"),
        ((5, 5.5, 1), "length"),
        ((20_000, 20_000, 1), "limit"),
    ],
)
def test_impossible_matrices_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        receiver.generate_matrix(*arguments)
