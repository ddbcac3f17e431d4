"""Whether a signal's weak spectral lines keep their level, which its SNR does not show.

A decoder shrinks what it cannot tell from noise. So a line near the error floor comes back low,
although the waveform as a whole may look right.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter

from receiver.array_types import Floats

_LINE_BINS = 5  # A line spreads over about this many under a Hann window.
_BACKGROUND_BINS = 41
_PROMINENCE = 10.0  # In power, over the background


def worst_line_loss_db(truths: Floats, recovered: Floats, depth_db: float) -> float:
    """The most that any line falls, of those within `depth_db` of the strongest. Both: [W, N]."""
    sent = _spectra(truths)
    power = np.mean(np.abs(sent) ** 2, axis=0)
    kept = np.mean((_spectra(recovered) * sent.conj()).real, axis=0)
    is_peak = power == maximum_filter1d(power, _LINE_BINS)
    stands_out = power > _PROMINENCE * median_filter(power, _BACKGROUND_BINS)
    is_strong = power > power.max() * 10 ** (-depth_db / 10)
    lines = is_peak & stands_out & is_strong
    least_gain = np.min(kept[lines] / power[lines], initial=1.0)
    return float(20 * np.log10(1 / max(least_gain, 1e-3)))


def _spectra(windows: Floats) -> NDArray[np.complex128]:
    return np.fft.rfft(windows * np.hanning(windows.shape[1]))
