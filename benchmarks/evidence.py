"""How well the methods recover a signal, and how well they judge their own estimates.

PCM is uniform binary coding in the same 4 bits a sample, through the same channel, at the range
that suits it best. It gains 6 dB for each further bit a sample, where `bayes` without folds gains 3
to 4 dB for each doubling. Under flips it stays near 5 dB at any budget, since it has no error
correction here. The textbook decoder is the message passing of `baselines`, with a clustered prior.

On sparse signals, the error of `bayes` turns on whether one small coefficient is missed, which the
bits cannot tell. So its prediction is rougher there than on recordings, the more so at a smaller K.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy import ndarray
from scipy.fft import dct, idct

import receiver
from benchmarks import baselines
from benchmarks.timing import K, M, problems, real_signals, sparse_signals
from transmitter_sim.sweep.trials import Trials


def run(recording: Path | None) -> Iterator[str]:
    """On the recording's first 60 windows in the DCT basis, or else on 3000 sparse signals."""
    truths = np.array(real_signals(recording, 60) if recording else sparse_signals(3000))
    settings = {"basis": "dct", "sparsity": "auto"} if recording else {"sparsity": K}
    for flip_rate in (0.0, 0.1, 0.2, 0.3, 0.5):
        trials = Trials(truths, M, flip_rate, np.random.SeedSequence(0))
        for method in ("history", "bayes"):
            score = trials.score(method=method, **settings)
            yield (
                f"{flip_rate:.0%} flips, {method}: {score['median_snr_db']:.1f} dB, "
                f"reported flips {score['reported_flip_rate']:.3f}, "
                f"predicted within 2x {score['prediction_within_2x']:.1%}, "
                f"no_signal {score['no_signal']:.1%}"
            )
        pcm = trials.score_pcm() if recording and flip_rate <= 0.1 else None
        if pcm:
            yield f"{flip_rate:.0%} flips, PCM: {pcm['median_snr_db']:.1f} dB"
    if recording:
        yield f"bayes over NumPy message passing, 10% flips: {_gain_db(truths):+.1f} dB"


def _gain_db(truths: ndarray) -> float:
    matrix, windows = problems(list(truths))
    decoder = receiver.Decoder(matrix, method="bayes", basis="dct")
    in_basis = dct(matrix, norm="ortho").astype(np.float32)
    coefficients = [baselines.gamp(in_basis, y, baselines.clustered_prior) for y in windows]
    theirs = idct(coefficients, norm="ortho")
    ours = [decoder.decode(y).signal for y in windows]
    their_errors = np.linalg.norm(theirs - truths, axis=1)
    our_errors = np.linalg.norm(ours - truths, axis=1)
    return float(np.mean(20 * np.log10(their_errors / our_errors)))
