"""What both kinds of sweep do at each point: measure windows, and score a method on them."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

import receiver
from receiver.sensing.matrix import SeededMatrix
from transmitter_sim.channel import Channel, Faults
from transmitter_sim.sources import Floats

Row = dict[str, Any]

_PCM_RANGES = (0.5, 0.8, 1.2, 1.6, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0, 16.0)  # In RMS values


class Trials:
    """Unit-norm windows, [W, N], sent through one matrix and one channel."""

    def __init__(
        self, truths: Floats, measurements: int, flip_rate: float, seed: np.random.SeedSequence
    ) -> None:
        self._truths, self._flip_rate, self._seed = truths, flip_rate, seed
        self._matrix = SeededMatrix(measurements, truths.shape[1], int(seed.generate_state(1)[0]))
        analog = self._matrix.forward(truths.astype(np.float32))
        self._signs = np.where(self._channel().bits(analog), 1.0, -1.0)

    def score(self, **settings: Any) -> Row:
        decoder = receiver.Decoder(self._matrix, **settings)
        decoder.decode(self._signs[0])
        began = time.perf_counter()
        estimates = [decoder.decode(signs) for signs in self._signs]
        seconds = (time.perf_counter() - began) / len(estimates)
        errors = np.linalg.norm([each.signal for each in estimates] - self._truths, axis=1)
        predicted = np.array([each.predicted_error for each in estimates])
        found = [
            np.count_nonzero(truth[each.support]) / np.count_nonzero(truth)
            for each, truth in zip(estimates, self._truths, strict=True)
        ]
        return _summary(errors) | {
            "support_accuracy": float(np.mean(found)),
            "reported_flip_rate": float(np.mean([each.flip_rate for each in estimates])),
            "prediction_within_2x": float(
                np.mean((errors < 2 * predicted) & (predicted < 2 * errors))
            ),
            "no_signal": float(np.mean([each.status == "no_signal" for each in estimates])),
            "seconds": seconds,
        }

    def score_pcm(self) -> Row | None:
        """Uniform binary PCM in the same bits and channel, at whichever range serves it best."""
        windows, length = self._truths.shape
        depth = min(self._matrix.measurements // length, 24)
        if not depth:
            return None
        flipped = ~self._channel().bits(np.ones((windows, length * depth), np.float32))
        damage = flipped.reshape(windows, length, depth) @ (1 << np.arange(depth))
        by_range = []
        for reach in (
            np.abs(self._truths).max(axis=1, keepdims=True),
            *np.divide(_PCM_RANGES, np.sqrt(length)),
        ):
            step = 2 * reach / 2**depth
            codes = ((self._truths + reach) // step).clip(0, 2**depth - 1).astype(np.int64)
            by_range.append(
                np.linalg.norm(((codes ^ damage) + 0.5) * step - reach - self._truths, axis=1)
            )
        return _summary(min(by_range, key=lambda errors: float(errors.mean())))

    def _channel(self) -> Channel:
        return Channel(
            Faults(flip_rate=self._flip_rate), np.random.SeedSequence(self._seed.generate_state(4))
        )


def _summary(errors: NDArray[np.float64]) -> Row:
    snr_db = -20 * np.log10(max(float(np.median(errors)), 1e-9))
    return {"mean_error": float(errors.mean()), "median_snr_db": float(snr_db)}
