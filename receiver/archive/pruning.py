"""Deletes the oldest windows, to keep the archive within its caps and its disk."""

import sqlite3
from typing import NamedTuple

from receiver.archive.custody import Custody
from receiver.archive.room import Room
from receiver.config.schema import Archive

_MOST_ROWS = 64  # In one step
_MARGIN_PAGES = 8  # For the table's inner pages


class _Sizes(NamedTuple):
    file_bytes: int  # Once the log has been emptied into it
    used_bytes: int
    matrix_bytes: int  # Which no pruning can shrink
    page_bytes: int


class Pruner:
    def __init__(self, connection: sqlite3.Connection, room: Room, custody: Custody) -> None:
        self.is_behind = False  # It has stopped short, so that the log would not grow too large.
        self.displaced_windows = 0  # Deleted for lack of room, though within the caps
        self.room_bytes: int | None = None  # What the disk allows, since that became the limit
        self._connection = connection
        self._room = room
        self._custody = custody

    def prune(self, caps: Archive, wall_time: float, coming_bytes: int) -> None:
        """Within a transaction, and before it inserts, so that freed pages serve the new rows."""
        sizes = self._sizes()
        cap = (caps.max_size_mib << 20) + sizes.matrix_bytes
        needed = coming_bytes + _MARGIN_PAGES * sizes.page_bytes
        room = self._find_room(sizes, needed, cap)
        least_used = sizes.used_bytes - coming_bytes - self._room.log_bytes // 4
        used = sizes.used_bytes
        self.is_behind = False
        while not self.is_behind:
            if used > cap:
                deleted = self._delete_oldest()
            elif coming_bytes and used + needed > room:
                deleted = self._delete_oldest()
                self.displaced_windows += deleted
                self.room_bytes = room
            elif caps.max_age_days:
                deleted = self._delete_oldest(before=wall_time - 86400 * caps.max_age_days)
            else:
                return
            if not deleted:
                return
            used = self._sizes().used_bytes
            self.is_behind = used < least_used

    def _find_room(self, sizes: _Sizes, needed: int, cap: int) -> int:
        """The size that the disk allows the file."""
        wanted = max(sizes.file_bytes, sizes.used_bytes + needed)
        room = self._room.make_for(wanted, self._custody.file_bytes, self._custody.log_bytes)
        room = max(room, sizes.file_bytes)
        if self.room_bytes and (room > self.room_bytes + self._room.log_bytes or room > cap):
            self.room_bytes = None
        return room

    def _delete_oldest(self, before: float = float("inf")) -> int:
        execute = self._connection.execute
        oldest = execute("SELECT length(bits) FROM windows ORDER BY id LIMIT 1").fetchone()
        if oldest is None:
            return 0
        rows = min(max(self._room.log_bytes // 16 // max(oldest[0], 1), 1), _MOST_ROWS)
        statement = (
            "DELETE FROM windows WHERE id IN (SELECT id FROM windows ORDER BY id LIMIT ?)"
            " AND archived_at < ?"
        )
        return execute(statement, (rows, before)).rowcount

    def _sizes(self) -> _Sizes:
        query = (
            "SELECT page_count * page_size, (page_count - freelist_count) * page_size,"
            " (SELECT coalesce(sum(length(entries)), 0) FROM matrices), page_size"
            " FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        return _Sizes(*self._connection.execute(query).fetchone())
