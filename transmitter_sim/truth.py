"""The file of `send --truth`: the windows that were measured."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from receiver.files.output import replacing
from transmitter_sim.fleet import WindowBatch
from transmitter_sim.scenario import Scenario


class Truth:
    """An NPY file of the windows that were sent: sensors x W x N, or with one sensor W x N."""

    def __init__(self, path: Path, scenario: Scenario) -> None:
        sensors = len(scenario.fleet.sensors)
        shape = (sensors, scenario.windows, scenario.profile.signal_length)
        self._path = path
        self._saved = np.lib.format.open_memmap(
            path, "w+", float, shape if sensors > 1 else shape[1:]
        )
        self._windows = self._saved.reshape(shape)
        self._count = 0

    def add(self, batch: WindowBatch) -> None:
        self._windows[batch.sensors, batch.windows] = batch.samples
        self._count += batch.windows.size

    def trim(self) -> None:
        """To the windows that every sensor has sent."""
        sensors, planned, _ = self._windows.shape
        if self._count < sensors * planned:
            self._path.unlink()  # It stays readable while it is mapped.
            with self._path.open("wb") as file:
                np.save(file, self._saved[..., : self._count // sensors, :])


@contextlib.contextmanager
def truth_file(
    path: Path | None, scenario: Scenario, *inputs: Path | None
) -> Iterator[Truth | None]:
    if path is None:
        yield None
        return
    with replacing(path, *inputs) as scratch:
        truth = Truth(scratch, scenario)
        yield truth
        truth.trim()
