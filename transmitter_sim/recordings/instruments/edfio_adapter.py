"""EDF, EDF+ and BDF, in physical units."""

import warnings
from functools import partial
from pathlib import Path

import edfio

from receiver.files.formats import check_value_bytes
from transmitter_sim.recordings.contents import Contents, ReadOptions


def read(path: Path, _: ReadOptions) -> Contents:
    check_value_bytes(path, path.stat().st_size)
    with path.open("rb") as file:
        is_bdf = file.read(1) == b"\xff"
    with warnings.catch_warnings(record=True, action="always") as caught:
        recording = edfio.read_bdf(path) if is_bdf else edfio.read_edf(path)
    contents = Contents([], warnings=[str(each.message) for each in caught])
    if not recording.is_continuous:
        contents.warnings.append("the recording has gaps, across which the samples are joined")
    for signal in recording.signals:
        names = (signal.label, signal.physical_dimension)
        contents.add_channel(names, partial(getattr, signal, "data"), signal.sampling_frequency)
    return contents
