"""Decodes archived windows again, through the very code that decoded them live."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from receiver.archive.format_1 import merged
from receiver.archive.reader import Reader, StoredProfile, StoredWindow, damaged_row
from receiver.archive.timeline import Position
from receiver.array_types import UInt64Vector
from receiver.config.schema import Limits, SensorSettings
from receiver.parallel import ordered_map
from receiver.protocol.messages import Result
from receiver.recovery.packing import as_words
from receiver.recovery.tables import check_tables
from receiver.sensing.bases import check_basis
from receiver.stream.health import Health
from receiver.stream.ledger import Ledger
from receiver.stream.profiles import LoadedProfile
from receiver.stream.results import Decoded, decode
from receiver.stream.sensor import UNDESCRIBED, Sensor
from receiver.stream.shares import Shares
from receiver.stream.window import ClosedBatch, Window

_TASK_WINDOWS = 64
_KEPT_PROFILES = 4
_NO_LEDGER = Ledger(Shares(Limits()))  # Decoding never looks at it.

# A worker gets many tasks for one profile, and building it costs more than a task does.
_loaded: dict[object, LoadedProfile] = {}
_loading = Lock()


class Replayed(NamedTuple):
    """One place in a sensor's signal, and what decoding its window again gave."""

    position: Position
    result: Result | None = None  # None in a gap
    archived_at: float | None = None
    samples: bytes = b""


class _Entry(NamedTuple):
    """One place in a sensor's signal, with the archived window that belongs there."""

    position: Position
    window: StoredWindow | None  # None in a gap


class _Request(NamedTuple):
    """What all of a replay's tasks share, which a cluster is sent only once."""

    profiles: Mapping[int, StoredProfile]
    repeat_fallbacks: bool
    described: SensorSettings


def replay(
    reader: Reader,
    positions: list[Position],
    profiles: Mapping[int, StoredProfile],
    repeat_fallbacks: bool,
    scheduler: str | None,
    described: SensorSettings = UNDESCRIBED,
) -> Iterator[Replayed]:
    """The archive has only counts, so a unit and a scale must come from `described`."""
    request = _Request(profiles, repeat_fallbacks, described)

    def tasks() -> Iterator[list[_Entry]]:
        for start in range(0, len(positions), _TASK_WINDOWS):
            yield [_entry(reader, each) for each in positions[start : start + _TASK_WINDOWS]]

    for outcomes in ordered_map(_decode_task, request, tasks(), scheduler):
        yield from outcomes


def with_changes(profile: StoredProfile, changes: Mapping[str, Any]) -> StoredProfile:
    """`changes` are profile settings to decode with, in place of the stored ones."""
    settings = replace(profile.settings, **changes)
    check_basis(settings.basis)
    settings.decoding.check(settings.measurements, settings.signal_length)
    check_tables(profile.sensing, settings.decoding)
    return profile._replace(settings=settings)


def _entry(reader: Reader, position: Position) -> _Entry:
    rows = list(reader.windows(position.rows).values())
    return _Entry(position, merged(rows) if rows else None)


def _decode_task(request: _Request, entries: list[_Entry]) -> list[Replayed]:
    replayed = []
    for position, window in entries:
        if window is None:
            replayed.append(Replayed(position))
            continue
        window = window._replace(series=position.series)
        profile = request.profiles[window.profile]
        decoded = decode_again(profile, window, request.repeat_fallbacks, request.described)
        replayed.append(Replayed(position, decoded.result, window.archived_at, decoded.samples))
    return replayed


def _load(profile: StoredProfile) -> LoadedProfile:
    key = profile.name, profile.settings, profile.sensing.fingerprint
    with _loading:
        if key not in _loaded:
            if len(_loaded) >= _KEPT_PROFILES:
                del _loaded[next(iter(_loaded))]
            _loaded[key] = LoadedProfile(*profile)
        return _loaded[key]


def decode_again(
    stored_profile: StoredProfile,
    stored: StoredWindow,
    repeat_fallback: bool = True,
    described: SensorSettings = UNDESCRIBED,
) -> Decoded:
    """The result that one row was published with, but for its run, place and description."""
    profile = _load(stored_profile)
    received = profile.codebook.signs.all_rows
    if stored.received is not None:
        received = _words(stored.received, profile, stored.id)
    bits = _words(stored.bits, profile, stored.id) & received
    capture_time, mean, norm = stored.stamp
    window = Window(
        sensor=Sensor(stored.sensor, _NO_LEDGER, Health(heard_at=0), described=described),
        key=0,
        boot=stored.boot,
        number=stored.number,
        profile=profile,
        series=stored.series or 0,
        supersedes=bool(stored.supersedes),
        capture_time=capture_time,
        mean=mean,
        norm=norm,
        bit_count=int(np.bitwise_count(received).sum()),
        sequence=stored.sequence,
    )
    fallback = None
    if stored.fallback and repeat_fallback:
        profile.prepare_fallback()
        fallback = profile.fallback
    observations = profile.engine.observe(bits[None], received[None])
    (decoded,) = decode(ClosedBatch(profile, [window], observations), fallback)
    return decoded


def _words(blob: bytes, profile: LoadedProfile, row_id: int) -> UInt64Vector:
    if len(blob) != -(-profile.settings.measurements // 8):
        raise damaged_row(row_id)
    return as_words(blob, profile.codebook.signs.all_rows)
