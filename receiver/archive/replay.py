"""Decodes archived windows again, through the very code that decoded them live."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import nan
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import orjson

from receiver.archive.reader import Reader, StoredProfile, StoredWindow
from receiver.archive.timeline import Slot
from receiver.errors import InputError
from receiver.parallel import ordered_map
from receiver.recovery.method import AUTO
from receiver.sensing.bases import check_basis
from receiver.stream.profiles import LoadedProfile
from receiver.stream.records import Closed, Sensor, Window
from receiver.stream.results import decode

_TASK_WINDOWS = 64
_KEPT_PROFILES = 4

# A worker gets many tasks for one profile, and building it costs more than a task does.
_loaded: dict[object, LoadedProfile] = {}
_loading = Lock()


class Replayed(NamedTuple):
    fields: dict[str, Any]  # As published, with `archived_at`; a gap has the status `gap`.
    samples: bytes


class _Job(NamedTuple):
    profiles: Mapping[int, StoredProfile]
    repeat_fallbacks: bool


def replay(
    reader: Reader,
    slots: list[Slot],
    profiles: Mapping[int, StoredProfile],
    changes: Mapping[str, Any],
    scheduler: str | None,
) -> Iterator[Replayed]:
    """`changes` are profile settings to decode with, in place of the stored ones."""
    job = _Job(
        {key: _changed(each, changes) for key, each in profiles.items()}, "method" not in changes
    )

    def tasks() -> Iterator[list[StoredWindow | Slot]]:
        for start in range(0, len(slots), _TASK_WINDOWS):
            chunk = slots[start : start + _TASK_WINDOWS]
            stored = reader.windows([slot.id for slot in chunk if slot.id])
            yield [stored.get(slot.id or 0, slot) for slot in chunk]

    for outcomes in ordered_map(_decode_task, job, tasks(), scheduler):
        yield from outcomes


def _changed(profile: StoredProfile, changes: Mapping[str, Any]) -> StoredProfile:
    settings = replace(profile.settings, **changes)
    if settings.method == "history" and settings.sparsity is None:
        settings = replace(settings, sparsity=AUTO)
    check_basis(settings.basis)
    settings.decoding.check(settings.measurements, settings.signal_length)
    return profile._replace(settings=settings)


def _decode_task(job: _Job, windows: list[StoredWindow | Slot]) -> list[Replayed]:
    return [
        Replayed({"boot": each.boot, "window": each.number, "status": "gap"}, b"")
        if isinstance(each, Slot)
        else _decode_window(_load(job.profiles[each.profile]), each, job.repeat_fallbacks)
        for each in windows
    ]


def _load(profile: StoredProfile) -> LoadedProfile:
    key = profile.name, profile.settings, profile.source.fingerprint
    with _loading:
        if key not in _loaded:
            if len(_loaded) >= _KEPT_PROFILES:
                del _loaded[next(iter(_loaded))]
            _loaded[key] = LoadedProfile(*profile)
        return _loaded[key]


def _decode_window(profile: LoadedProfile, stored: StoredWindow, repeat_fallback: bool) -> Replayed:
    all_rows, size = profile.codebook.signs.all_rows, -(-profile.settings.measurements // 8)
    blobs = (stored.bits, all_rows.tobytes()[:size] if stored.received is None else stored.received)
    if not all(isinstance(blob, bytes) and len(blob) == size for blob in blobs):
        raise InputError(
            f"the archive's row {stored.id} is damaged: its bits do not fit its profile"
        )
    bits, received = (
        np.frombuffer(blob.ljust(all_rows.nbytes, b"\0"), np.uint64)[None] & all_rows
        for blob in blobs
    )
    facts = [
        nan if each is None else each for each in (stored.capture_time, stored.mean, stored.norm)
    ]
    window = Window(
        Sensor(stored.sensor, profile, 0), 0, stored.boot, stored.number, profile, facts
    )
    window.sequence, window.bit_count = stored.sequence, int(np.bitwise_count(received).sum())
    fallback = None
    if stored.fallback and repeat_fallback:
        profile.prepare_fallback()
        fallback = profile.fallback
    (result,) = decode(
        Closed(profile, [window], profile.engine.observe(bits & received, received)), fallback
    )
    return Replayed(
        orjson.loads(result.header) | {"archived_at": stored.archived_at}, result.samples
    )
