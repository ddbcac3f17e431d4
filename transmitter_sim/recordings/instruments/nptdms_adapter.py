"""National Instruments' TDMS, with its scaling applied."""

import weakref
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager
from nptdms.reader import TdmsReader
from nptdms.scaling import get_scaling
from nptdms.types import TimeStamp
from numpy.typing import NDArray

from receiver.array_types import Floats
from receiver.errors import InputError
from receiver.files.formats import check_value_bytes
from transmitter_sim.recordings.axes import names_a_time
from transmitter_sim.recordings.contents import (
    Contents,
    Rate,
    ReadOptions,
    header_step_rate,
    preview_of,
)
from transmitter_sim.recordings.instruments.labview import CHANGING_STEP, marked_if_default

_QUIET = 100  # Above any level of logging; what matters is in the file's status.
_SCALE_PREFIX = "NI_Scale["
_NO_START = np.datetime64("1904-01-02")  # LabVIEW's clock is at zero a day before.


class _Setup(NamedTuple):
    """What a channel's properties say at one point in the file."""

    step: str  # Empty if there is none yet
    scale: str


class _SetupHistory(TdmsReader):  # type: ignore[misc]
    """Notes each setup under which a channel got values. The library keeps only the last."""

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self.setups: dict[str, set[_Setup]] = defaultdict(set)
        self._current: dict[str, _Setup] = {}
        self._counts: dict[str, int] = {}
        try:
            self.read_metadata()
        finally:
            self.close()

    def _update_object_properties(self, changed: Any, *others: Any) -> None:
        """The library calls this once for each segment."""
        super()._update_object_properties(changed, *others)
        for name in changed or ():
            self._current[name] = _setup_of(self.object_metadata[name].properties)
        for name, setup in self._current.items():
            count = self.object_metadata[name].num_values
            if count > self._counts.get(name, 0):
                self.setups[name].add(setup)
            self._counts[name] = count


def _setup_of(properties: dict[str, Any]) -> _Setup:
    step = properties.get("wf_increment")
    scale = [each for each in properties.items() if each[0].startswith(_SCALE_PREFIX)]
    return _Setup(f"{step:.5g}" if isinstance(step, int | float) else "", str(scale or ""))


def read(path: Path, _: ReadOptions) -> Contents:
    log_manager.set_level(_QUIET)
    file = TdmsFile.open(path)
    contents = Contents([])
    weakref.finalize(contents, file.close)  # A channel is read only once it is wanted.
    setups = _SetupHistory(path).setups
    if file.file_status.incomplete_final_segment:
        contents.warnings.append("the file is cut off, so only what came before the cut is read")
    for group in file.groups():
        has_times = any(map(_is_time, group.channels()))
        for channel in filter(len, group.channels()):
            is_scaled = _can_be_scaled(channel.properties, group.properties, file.properties)
            if not is_scaled or channel.dtype.kind in "biufM":
                _add(path, contents, channel, setups[channel.path], is_scaled, has_times)
    return contents


def _is_time(channel: Any) -> bool:
    return names_a_time(channel.name) or channel.data_type is TimeStamp


def _was_timed(properties: dict[str, Any]) -> bool:
    """A waveform from a clocked source has a start, and comes in blocks of several samples."""
    start = properties.get("wf_start_time")
    has_start = isinstance(start, np.datetime64) and start > _NO_START
    return bool(has_start and properties.get("wf_samples") != 1)


def _can_be_scaled(*levels: dict[str, Any]) -> bool:
    """For a scale that it does not know, the library would give counts without a word."""
    for properties in levels:
        if properties.get("NI_Scaling_Status") == "scaled":
            return True
        if _setup_of(properties).scale:
            try:
                return get_scaling(properties, {}, {}) is not None
            except (KeyError, ValueError):  # A coefficient is missing.
                return False
    return True


def _add(
    path: Path,
    contents: Contents,
    channel: Any,
    setups: set[_Setup],
    is_scaled: bool,
    has_times: bool,
) -> None:
    unit = str(channel.properties.get("unit_string", "")) if is_scaled else ""
    warnings = []
    if not is_scaled:
        warnings.append(f"the scale of {channel.name} is unknown, so its raw values are taken")
    elif len({each.scale for each in setups if each.scale}) > 1:
        warnings.append("the scale changes between segments, and the last is applied to all")
    is_clock = is_scaled and channel.dtype.kind == "M"
    rate = None if is_clock else _rate_of(channel.properties, setups, warnings)
    if has_times or not _was_timed(channel.properties):
        rate = marked_if_default(rate)
    values = partial(_values, path, channel, is_scaled)
    is_signal = rate is not None and not rate.is_placeholder  # Or it may be the others' time.
    contents.add_channel(
        (channel.name, unit, f"{channel.group_name}/{channel.name}"),
        values,
        read_preview=lambda: None if is_signal else _preview(values),
        is_clock=is_clock,
        rate=rate,
        warnings=warnings,
        length=len(channel),
        group=channel.group_name,
    )


def _rate_of(properties: dict[str, Any], setups: set[_Setup], warnings: list[str]) -> Rate | None:
    if len({each.step for each in setups if each.step}) > 1:
        warnings.append(CHANGING_STEP)
        return None
    if "wf_increment" not in properties:
        return None
    step = float(properties["wf_increment"])
    unit = str(properties.get("wf_xunit_string", ""))
    return header_step_rate(step, unit, warnings)


def _preview(values: Callable[[], NDArray[Any]]) -> Floats | None:
    try:
        return preview_of(values())
    except InputError:  # A channel that is over the limit stops only whoever chooses it.
        return None


def _values(path: Path, channel: Any, is_scaled: bool) -> NDArray[Any]:
    daqmx_types = channel.scaler_data_types
    stored_types = daqmx_types.values() if daqmx_types else [channel.data_type]
    check_value_bytes(path, len(channel) * sum(each.size for each in stored_types))
    values: NDArray[Any] = channel.read_data(scaled=is_scaled)
    if isinstance(values, dict):  # Raw DAQmx values come by the id of their scaler.
        (values,) = values.values()
    if values.dtype.kind == "M":
        return np.asarray((values - values[0]) / np.timedelta64(1, "s"))
    return values
