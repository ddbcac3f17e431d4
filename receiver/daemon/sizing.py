"""How much memory a config needs, worked out without loading Numba or building anything."""

from typing import NamedTuple

from receiver.config.schema import Config, Profile
from receiver.recovery.method import MAX_STORED_GRAM

_RUNTIME_BYTES = 175 << 20  # Python, NumPy, Numba and the kernels, as measured on x86-64
_SENSOR_BYTES = 3000


class MemoryNeed(NamedTuple):
    idle_bytes: int
    full_bytes: int  # With every limit reached, and one subscriber that does not read


def profile_bytes(profile: Profile) -> int:
    # Bytes an entry: 16-bit columns and the signs, then the method's own copies.
    entry = 2.3 + {"history": 0, "bayes": 2}.get(profile.method, 4) + 4 * bool(profile.matrix_file)
    gram = 4 * profile.signal_length**2 if profile.signal_length <= MAX_STORED_GRAM else 0
    return int(entry * profile.measurements * profile.signal_length) + gram


def memory_need(config: Config) -> MemoryNeed:
    profiles, limits = config.profiles.values(), config.limits
    window = max(4 * each.signal_length + 3 * each.measurements // 8 + 600 for each in profiles)
    idle = _RUNTIME_BYTES + sum(map(profile_bytes, profiles))
    # A pool grows by half at a time, and a queued window holds both counters and samples.
    windows = 1.5 * max(limits.open_windows, limits.sensors) + 4 * config.decoding.queue_windows
    extra = window * (windows + config.publish.queue_messages) + _SENSOR_BYTES * limits.sensors
    return MemoryNeed(idle, idle + int(extra))
