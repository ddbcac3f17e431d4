"""What both kinds of sweep do at each point: measure windows, and score a method on them."""

import time
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import receiver
from receiver.array_types import Floats
from receiver.sensing.hadamard import Hadamard
from receiver.sensing.interface import Sensing
from receiver.sensing.matrix import SeededMatrix
from transmitter_sim.channel import Channel, Faults, design_flip_rate_for
from transmitter_sim.sweep.lines import worst_line_loss_db

Row = dict[str, Any]

_PCM_RANGES = (0.5, 0.8, 1.2, 1.6, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0, 16.0)  # In RMS values
_MAX_PCM_DEPTH = 24


class Trials:
    """Unit-norm windows, [W, N], sent through one matrix and one channel."""

    def __init__(
        self,
        truths: Floats,
        measurements: int,
        flip_rate: float,
        seed: np.random.SeedSequence,
        folds: int | str | None = None,
    ) -> None:
        """The matrix is a Hadamard one if `folds` is given, and otherwise Gaussian."""
        self._truths = truths
        self._flip_rate = flip_rate
        self._seed = seed
        matrix_seed = int(seed.generate_state(1)[0])
        settings = (measurements, truths.shape[1], matrix_seed)
        self.sensing: Sensing = SeededMatrix(*settings)
        if folds is not None:
            self.sensing = Hadamard(*settings, folds, design_flip_rate_for(flip_rate))
        quantise = partial(self.sensing.quantise, numbers=self.sensing.choose_ladders(truths))
        bits = self._channel().bits(self.sensing.sensed(truths), quantise)
        self._signs = np.where(bits, 1.0, -1.0)

    def score(self, line_depth_db: float | None = None, **settings: Any) -> Row:
        decoder = receiver.Decoder(self.sensing, **settings)
        decoder.decode(self._signs[0])  # To warm up, outside the timing
        began = time.perf_counter()
        estimates = [decoder.decode(signs) for signs in self._signs]
        seconds = (time.perf_counter() - began) / len(estimates)
        recovered = np.array([each.signal for each in estimates])
        errors = np.linalg.norm(recovered - self._truths, axis=1)
        predicted = np.array([each.predicted_error for each in estimates])
        within_2x = (errors < 2 * predicted) & (predicted < 2 * errors)
        found = [
            np.count_nonzero(truth[each.support]) / np.count_nonzero(truth)
            for each, truth in zip(estimates, self._truths, strict=True)
        ]
        row = _summary(errors) | {
            "support_accuracy": float(np.mean(found)),
            "reported_flip_rate": float(np.mean([each.flip_rate for each in estimates])),
            "prediction_within_2x": float(np.mean(within_2x)),
            "no_signal": float(np.mean([each.status == "no_signal" for each in estimates])),
            "seconds": seconds,
        }
        if line_depth_db is not None:
            row["line_loss_db"] = worst_line_loss_db(self._truths, recovered, line_depth_db)
        return row

    def score_pcm(self) -> Row | None:
        """Uniform binary PCM in the same bits and channel, at whichever range serves it best."""
        windows, length = self._truths.shape
        depth = min(self.sensing.measurements // length, _MAX_PCM_DEPTH)
        if not depth:
            return None
        flipped = ~self._channel().bits(np.ones((windows, length * depth), np.float32))
        flip_masks = flipped.reshape(windows, length, depth) @ (1 << np.arange(depth))
        own_peaks = np.abs(self._truths).max(axis=1, keepdims=True)
        reaches = [own_peaks, *np.divide(_PCM_RANGES, np.sqrt(length))]
        by_range = [self._pcm_errors(depth, reach, flip_masks) for reach in reaches]
        return _summary(min(by_range, key=lambda errors: float(errors.mean())))

    def _pcm_errors(self, depth: int, reach: Floats, flip_masks: NDArray[np.int64]) -> Floats:
        """Each window's error, with codes of `depth` bits that span -`reach` to `reach`."""
        step = 2 * reach / 2**depth
        codes = ((self._truths + reach) // step).clip(0, 2**depth - 1).astype(np.int64)
        recovered = ((codes ^ flip_masks) + 0.5) * step - reach
        return np.asarray(np.linalg.norm(recovered - self._truths, axis=1))

    def _channel(self) -> Channel:
        """A fresh one, with the same flips each time."""
        seed = np.random.SeedSequence(self._seed.generate_state(4))
        return Channel(Faults(flip_rate=self._flip_rate), seed)


def _summary(errors: Floats) -> Row:
    snr_db = -20 * np.log10(max(float(np.median(errors)), 1e-9))
    return {"mean_error": float(errors.mean()), "median_snr_db": float(snr_db)}
