"""What goes wrong between a sensor's comparator and the receiver's socket.

Each kind of fault has a random stream of its own, so switching one on leaves the others alone.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Frames = NDArray[np.object_]


@dataclass(frozen=True)
class Faults:
    analog_noise: float = 0.0  # Standard deviation, as a fraction of the measurements' own
    flip_rate: float = 0.0
    burst_rate: float = 0.0  # The fraction of bits that lie in a burst, and are inverted
    burst_bits: int = 32
    loss_rate: float = 0.0
    duplicate_rate: float = 0.0
    reorder_rate: float = 0.0
    reorder_depth: int = 16  # How many later frames may overtake one


@dataclass
class Tally:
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


class Channel:
    def __init__(self, faults: Faults, seed: np.random.SeedSequence) -> None:
        self.faults, self.tally = faults, Tally()
        streams = [np.random.Generator(np.random.SFC64(each)) for each in seed.spawn(6)]
        self._noise, self._flips, self._bursts, self._loss, self._copies, self._delays = streams
        self._position = 0
        self._held: Frames = np.empty(0, object)
        self._held_until = np.empty(0)

    def bits(self, analog: NDArray[np.float32]) -> NDArray[np.bool_]:
        """The comparator's output for [B, M] measurements, after noise and flips."""
        faults, clean = self.faults, analog >= 0
        bits = clean.copy()
        if faults.analog_noise:
            bits = (
                analog + faults.analog_noise * self._noise.standard_normal(analog.shape, np.float32)
                >= 0
            )
        if faults.flip_rate:
            bits ^= _chance(self._flips, len(bits), bits.shape[1], faults.flip_rate)
        if faults.burst_rate:
            bits ^= self._in_bursts(*bits.shape)
        self.tally.bits += bits.size
        self.tally.flipped_bits += int(np.count_nonzero(bits ^ clean))
        return bits

    def carry(self, frames: Frames) -> Frames:
        """The frames that come out as these go in. Delayed ones follow later, or from `flush`."""
        faults, tally = self.faults, self.tally
        tally.frames += frames.size
        if faults.loss_rate:
            kept = self._loss.random(frames.size) >= faults.loss_rate
            tally.lost_frames += frames.size - int(kept.sum())
            frames = frames[kept]
        if faults.duplicate_rate:
            twice = self._copies.random(frames.size) < faults.duplicate_rate
            tally.duplicated_frames += int(twice.sum())
            frames = frames.repeat(1 + twice)
        return self._reorder(frames) if faults.reorder_rate else frames

    def flush(self) -> Frames:
        held, self._held, self._held_until = self._held, self._held[:0], self._held_until[:0]
        return held

    def _in_bursts(self, windows: int, rows: int) -> NDArray[np.bool_]:
        length = self.faults.burst_bits
        # A row is clear only if none of the `length` places before it starts a burst.
        chance = 1 - math.pow(1 - self.faults.burst_rate, 1 / length)
        begun = _chance(self._bursts, windows, rows + length, chance).cumsum(axis=1, dtype=np.int32)
        return begun[:, length:] > begun[:, :-length]

    def _reorder(self, frames: Frames) -> Frames:
        chosen, distance = self._delays.random((frames.size, 2)).T
        delayed = chosen < self.faults.reorder_rate
        self.tally.delayed_frames += int(delayed.sum())
        due = (
            self._position
            + np.arange(frames.size)
            + delayed * (1 + distance * self.faults.reorder_depth)
        )
        self._position += frames.size
        due, frames = np.concatenate([self._held_until, due]), np.concatenate([self._held, frames])
        order = np.argsort(due, kind="stable")
        ready, waiting = np.split(order, [np.count_nonzero(due < self._position)])
        self._held, self._held_until = frames[waiting], due[waiting]
        return frames[ready]


def _chance(
    rng: np.random.Generator, rows: int, columns: int, probability: float
) -> NDArray[np.bool_]:
    # Raw words are several times faster than floats, and this is the simulator's largest draw.
    words = rng.bit_generator.random_raw((rows, -(-columns // 2))).view(np.uint32)
    return np.asarray(words[:, :columns] < round(probability * 2**32))
