"""How much memory a config needs, worked out without loading Numba or building anything."""

from collections.abc import Mapping
from typing import NamedTuple

from receiver.config.schema import Config, Profile
from receiver.ranges import BATCH_MESSAGES
from receiver.recovery.methods import MAX_STORED_GRAM
from receiver.recovery.tables import keeps_tables
from receiver.sensing.interface import Sensing

# These were measured on x86-64, and rounded up.
_RUNTIME_BYTES = 190 << 20  # Python, NumPy, Numba and the kernels
_COMPILER_BYTES = 130 << 20  # At a first start, or a reload that brings a new method
_ARCHIVE_BYTES = 32 << 20
_UNREAD_BYTES = 32 << 20  # What ZeroMQ can take in before it is stopped
_CONNECTION_BYTES = 80 << 10  # Its buffers, and one read's worth of frames
_SENSOR_BYTES = 9000
_STAMPS_BYTES = 48 << 20  # Shared by all sensors, with a checkpoint's copy
_METRICS_SENSOR_BYTES = 7000  # While a page is made
_CODEBOOK_ENTRY_BYTES = 2.3  # The 16-bit columns, and the signs
# Without tables, what counts is the scratch memory of a decode or two.
_FAST_SAMPLE_BYTES = 700
_FAST_ROW_BYTES = 120
_KEPT_LADDER_BYTES = 5 << 20


class MemoryNeed(NamedTuple):
    """The memory that a daemon takes under one config, at the least and at the most."""

    idle_bytes: int
    full_bytes: int  # In a reload, with every limit reached, and a subscriber that does not read


def profile_bytes(profile: Profile, sensing: Sensing) -> int:
    length = sensing.signal_length
    method = profile.decoding
    size = 0
    entry_bytes = _CODEBOOK_ENTRY_BYTES
    if method.needs_tables(sensing.has_fast_transform):
        entry_bytes += method.kind.entry_bytes
    else:
        size += _FAST_SAMPLE_BYTES * length + _FAST_ROW_BYTES * sensing.measurements
        size += _KEPT_LADDER_BYTES if sensing.chooses_ladders else 0
    if keeps_tables(sensing, method):
        size += int(entry_bytes * sensing.measurements * length)
        size += 4 * length**2 if length <= MAX_STORED_GRAM and not sensing.folds else 0
    own_entries = sensing.own_entries
    return size + (0 if own_entries is None else own_entries.nbytes)


def memory_need(config: Config, sensings: Mapping[str, Sensing]) -> MemoryNeed:
    limits = config.limits
    profiles = sum(profile_bytes(config.profiles[name], each) for name, each in sensings.items())
    idle = _RUNTIME_BYTES + profiles
    # A reload builds new profiles beside the old, and reads a matrix file in double precision.
    matrix_files = [
        each.measurements * each.signal_length for each in sensings.values() if each.is_users_own
    ]
    reload = profiles + _COMPILER_BYTES + 8 * max(matrix_files, default=0)
    # A pool grows by half at a time, and a queued window holds both counters and samples.
    open_windows = 1.5 * max(limits.open_windows, limits.sensors)
    queued_windows = 4 * config.decoding.queue_windows + 2 * BATCH_MESSAGES
    window_count = open_windows + queued_windows + config.publish.queue_messages
    windows = window_count * max(map(_window_bytes, sensings.values()))
    # Ledgers keep the bits of as many incomplete windows as may be open, and a checkpoint a copy.
    most_rows = max(each.measurements for each in sensings.values())
    ledgers = max(limits.open_windows, limits.sensors) * (most_rows + 1000) + _STAMPS_BYTES
    sensors = limits.sensors * (_SENSOR_BYTES + (_METRICS_SENSOR_BYTES if config.metrics else 0))
    frames = (config.ingest.buffer_mib << 20) + _UNREAD_BYTES
    connections = limits.connections * _CONNECTION_BYTES
    archive = _ARCHIVE_BYTES if config.archive else 0
    return MemoryNeed(
        idle, int(idle + reload + windows + ledgers + sensors + frames + connections + archive)
    )


def _window_bytes(sensing: Sensing) -> int:
    """Its counters or its samples, three sets of its bits, and its Python objects."""
    return 4 * sensing.signal_length + 3 * sensing.measurements // 8 + 600
