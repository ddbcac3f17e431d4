"""The Hamming pass and whole decodes, on one core.

The peers are FAISS's `IndexBinaryFlat`, a vectorised read of the packed matrix, and the HISTORY and
dense message passing of `baselines`.

HISTORY is bound by memory: the sign bits fill the second-level cache, and its candidate columns
come from main memory. `folds: auto` takes some 22 iterations on a bearing, since it spends nearly
all that the bits can tell. Their time goes about equally to the changes of basis, the prior, the
likelihood, and the Hadamard transforms with Python's part.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import faiss
import numba
import numpy as np
from numpy import ndarray
from scipy.fft import dct

import receiver
from benchmarks import baselines
from benchmarks.folding import flipped
from benchmarks.timing import (
    FLIP_RATE,
    K,
    M,
    N,
    duration,
    in_turn,
    problems,
    real_signals,
    seconds_each,
    sparse_signals,
)
from receiver.recovery.codebook import Codebook
from receiver.recovery.hamming import advance
from receiver.sensing.bases import make_basis
from receiver.sensing.matrix import StoredMatrix


@numba.njit
def _read(words: ndarray) -> int:
    """The fastest read that we know: aligned, vectorised, one XOR a word."""
    folded = np.uint64(0)
    for index in range(words.size):
        folded ^= words[index]
    return int(folded)


def run(recording: Path | None) -> Iterator[str]:
    matrix, windows = problems(sparse_signals(100))
    yield from _hamming(matrix, windows)
    single = matrix.astype(np.float32)
    ours = receiver.Decoder(matrix, sparsity=K)
    yield _compare("history", ours, lambda y: baselines.history(matrix, y, K), windows)
    ours = receiver.Decoder(matrix, method="bayes")
    yield _compare(
        "bayes, sparse",
        ours,
        lambda y: baselines.gamp(single, y, baselines.sparse_prior(N)),
        windows[:10],
    )
    truths = real_signals(recording, 10)
    matrix, windows = problems(truths)
    in_basis = dct(single, norm="ortho")

    def dense(signs: ndarray) -> ndarray:
        return baselines.gamp(in_basis, signs, baselines.clustered_prior)

    ours = receiver.Decoder(matrix, method="bayes", basis="dct")
    yield _compare("bayes, real", ours, dense, windows)
    auto = receiver.Hadamard(M, N, 1, "auto")
    ours = receiver.Decoder(auto, method="bayes", basis="dct")
    yield _compare("bayes, auto", ours, dense, windows, flipped(auto, np.array(truths), FLIP_RATE))


def _compare(
    name: str,
    decoder: receiver.Decoder,
    peer: Callable[[Any], object],
    windows: Sequence[ndarray],
    own_windows: ndarray | None = None,
) -> str:
    """`own_windows` are for a decoder whose matrix is not the peer's."""
    inputs = windows if own_windows is None else list(own_windows)
    theirs, ours = in_turn(
        lambda: seconds_each(peer, windows), lambda: seconds_each(decoder.decode, inputs)
    )
    return f"{name}: {duration(ours)}, plain NumPy {duration(theirs)}: {theirs / ours:.0f}x faster"


def _hamming(matrix: ndarray, windows: Sequence[ndarray]) -> Iterator[str]:
    table = Codebook(StoredMatrix(matrix), make_basis("identity", N)).signs
    size = table.all_rows.nbytes
    packed = [
        np.packbits(np.resize(y > 0, 8 * size) & (np.arange(8 * size) < M), bitorder="little")
        for y in windows
    ]
    bits = [each.view(np.uint64) for each in packed] * 10
    counters = np.zeros(table.counters, np.int32)
    faiss.omp_set_num_threads(1)
    index = faiss.IndexBinaryFlat(M)
    index.add(np.ascontiguousarray(np.packbits(matrix >= 0, axis=0, bitorder="little").T))
    queries = [each[None, : M // 8] for each in packed]
    words = table.by_row.ravel().view(np.uint64)[: N * M // 64]

    advance(table, bits[0], table.all_rows, counters)
    assert index.search(queries[0], 1)[0][0, 0] == counters[:N].min(), (
        "the two count different things"
    )
    ours, theirs, read = in_turn(
        lambda: seconds_each(lambda y: advance(table, y, table.all_rows, counters), bits),
        lambda: seconds_each(lambda y: index.search(y, K), queries),
        lambda: seconds_each(lambda _: _read(words), bits),
        rounds=15,
    )
    yield f"Hamming pass: {duration(ours)}, FAISS {duration(theirs)}: {theirs / ours:.1f}x faster"
    yield f"Hamming pass: plain read {duration(read)}: within {ours / read:.2f}x"
