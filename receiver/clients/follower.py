"""Gives each of a receiver's results once and in order, from the live stream or from the archive.

Theory of operation. The archive is the log, and each result carries its place in it. The follower
has the place of the last result that it gave. If the next one has come live, that is given. If a
later one has, or the status names a later place, those between are read from the archive, and
decoded again as replay does. Those that the archive no longer has are counted.

Only a few live results are held, so memory is bounded however far behind it is. Nothing here
touches a socket or reads a clock.
"""

import contextlib
import logging
from collections import deque
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import orjson

from receiver.archive.reader import Reader, StoredProfile, StoredRun, StoredWindow, damaged_row
from receiver.archive.replay import decode_again
from receiver.clients.place_file import Place
from receiver.config.schema import SensorSettings
from receiver.errors import InputError
from receiver.protocol.messages import STATUS_TOPIC, Message, ResultMessage
from receiver.stream.sensor import UNDESCRIBED

log = logging.getLogger(__name__)

_LIVE_BYTES = 32 << 20
_RESULT_BYTES = 4096  # What Python spends on one, besides its samples
_PAGE_ROWS = 64
_PATIENT_STATUSES = 10  # For an archive that cannot be read, though its daemon is running


class Follower:
    """Takes a subscription's messages, and gives the results that follow a place."""

    def __init__(
        self,
        archive: Path,
        place: Place | None,
        described: Mapping[int, SensorSettings],
        sensors: Collection[int] | None = None,
    ) -> None:
        """With no `place`, it begins now. `sensors` are the only ones that are wanted."""
        self.place = place or _end_of(archive)  # All up to here has been given, or counted.
        self.missed = 0
        self.recalled = 0  # Results that came from the archive
        self.described = described  # It gives those their names, units and scales.
        self._archive = archive
        self._sensors = sensors
        self._head: Place | None = None  # The latest that the receiver is known to have published
        self._live: deque[ResultMessage] = deque()
        self._live_bytes = 0
        self._page: deque[StoredWindow] = deque()  # The rows after `place`, all of its run
        self._profiles: dict[int, StoredProfile] = {}  # Of those rows
        self._earlier_runs: set[int] = set()
        self._should_look = True  # Whether the archive may have more than it had
        self._failures = 0

    def note(self, message: Message) -> None:
        """For each status and each result. Results must have places."""
        if isinstance(message, ResultMessage):
            head = _place_of(message)
            self._hold(message)
        elif message.topic == STATUS_TOPIC and message.fields.get("place") is not None:
            head = Place(message.fields["run"], message.fields["place"])
            self.place = self.place or Place(head.run, message.fields["first_place"] - 1)
        else:
            return
        self._head = head
        self._should_look |= not self._failures or message.topic == STATUS_TOPIC

    @property
    def is_busy(self) -> bool:
        """Whether `take` may have more to give before the next message."""
        return self.place is not None and (self._should_look or bool(self._page))

    def take(self) -> ResultMessage | None:
        """The next result, if one short step can find it."""
        while self.place is not None:
            self._discard_live_up_to(self.place)
            if self._live and _place_of(self._live[0]) == (self.place.run, self.place.place + 1):
                self.place = _place_of(self._live[0])
                if self._is_wanted(self._live[0].result.sensor):
                    return self._live[0]
            elif self._page:
                if message := self._recall(self.place, self._page.popleft()):
                    return message
            else:
                if self._should_look:
                    self._look_in_the_archive(self.place)
                break
        return None

    def _is_wanted(self, sensor: int) -> bool:
        return self._sensors is None or sensor in self._sensors

    def _hold(self, message: ResultMessage) -> None:
        self._live.append(message)
        self._live_bytes += _RESULT_BYTES + message.samples.nbytes
        while self._live_bytes > _LIVE_BYTES and len(self._live) > 1:
            self._drop_oldest_live()

    def _drop_oldest_live(self) -> None:
        self._live_bytes -= _RESULT_BYTES + self._live.popleft().samples.nbytes

    def _discard_live_up_to(self, place: Place) -> None:
        while self._live and self._is_past(_place_of(self._live[0]), place):
            self._drop_oldest_live()

    def _is_past(self, other: Place, place: Place) -> bool:
        is_same_run = other.run == place.run
        return other.place <= place.place if is_same_run else other.run in self._earlier_runs

    def _look_in_the_archive(self, place: Place) -> None:
        if self._head and self._is_past(self._head, place):
            self._should_look = False
            self._failures = 0
            return
        try:
            # Each time anew, since the file may have been moved.
            with contextlib.closing(Reader(self._archive)) as reader:
                self._read_on(reader, place)
            self._failures = 0
        except InputError as error:
            self._should_look = False
            self._failures += self._head is not None
            if self._failures > _PATIENT_STATUSES:
                log.warning("cannot catch up: %s", error)
                self._failures = 0
                self._skip_to_live()

    def _read_on(self, reader: Reader, place: Place) -> None:
        """Read the next rows; or if there are none, move past what is not there."""
        runs = reader.runs()
        names = [each.run for each in runs]
        if not runs or (self._head and self._head.run not in {*names, *self._earlier_runs}):
            raise InputError(f"{self._archive} is not the archive that the receiver writes")
        if place.run not in names:
            self._enter_other_archive(runs[0], place)
            return
        index = names.index(place.run)
        self._earlier_runs |= set(names[:index])
        self._discard_live_up_to(place)
        # What is known to come next, other than this run's rows: a live result, or the next run
        upcoming = [Place(each.run, each.first_place) for each in runs[index + 1 : index + 2]]
        if self._live and _place_of(self._live[0]).run == place.run:
            upcoming.insert(0, _place_of(self._live[0]))
        rows = reader.windows_after(max(place.place, runs[index].first_place - 1), _PAGE_ROWS)
        rows = [row for row in rows if all(row.id < each.place for each in upcoming)]
        if rows:
            self._load_profiles(reader, rows)
            self._page.extend(rows)
        elif upcoming:
            self._skip_to(upcoming[0].run, upcoming[0].place - 1)
        elif self._head and not self._is_past(self._head, place):
            self._skip_to(*self._head)
        else:
            self._should_look = False

    def _load_profiles(self, reader: Reader, rows: list[StoredWindow]) -> None:
        """Each only once, since it may have a large matrix. One that is damaged is left out."""
        earlier = self._profiles
        self._profiles = {}
        for profile_id in {row.profile for row in rows}:
            with contextlib.suppress(InputError):
                self._profiles[profile_id] = reader.profile(profile_id, earlier.get(profile_id))

    def _enter_other_archive(self, oldest: StoredRun, place: Place) -> None:
        """Places go on counting if the daemon itself has pruned the run, or begun a new file."""
        if place.place >= oldest.first_place:
            log.warning(
                "the archive has been replaced, so what the last one held cannot be counted"
            )
        self._skip_to(oldest.run, oldest.first_place - 1)

    def _skip_to_live(self) -> None:
        if self._live:
            run, place = _place_of(self._live[0])
            self._skip_to(run, place - 1)
        elif self._head:
            self._skip_to(*self._head)
        self._should_look = True

    def _skip_to(self, run: int, place: int) -> None:
        """Counts all up to there as missed."""
        assert self.place
        if run != self.place.run:
            self._earlier_runs.add(self.place.run)
        self.missed += max(place - self.place.place, 0)
        self.place = Place(run, place)

    def _recall(self, place: Place, row: StoredWindow) -> ResultMessage | None:
        if row.id <= place.place:  # It came live meanwhile.
            return None
        self._skip_to(place.run, row.id - 1)
        self.place = Place(place.run, row.id)
        if not self._is_wanted(row.sensor):
            return None
        try:
            if row.is_damaged:
                raise damaged_row(row.id)
            described = self.described.get(row.sensor, UNDESCRIBED)
            decoded = decode_again(self._profiles[row.profile], row, described=described)
        except Exception as error:  # One row must not stop all later ones for good.
            log.warning("skipped the archive's row %d: %r", row.id, error)
            self.missed += 1
            return None
        self.recalled += 1
        result = decoded.result
        result.run, result.place = self.place
        fields = orjson.loads(orjson.dumps(result))
        samples = np.frombuffer(decoded.samples, "<f4")
        return ResultMessage(decoded.window.sensor.topic, fields, result, samples)


def _place_of(message: ResultMessage) -> Place:
    result = message.result
    assert result.run is not None
    assert result.place is not None
    return Place(result.run, result.place)


def _end_of(archive: Path) -> Place | None:
    with contextlib.suppress(InputError), contextlib.closing(Reader(archive)) as reader:
        last_place = reader.last_place()
        if runs := reader.runs():
            return Place(runs[-1].run, max(last_place, runs[-1].first_place - 1))
    return None
