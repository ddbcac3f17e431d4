"""Every config key, with its type, range and default."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, replace
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

from receiver.config import scalars
from receiver.config.scalars import Address
from receiver.errors import ConfigError, shown
from receiver.machine import usable_cores
from receiver.ranges import (
    ALPHA_TERM,
    DEFAULT_DESIGN_FLIP_RATE,
    DESIGN_FLIP_RATE,
    FOLDS,
    FRACTION,
    SAMPLE_RATE_HZ,
    SIDE,
    U32,
    Range,
)
from receiver.recovery.methods import FALLBACK, METHODS, Method

Key = tuple[str, ...]

MAX_PROFILES = 64
GAUSSIAN = "gaussian"
HADAMARD = "hadamard"

_COUNT = Range(1, 1_000_000)  # Of messages, windows or sensors
_SILENCE_S = Range(0.01, 1e8)
_NO_SECTIONS: Mapping[Any, Any] = MappingProxyType({})


def scalar(convert: Callable[[str], Any], default: Any = MISSING) -> Any:
    """`Path` as the converter means a path, relative to the config file."""
    return field(default=default, metadata={"scalar": convert})


def number(allowed: Range[Any], default: Any = MISSING) -> Any:
    return scalar(partial(scalars.number_in, allowed), default)


def scalar_list(convert: Callable[[str], Any]) -> Any:
    return field(default=None, metadata={"list": convert})


def section(kind: type, optional: bool = False) -> Any:
    return field(default=None if optional else kind(), metadata={"section": kind})


def sections_by_id(kind: type) -> Any:
    """Each key is a sensor id, or a span of them. None if the file has no such section."""
    return field(default=None, metadata={"by_id": kind})


def named_sections(kind: type) -> Any:
    return field(default_factory=lambda: _NO_SECTIONS, metadata={"named": kind})


@dataclass(frozen=True)
class Ingest:
    """The `ingest` section: the socket that sensors send frames to."""

    bind: str = scalar(scalars.endpoint, "tcp://127.0.0.1:5550")
    allow_unauthenticated: bool = scalar(scalars.boolean, False)
    queue_messages: int = number(_COUNT, 256)  # Of one sensor, that may wait ahead of the others
    buffer_mib: int = number(Range(1, 1 << 16), 32)


@dataclass(frozen=True)
class Publish:
    """The `publish` section: the socket that subscribers take results from."""

    bind: str = scalar(scalars.endpoint, "tcp://127.0.0.1:5551")
    allow_unauthenticated: bool = scalar(scalars.boolean, False)
    queue_messages: int = number(_COUNT, 8192)  # For each subscriber


@dataclass(frozen=True)
class Profile:
    """An entry under `profiles`: a matrix, and how its windows are decoded."""

    signal_length: int = number(SIDE)
    measurements: int = number(SIDE)
    matrix_seed: int | None = number(U32, None)
    matrix_file: Path | None = scalar(Path, None)
    matrix_name: str | None = scalar(str, None)
    matrix: str = scalar(scalars.one_of(GAUSSIAN, HADAMARD), GAUSSIAN)
    folds: int | str = scalar(partial(scalars.number_or_auto, FOLDS), 0)
    design_flip_rate: float = number(DESIGN_FLIP_RATE, DEFAULT_DESIGN_FLIP_RATE)
    least_snr_db: float = number(Range(-10.0, 200.0), 5.0)
    basis: str = scalar(str.lower, "identity")
    method: str = scalar(scalars.one_of(*METHODS), "history")
    sparsity: int | str | None = scalar(partial(scalars.number_or_auto, SIDE), None)
    alpha: float | None = scalar(scalars.alpha, None)
    alpha0: float = number(ALPHA_TERM, Method.alpha0)
    tau: float = number(ALPHA_TERM, Method.tau)
    deadline_s: float = number(Range(0.01, 86400.0), 2.0)
    min_received_fraction: float = number(FRACTION, 0.25)
    sample_rate_hz: float | None = number(SAMPLE_RATE_HZ, None)

    @property
    def decoding(self) -> Method:
        method = Method(self.method, self.sparsity, self.alpha, self.alpha0, self.tau)
        return method.with_default_sparsity()

    @property
    def solver(self) -> str:
        return self.decoding.solver(has_fast_transform=self.matrix == HADAMARD)


@dataclass(frozen=True)
class Decoding:
    """The `decoding` section: the worker threads, and when windows fall back to HISTORY."""

    workers: int = number(Range(1, 256), min(usable_cores(), 8))
    queue_windows: int = number(_COUNT, 2048)
    max_wait_s: float = number(Range(0.001, 86400.0), 5.0)


@dataclass(frozen=True)
class Limits:
    """The `limits` section, which bounds the daemon's memory."""

    frame_bytes: int = number(Range(1024, 1 << 16), 16384)
    sensors: int = number(_COUNT, 10_000)
    connections: int = number(_COUNT, 5120)
    open_windows: int = number(_COUNT, 16384)
    open_windows_per_sensor: int = number(_COUNT, 1024)
    silence_s: float = number(_SILENCE_S, 60.0)


