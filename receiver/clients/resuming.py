"""A subscription that keeps its place, and catches up from the archive."""

import contextlib
import logging
import os
from collections import deque
from collections.abc import Collection, Iterator
from pathlib import Path

from receiver.clients.connection import Target
from receiver.clients.follower import Follower
from receiver.clients.place_file import Place, PlaceFile
from receiver.clients.subscription import Subscription
from receiver.config.loader import load_config
from receiver.config.schema import Config
from receiver.errors import InputError
from receiver.protocol.messages import SIGNAL_TOPIC, STATUS_TOPIC, Message, ResultMessage

log = logging.getLogger(__name__)

_QUEUED_MESSAGES = 2000  # The archive has whatever overflows.
_READ_AT_ONCE = 1000


class ResumingSubscription:
    """Gives messages as a `Subscription` does, but with no result missing that the archive has."""

    def __init__(
        self,
        subscription: Subscription,
        follower: Follower,
        place_file: PlaceFile,
        sensors: Collection[int] | None,
        config_path: Path,
    ) -> None:
        self.target = subscription.target
        self.wants_results = True  # While it is cleared, they wait in the archive.
        self._subscription = subscription
        self._follower = follower
        self._place_file = place_file
        self._sensors = sensors
        self._config_path = config_path
        self._config_version: tuple[int, int] | None = None  # The receiver's run, and its reloads
        self._others: deque[Message] = deque()  # They have no place, so they cannot wait.
        self._has_places = True  # As of the latest status
        self._missed_without_place = 0
        self.save(self.place)

    @property
    def place(self) -> Place | None:
        """All results up to here have been given, or counted as missed."""
        return self._follower.place

    @property
    def missed_results(self) -> int:
        return self._follower.missed + self._missed_without_place

    @property
    def recalled_results(self) -> int:
        return self._follower.recalled

    def save(self, place: Place | None) -> None:
        """Once all results up to there are safe, since the next start begins after it."""
        self._place_file.save(place)

    def next(self, timeout_s: float) -> Message | None:
        """It may return None early, while it searches the archive."""
        if self._others:
            return self._others.popleft()
        is_busy = self.wants_results and self._follower.is_busy
        self._read(0 if is_busy else timeout_s)
        if self._others:
            return self._others.popleft()
        return self._follower.take() if self.wants_results else None

    def _read(self, timeout_s: float) -> None:
        """All that has come, so that the receiver never has to drop a result or the connection."""
        for _ in range(_READ_AT_ONCE):
            missed = self._subscription.missed_results
            message = self._subscription.next(timeout_s)
            if message is None:
                return
            timeout_s = 0
            self._sort(message)
            if not self._has_places:
                self._missed_without_place += self._subscription.missed_results - missed

    def _sort(self, message: Message) -> None:
        if isinstance(message, ResultMessage):
            if message.result.place is not None:
                self._follower.note(message)
            elif self._sensors is None or message.result.sensor in self._sensors:
                self._others.append(message)
            return
        if message.topic == STATUS_TOPIC:
            had_places = self._has_places
            self._has_places = message.fields.get("place") is not None
            if had_places and not self._has_places:
                log.warning(
                    "the receiver has no archive open, so what is missed now is only counted"
                )
            self._follow_reloads(message)
            self._follower.note(message)
        self._others.append(message)

    def _follow_reloads(self, status: Message) -> None:
        """Read the config when the receiver has, or recalled results would keep an old scale."""
        version = status.fields.get("run", 0), status.fields["counters"].get("config_reloads", 0)
        if version == self._config_version:
            return
        self._config_version = version
        try:
            self._follower.described = load_config(self._config_path).sensors or {}
        except InputError as error:
            log.warning("results from the archive keep their names, units and scales: %s", error)


@contextlib.contextmanager
def resuming(
    config: Config,
    target: Target,
    place_path: Path,
    topics: Collection[bytes] = (),
    sensors: Collection[int] | None = None,
) -> Iterator[ResumingSubscription]:
    """To the results of `sensors`, or of all, and to further `topics`."""
    assert config.archive
    archive = config.archive.path
    _check_access(archive)
    with (
        PlaceFile(place_path) as place_file,
        Subscription(target, [SIGNAL_TOPIC, *topics], _QUEUED_MESSAGES) as subscription,
    ):
        follower = Follower(archive, place_file.place, config.sensors or {}, sensors)
        yield ResumingSubscription(subscription, follower, place_file, sensors, config.origin.path)


def _check_access(archive: Path) -> None:
    """It may be absent, since the receiver may have yet to start."""
    try:
        archive.stat()
    except PermissionError:
        is_denied = True
    except OSError:
        is_denied = False
    else:
        is_denied = not os.access(archive, os.R_OK)
    if is_denied:
        raise InputError(f"--resume needs to read {archive}; join the group of the daemon's user")
