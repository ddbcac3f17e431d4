"""`folds: auto`, beside fixed folds and a sensor that compresses; and the seams between windows.

Each SNR is a mean over 60 windows and three matrices. The sensor that compresses sends a quantised
DCT, in the 1333 bits that a rate-1/3 code leaves of 4000, or on a clean link in all 4000. Both are
estimates: they count an ideal entropy coder's bits, and take the code to correct everything.

The ladders and the choice of one were fitted to synthetic signals and to the recordings of
docs/accuracy.md, mostly on other stretches than these.

Seams are measured as the excess kurtosis of the band from 0.4 to 0.9 of the Nyquist frequency.
Joining hardly changes the error as a whole.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfiltfilt
from scipy.stats import kurtosis

import receiver
from benchmarks import baselines
from benchmarks.folding import decoded, is_honest, mean_snr_db
from benchmarks.timing import FLIP_RATE, M, N, real_signals, real_windows
from receiver.protocol.encoder import normalise

_CODE_RATE = 1 / 3  # What an LDPC code needs at 10% flips, in blocks of this size
_SEEDS = range(1, 4)
_WINDOWS = 60


def run(recording: Path | None) -> Iterator[str]:
    truths = np.array(real_signals(recording, _WINDOWS))
    for design, flip_rates in (
        (FLIP_RATE, (0, 0.05, 0.1, 0.15, 0.2)),
        (0.2, (0.1, 0.2)),
        (0, (0,)),
    ):
        for flip_rate in flip_rates:
            snr_db, honest = _figures("auto", design, truths, flip_rate)
            yield (
                f"auto for {design:.0%}, at {flip_rate:.0%} flips: {snr_db:.1f} dB; "
                f"predicted within 2x {honest:.0%}"
            )
    fixed = [_figures(folds, FLIP_RATE, truths, FLIP_RATE)[0] for folds in range(8)]
    yield f"two folds {fixed[2]:.1f} dB; the best, {np.argmax(fixed)} folds, {max(fixed):.1f} dB"
    for name, bits in (("coded for 10% flips", int(_CODE_RATE * M)), ("for a clean link", M)):
        coded = [baselines.transform_codec(x, bits) for x in truths]
        yield f"compressed, {name}: {mean_snr_db(np.array(coded), truths):.1f} dB"
    yield _seams(real_windows(recording, _WINDOWS))


def _figures(
    folds: int | str, design: float, truths: np.ndarray, flip_rate: float
) -> tuple[float, float]:
    """The mean SNR over a few matrices, and the share of honest predictions."""
    estimates = []
    for seed in _SEEDS:
        estimates += decoded(receiver.Hadamard(M, N, seed, folds, design), truths, flip_rate, seed)
    repeated = np.tile(truths, (len(_SEEDS), 1))
    signals = np.array([each.signal for each in estimates])
    return mean_snr_db(signals, repeated), float(is_honest(estimates, repeated).mean())


def _seams(truths: np.ndarray) -> str:
    unit, means, norms = normalise(truths)
    estimates = decoded(receiver.Hadamard(M, N, 1, "auto"), unit, FLIP_RATE)
    windows = means[:, None] + norms[:, None] * [each.signal for each in estimates]
    joined = receiver.join(windows, [each.predicted_error for each in estimates])
    band = butter(8, [0.4, 0.9], "band", output="sos")
    true, before, after = (
        kurtosis(sosfiltfilt(band, each.ravel())[200:-200]) for each in (truths, windows, joined)
    )
    gain_db = 20 * np.log10(
        np.linalg.norm(windows - truths) / np.linalg.norm(joined - truths.ravel())
    )
    return (
        f"excess kurtosis of the upper band: {true:.0f} as sent, {before:.0f} as published, "
        f"{after:.0f} joined, which gains {gain_db:.2f} dB"
    )
