"""Every config key, with its type, range and default."""

import os
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any

from receiver.config import scalars
from receiver.config.scalars import Address, real, whole
from receiver.errors import ConfigError, shown
from receiver.ranges import SIDE, U32
from receiver.recovery.methods import METHODS, Method

Key = tuple[str, ...]

MAX_PROFILES = 64
_NONE: Mapping[Any, Any] = MappingProxyType({})


def scalar(convert: Callable[[str], Any], default: Any = MISSING) -> Any:
    """`Path` as the converter means a path, relative to the config file."""
    return field(default=default, metadata={"scalar": convert})


def scalar_list(convert: Callable[[str], Any]) -> Any:
    return field(default=None, metadata={"list": convert})


def section(kind: type, optional: bool = False) -> Any:
    return field(default=None if optional else kind(), metadata={"section": kind})


def named_sections(kind: type) -> Any:
    return field(default_factory=lambda: _NONE, metadata={"named": kind})


@dataclass(frozen=True)
class Ingest:
    bind: str = scalar(scalars.endpoint, "tcp://127.0.0.1:5550")
    allow_unauthenticated: bool = scalar(scalars.boolean, False)
    queue_messages: int = scalar(whole(1, 1_000_000), 256)  # For each connection


@dataclass(frozen=True)
class Publish:
    bind: str = scalar(scalars.endpoint, "tcp://127.0.0.1:5551")
    allow_unauthenticated: bool = scalar(scalars.boolean, False)
    queue_messages: int = scalar(whole(1, 1_000_000), 8192)  # For each subscriber


@dataclass(frozen=True)
class Profile:
    signal_length: int = scalar(whole(1, SIDE.high))
    measurements: int = scalar(whole(1, SIDE.high))
    matrix_seed: int | None = scalar(whole(0, U32.high), None)
    matrix_file: Path | None = scalar(Path, None)
    matrix_name: str | None = scalar(str, None)
    basis: str = scalar(str.lower, "identity")
    method: str = scalar(scalars.one_of(*METHODS), "history")
    sparsity: int | str | None = scalar(scalars.sparsity, None)
    alpha: float | None = scalar(scalars.alpha, None)
    alpha0: float = scalar(real(0, 1e6), Method.alpha0)
    tau: float = scalar(real(0, 1e6), Method.tau)
    deadline_s: float = scalar(real(0.01, 86400), 2.0)
    min_received_fraction: float = scalar(real(0, 1), 0.25)
    sample_rate_hz: float | None = scalar(real(1e-6, 1e12), None)

    @property
    def decoding(self) -> Method:
        return Method(self.method, self.sparsity, self.alpha, self.alpha0, self.tau)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Decoding:
    workers: int = scalar(whole(1, 256), min(_usable_cores(), 8))
    queue_windows: int = scalar(whole(1, 1_000_000), 2048)
    max_wait_s: float = scalar(real(0.001, 86400), 5.0)


@dataclass(frozen=True)
class Limits:
    frame_bytes: int = scalar(whole(1024, 1 << 16), 16384)
    sensors: int = scalar(whole(1, 1_000_000), 10_000)
    open_windows: int = scalar(whole(1, 1_000_000), 16384)
    open_windows_per_sensor: int = scalar(whole(1, 1_000_000), 1024)
    silence_s: float = scalar(real(0.01, 1e8), 60.0)


@dataclass(frozen=True)
class Archive:
    path: Path = scalar(Path)
    max_size_mib: int = scalar(whole(1, 1 << 24), 1024)
    max_age_days: float | None = scalar(real(1e-5, 36500), None)
    synchronous: str = scalar(scalars.one_of("normal", "full"), "normal")


@dataclass(frozen=True)
class Metrics:
    bind: Address = scalar(scalars.address)
    allow_unauthenticated: bool = scalar(scalars.boolean, False)


@dataclass(frozen=True)
class Sender:
    public_key_file: Path = scalar(Path)
    sensors: tuple[range, ...] | None = scalar_list(scalars.id_range)


@dataclass(frozen=True)
class Subscriber:
    public_key_file: Path = scalar(Path)


@dataclass(frozen=True)
class Security:
    secret_key_file: Path = scalar(Path)
    senders: Mapping[str, Sender] = named_sections(Sender)
    subscribers: Mapping[str, Subscriber] = named_sections(Subscriber)


@dataclass(frozen=True)
class Origin:
    """Where each key stands, so that a fault found later can still name its line."""

    path: Path
    lines: Mapping[Key, int]

    def error(self, key: Key, problem: object) -> ConfigError:
        nearest = (self.lines.get(key[:depth]) for depth in range(len(key), 0, -1))
        line = next(filter(None, nearest), 1)
        name = ".".join(part if part.isprintable() else shown(part) for part in key)
        return ConfigError(f"{self.path}:{line}: {name[:200]}{': ' if key else ''}{problem}")


@dataclass(frozen=True)
class Config:
    origin: Origin = field(compare=False, repr=False)
    ingest: Ingest = section(Ingest)
    publish: Publish = section(Publish)
    profiles: Mapping[str, Profile] = named_sections(Profile)
    decoding: Decoding = section(Decoding)
    limits: Limits = section(Limits)
    archive: Archive | None = section(Archive, optional=True)
    metrics: Metrics | None = section(Metrics, optional=True)
    security: Security | None = section(Security, optional=True)

    @property
    def methods(self) -> list[Method]:
        """Each profile's, and their fallbacks."""
        own = [profile.decoding for profile in self.profiles.values()]
        return own + [fallback for method in own if (fallback := method.fallback())]

    def uses_curve(self, socket: Ingest | Publish) -> bool:
        return self.security is not None and not socket.allow_unauthenticated