@dataclass(frozen=True)
class SensorSettings:
    """An entry under `sensors`: what the user says of one sensor."""

    name: str | None = scalar(scalars.label, None)
    unit: str | None = scalar(scalars.label, None)
    expected: bool = scalar(scalars.boolean, True)
    silence_s: float | None = number(_SILENCE_S, None)  # In place of the one under `limits`
    scale: float = scalar(scalars.scale, 1.0)  # One count, in the unit


@dataclass(frozen=True)
class Archive:
    """The `archive` section: where windows' bits are kept, and for how long."""

    path: Path = scalar(Path)
    max_size_mib: int = number(Range(1, 1 << 24), 1024)
    max_age_days: float | None = number(Range(1e-5, 36500.0), None)
    synchronous: str = scalar(scalars.one_of("normal", "full"), "normal")

    def with_caps_of(self, other: "Archive") -> "Archive":
        """A reload can change these, and nothing else."""
        return replace(self, max_size_mib=other.max_size_mib, max_age_days=other.max_age_days)


@dataclass(frozen=True)
class Metrics:
    """The `metrics` section: where Prometheus can scrape."""

    bind: Address = scalar(scalars.address)
    allow_unauthenticated: bool = scalar(scalars.boolean, False)


@dataclass(frozen=True)
class Sender:
    """An entry under `security.senders`: a key, and the sensors that it may speak for."""

    public_key_file: Path = scalar(Path)
    sensors: tuple[range, ...] | None = scalar_list(scalars.id_range)


@dataclass(frozen=True)
class Subscriber:
    """An entry under `security.subscribers`: a key that may take results."""

    public_key_file: Path = scalar(Path)


@dataclass(frozen=True)
class Security:
    """The `security` section: the receiver's CURVE key, and its clients' keys."""

    secret_key_file: Path = scalar(Path)
    senders: Mapping[str, Sender] = named_sections(Sender)
    subscribers: Mapping[str, Subscriber] = named_sections(Subscriber)


@dataclass(frozen=True)
class Origin:
    """Where each key stands in the config file, so that a later fault can still name its line."""

    path: Path
    lines: Mapping[Key, int]

    def error(self, key: Key, problem: object) -> ConfigError:
        place = f"{self.path}:{self._line_of(key)}"
        if not key:
            return ConfigError(f"{place}: {problem}")
        name = ".".join(part if part.isprintable() else shown(part) for part in key)
        return ConfigError(f"{place}: {name[:200]}: {problem}")

    def _line_of(self, key: Key) -> int:
        """A key that the file lacks is placed at the nearest section that should hold it."""
        while key and key not in self.lines:
            key = key[:-1]
        return self.lines.get(key, 1)


@dataclass(frozen=True)
class Config:
    """A whole config file, validated."""

    origin: Origin = field(compare=False, repr=False)
    ingest: Ingest = section(Ingest)
    publish: Publish = section(Publish)
    profiles: Mapping[str, Profile] = named_sections(Profile)
    sensors: Mapping[int, SensorSettings] | None = sections_by_id(SensorSettings)
    decoding: Decoding = section(Decoding)
    limits: Limits = section(Limits)
    archive: Archive | None = section(Archive, optional=True)
    metrics: Metrics | None = section(Metrics, optional=True)
    security: Security | None = section(Security, optional=True)

    @property
    def solvers(self) -> list[str]:
        """The fallback's, and each profile's."""
        return [METHODS[FALLBACK].solver, *(each.solver for each in self.profiles.values())]

    def uses_curve(self, socket: Ingest | Publish) -> bool:
        return self.security is not None and not socket.allow_unauthenticated
