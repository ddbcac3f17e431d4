"""National Instruments' TDMS, with its scaling applied."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from receiver.files.formats import check_value_bytes
from transmitter_sim.recordings.contents import Column, Contents, ReadOptions, preview_of

_QUIET = 100  # Above any level of logging; what matters is in the file's status.


def read(path: Path, _: ReadOptions) -> Contents:
    check_value_bytes(path, path.stat().st_size)
    log_manager.set_level(_QUIET)
    file = TdmsFile.read(path)
    contents = Contents([])
    if file.file_status.incomplete_final_segment:
        contents.warnings.append("the file is cut off, so only what came before the cut is read")
    for group in file.groups():
        for channel in group.channels():
            if len(channel) and channel.dtype.kind in "biufM":
                _add(contents, group.name, channel)
    return contents


def _add(contents: Contents, group: str, channel: Any) -> None:
    names = (channel.name, channel.properties.get("unit_string", ""), f"{group}/{channel.name}")
    is_clock = channel.dtype.kind == "M"
    if not is_clock and (step_s := channel.properties.get("wf_increment")):
        contents.add_channel(names, partial(channel.__getitem__, slice(None)), 1 / step_s)
        return
    # With no rate of its own, it may be the others' time.
    values = (channel[:] - channel[0]) / np.timedelta64(1, "s") if is_clock else channel[:]
    preview = preview_of(values)
    number = len(contents.columns) + 1
    contents.columns.append(Column(number, names, lambda: values, preview, is_clock, "channel"))
