"""How ledgers and health are stored. Each is compressed, which also shows any damage to it."""

import json
import zlib
from itertools import accumulate, pairwise
from operator import attrgetter
from typing import NamedTuple

import orjson

from receiver.stream.health import Health, Streak
from receiver.stream.identity import Stamp
from receiver.stream.ledger import Rows, Snapshot
from receiver.stream.runs import Run

DAMAGE = (zlib.error, ValueError, TypeError, LookupError)  # What reading a spoilt row can raise

_QUICKEST = 1
# Named here, since their order is part of the format
_run_fields = attrgetter(
    "start", "end", "born_at", "used_at", "frames", "gap_settled", "has_whole_window"
)


class StoredLedger(NamedTuple):
    """One row of the `ledgers` table."""

    sensor: int
    state: bytes
    stamps: bytes


class SavedHealth(NamedTuple):
    """One row of the `health` table, read."""

    sensor: int
    last_row: int  # It has the evidence of the rows up to this one.
    fingerprint: int
    health: Health


def stored_ledger(sensor: int, snapshot: Snapshot) -> StoredLedger:
    state = snapshot._asdict() | {
        "runs": [_run_fields(run) for run in snapshot.runs],
        "rows": [
            [key, rows.fingerprint, rows.stamp, rows.bits.hex(), (rows.received or b"").hex()]
            for key, rows in snapshot.rows.items()
        ],
        "stamps": [len(part) for part in snapshot.stamps],
        "series_counts": list(snapshot.series_counts.items()),
    }
    text = json.dumps(state)  # Not orjson, since keys have more than 64 bits.
    return StoredLedger(sensor, compressed(text.encode()), compressed(b"".join(snapshot.stamps)))


def read_ledger(row: StoredLedger) -> Snapshot:
    state = json.loads(zlib.decompress(row.state))
    stamps = zlib.decompress(row.stamps)
    return Snapshot(**state)._replace(
        runs=[Run(*fields) for fields in state["runs"]],
        rows={
            key: Rows(fingerprint, Stamp(*stamp), bytes.fromhex(bits), bytes.fromhex(received))
            for key, fingerprint, stamp, bits, received in state["rows"]
        },
        stamps=[stamps[start:end] for start, end in pairwise([0, *accumulate(state["stamps"])])],
        series_counts=dict(state["series_counts"]),
    )


def read_health(sensor: int, last_row: int, state: bytes) -> SavedHealth:
    fields = orjson.loads(zlib.decompress(state))
    health = Health(**fields["health"])
    health.streaks = {name: Streak(**each) for name, each in fields["health"]["streaks"].items()}
    return SavedHealth(sensor, int(last_row), fields["fingerprint"], health)


def compressed(data: bytes) -> bytes:
    return zlib.compress(data, _QUICKEST)
