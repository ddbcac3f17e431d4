"""Simulated sensors: their windows, measured, framed and passed through the channel."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.protocol.encoder import new_boot
from receiver.protocol.frame import make_frames
from receiver.ranges import DEFAULT_FRAME_BITS
from transmitter_sim.channel import Channel, Frames
from transmitter_sim.sources import Floats, Measured, Source

_BATCH_BITS = 1 << 20


class Batch(NamedTuple):
    sensors: NDArray[np.int64]  # [B], as positions in the fleet
    windows: NDArray[np.int64]  # [B], counted across reboots
    samples: Floats  # [B, N]
    frames: Frames  # As they leave the channel
    progress: float = 0.0  # Where it begins, in windows; a large fleet's turns are spread evenly.


@dataclass
class Fleet:
    source: Source
    channel: Channel
    fingerprint: int
    measurements: int
    sensors: range
    frame_bits: int = DEFAULT_FRAME_BITS
    reboot_every: int | None = None
    distinct: int | None = None  # Measure only so many windows, then send their bits again.

    def __post_init__(self) -> None:
        self.first_boot = new_boot()
        self._stock: tuple[Measured, NDArray[np.bool_]] | None = None

    def transmit(self, windows: int, one_at_a_time: bool = False) -> Iterator[Batch]:
        """Window by window; within one, the sensors' frames take turns, as on a shared link."""
        rows = max(_BATCH_BITS // self.measurements, 1)
        step = 1 if one_at_a_time else max(rows // len(self.sensors), 1)
        for first in range(0, windows, step):
            for start in range(0, len(self.sensors), rows):
                group = np.arange(start, min(start + rows, len(self.sensors)))
                yield self._batch(np.arange(first, min(first + step, windows)), group)
        nothing = np.empty(0, np.int64)
        yield Batch(nothing, nothing, np.empty((0, 1)), self.channel.flush())

    def _batch(self, numbers: NDArray[np.int64], group: NDArray[np.int64]) -> Batch:
        windows, sensors = numbers.repeat(group.size), np.tile(group, numbers.size)
        samples, bits, scale = self._measure(windows, sensors)
        reboots, since_boot = np.divmod(windows, self.reboot_every or 1 << 32)
        frames = make_frames(
            bits,
            self.frame_bits,
            sensor=self.sensors.start + sensors,
            boot=(self.first_boot + reboots) % (1 << 32),
            window=since_boot,
            fingerprint=self.fingerprint,
            capture_us=time.time_ns() // 1000,
            **scale,
        )
        in_turn = frames.reshape(numbers.size, group.size, -1).swapaxes(1, 2).ravel()
        progress = float(numbers[0] + group[0] / len(self.sensors))
        return Batch(sensors, windows, samples, self.channel.carry(in_turn), progress)

    def _measure(
        self, windows: NDArray[np.int64], sensors: NDArray[np.int64]
    ) -> tuple[Floats, NDArray[np.bool_], dict[str, Floats]]:
        if not self.distinct:
            measured = self.source.measure(windows)
            return measured.samples, self.channel.bits(measured.analog), measured.scale
        if self._stock is None:
            measured = self.source.measure(np.arange(self.distinct))
            self._stock = measured, self.channel.bits(measured.analog)
        (samples, _, scale), bits = self._stock
        rows = (windows + sensors) % self.distinct
        return samples[rows], bits[rows], {name: values[rows] for name, values in scale.items()}
