"""How much memory a config needs, worked out without loading Numba or building anything."""

from collections.abc import Mapping
from typing import NamedTuple

from receiver.config.schema import Config, Profile
from receiver.recovery.methods import MAX_STORED_GRAM
from receiver.recovery.tables import keeps_tables
from receiver.sensing.interface import Sensing

_RUNTIME_BYTES = 175 << 20  # Python, NumPy, Numba and the kernels, as measured on x86-64
_SENSOR_BYTES = 3000
_CODEBOOK_ENTRY_BYTES = 2.3  # The 16-bit columns, and the signs
# Without tables, what counts is the scratch memory of a decode or two.
_FAST_SAMPLE_BYTES = 700
_FAST_ROW_BYTES = 120


class MemoryNeed(NamedTuple):
    idle_bytes: int
    full_bytes: int  # With every limit reached, and one subscriber that does not read


def profile_bytes(profile: Profile, sensing: Sensing) -> int:
    length = sensing.signal_length
    method = profile.decoding
    size = 0
    entry_bytes = _CODEBOOK_ENTRY_BYTES
    if method.needs_tables(sensing.has_fast_transform):
        entry_bytes += method.kind.entry_bytes
    else:
        size += _FAST_SAMPLE_BYTES * length + _FAST_ROW_BYTES * sensing.measurements
    if keeps_tables(sensing, method):
        size += int(entry_bytes * sensing.measurements * length)
        size += 4 * length**2 if length <= MAX_STORED_GRAM and not sensing.folds else 0
    own_entries = sensing.own_entries
    return size + (0 if own_entries is None else own_entries.nbytes)


def memory_need(config: Config, sensings: Mapping[str, Sensing]) -> MemoryNeed:
    limits = config.limits
    profiles = sum(profile_bytes(config.profiles[name], each) for name, each in sensings.items())
    idle = _RUNTIME_BYTES + profiles
    window = max(map(_window_bytes, sensings.values()))
    # A pool grows by half at a time, and a queued window holds both counters and samples.
    windows = 1.5 * max(limits.open_windows, limits.sensors) + 4 * config.decoding.queue_windows
    extra = window * (windows + config.publish.queue_messages) + _SENSOR_BYTES * limits.sensors
    return MemoryNeed(idle, idle + int(extra))


def _window_bytes(sensing: Sensing) -> int:
    """Its counters or its samples, three sets of its bits, and its Python objects."""
    return 4 * sensing.signal_length + 3 * sensing.measurements // 8 + 600
