"""What goes wrong between a sensor's comparator and the receiver's socket.

Each kind of fault has a random stream of its own, so switching one on leaves the others alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Floats, Singles
from receiver.ranges import DESIGN_FLIP_RATE

Frames = NDArray[np.object_]
Quantiser = Callable[[Floats | Singles], NDArray[np.bool_]]


@dataclass(frozen=True)
class Faults:
    """How often each thing goes wrong on a simulated link."""

    analog_noise: float = 0.0  # Standard deviation, as a fraction of the measurements' own
    flip_rate: float = 0.0
    burst_rate: float = 0.0  # The fraction of bits that lie in a burst, and are inverted
    burst_bits: int = 32
    loss_rate: float = 0.0
    duplicate_rate: float = 0.0
    reorder_rate: float = 0.0
    reorder_depth: int = 16  # How many later frames may overtake one
    # Only a raw link has these. The rates are chances for each bit.
    slip_rate: float = 0.0
    inversion_rate: float = 0.0  # That the polarity turns, and stays so
    gap_bits: int = 0  # Of noise before a packet, on average


@dataclass
class Tally:
    """What a simulated channel has done to the bits and frames so far."""

    bits: int = 0
    flipped_bits: int = 0  # By any cause
    frames: int = 0
    lost_frames: int = 0
    duplicated_frames: int = 0
    delayed_frames: int = 0

    @property
    def sent_frames(self) -> int:
        return self.frames - self.lost_frames + self.duplicated_frames

    @property
    def flip_rate(self) -> float:
        return self.flipped_bits / max(self.bits, 1)


def design_flip_rate_for(flip_rate: float) -> float:
    """What a sensor should be told of a link whose flip rate is known."""
    return min(flip_rate, DESIGN_FLIP_RATE.high)


def _signs(analog: Floats | Singles) -> NDArray[np.bool_]:
    return analog >= 0


class Channel:
    """Applies seeded faults to a sensor's bits and frames."""

    def __init__(self, faults: Faults, seed: np.random.SeedSequence) -> None:
        self.faults = faults
        self.tally = Tally()
        streams = [np.random.Generator(np.random.SFC64(each)) for each in seed.spawn(6)]
        self._noise, self._flips, self._bursts, self._loss, self._copies, self._delays = streams
        self._position = 0  # How many frames have come to be reordered
        self._held: Frames = np.empty(0, object)
        self._held_until: Floats = np.empty(0)  # The position at which each is due

    def bits(self, analog: Floats | Singles, quantise: Quantiser = _signs) -> NDArray[np.bool_]:
        """The comparator's output for [B, M] measurements, after noise and flips."""
        faults = self.faults
        windows, rows = analog.shape
        clean = quantise(analog)
        bits = clean.copy()
        if faults.analog_noise:
            noise = faults.analog_noise * self._noise.standard_normal(analog.shape, np.float32)
            bits = quantise(analog + noise)
        if faults.flip_rate:
            bits ^= _chance(self._flips, windows, rows, faults.flip_rate)
        if faults.burst_rate:
            bits ^= self._in_bursts(windows, rows)
        self.tally.bits += bits.size
        self.tally.flipped_bits += int(np.count_nonzero(bits ^ clean))
        return bits

    def carry(self, frames: Frames) -> Frames:
        """The frames that come out as these go in. Delayed ones follow later, or from `flush`."""
        faults = self.faults
        tally = self.tally
        tally.frames += frames.size
        if faults.loss_rate:
            kept = self._loss.random(frames.size) >= faults.loss_rate
            tally.lost_frames += frames.size - int(kept.sum())
            frames = frames[kept]
        if faults.duplicate_rate:
            twice = self._copies.random(frames.size) < faults.duplicate_rate
            tally.duplicated_frames += int(twice.sum())
            frames = frames.repeat(np.where(twice, 2, 1))
        return self._reorder(frames) if faults.reorder_rate else frames

    def flush(self) -> Frames:
        held = self._held
        self._held = self._held[:0]
        self._held_until = self._held_until[:0]
        return held

    def _in_bursts(self, windows: int, rows: int) -> NDArray[np.bool_]:
        length = self.faults.burst_bits
        # A row is clear only if none of the `length` places before it starts a burst.
        chance = 1 - math.pow(1 - self.faults.burst_rate, 1 / length)
        starts = _chance(self._bursts, windows, rows + length, chance)
        begun = starts.cumsum(axis=1, dtype=np.int32)
        return begun[:, length:] > begun[:, :-length]

    def _reorder(self, frames: Frames) -> Frames:
        chosen, distance = self._delays.random((frames.size, 2)).T
        delayed = chosen < self.faults.reorder_rate
        self.tally.delayed_frames += int(delayed.sum())
        delays = np.where(delayed, 1 + distance * self.faults.reorder_depth, 0)
        due: Floats = delays + (self._position + np.arange(frames.size))
        self._position += frames.size

        due = np.concatenate([self._held_until, due])
        frames = np.concatenate([self._held, frames])
        order = np.argsort(due, kind="stable")
        ready, waiting = np.split(order, [np.count_nonzero(due < self._position)])
        self._held = frames[waiting]
        self._held_until = due[waiting]
        return frames[ready]


def _chance(
    rng: np.random.Generator, rows: int, columns: int, probability: float
) -> NDArray[np.bool_]:
    # Raw words are several times faster than floats, and this is the simulator's largest draw.
    pairs = math.ceil(columns / 2)  # A raw word has 64 bits, and serves two columns.
    words = rng.bit_generator.random_raw((rows, pairs)).view(np.uint32)
    highest = max(round(probability * 2**32) - 1, 0)  # NumPy 2.0 crashes on a bound past 32 bits.
    return np.asarray(words[:, :columns] <= highest)
