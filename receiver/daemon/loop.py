"""The daemon's loop: receive, assemble, hand on, and keep time. It alone uses the sockets."""

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass

from receiver.daemon.health import Health
from receiver.daemon.inlet import Inlet
from receiver.daemon.pipeline import Pipeline
from receiver.daemon.publisher import Publisher
from receiver.daemon.reloading import Reloader
from receiver.daemon.sockets import Sockets
from receiver.daemon.systemd import Notifier
from receiver.errors import InputError
from receiver.interrupts import Interrupts
from receiver.stream.assembler import Assembler
from receiver.stream.tracked import Closed

log = logging.getLogger(__name__)

_TICK_S = 0.05
_STATUS_S = 1.0
_RECONNECT_S = 1.0  # How long results are held for subscribers that a revocation has dropped
_DRAIN_S = 2.0  # At shutdown, for reading the frames that are waiting
_FINISH_S = 60.0  # And then for decoding


@dataclass
class Loop:
    sockets: Sockets
    inlet: Inlet
    assembler: Assembler
    pipeline: Pipeline
    publisher: Publisher
    reloader: Reloader
    health: Health
    notifier: Notifier
    interrupts: Interrupts

    def __post_init__(self) -> None:
        self._status_at = time.monotonic()
        self._hold_until: float | None = None
        self._paused = False

    def run(self) -> None:
        """Until a signal says to stop; then finish the open windows."""
        tick_s = min(_TICK_S, self.notifier.ping_interval_s / 2)
        tick_at = time.monotonic()
        while not self.interrupts.stop:
            now = time.monotonic()
            if now >= tick_at:
                self._tick(now)
                tick_at = now + tick_s
            self._turn(tick_at - now)
        self._shut_down()

    def _turn(self, timeout_s: float) -> bool:
        """Handle whatever is waiting. Returns whether any message came."""
        self._paused = self.pipeline.is_saturated or self._hold_until is not None
        batch = None
        if self._paused:
            # Frames now wait in ZeroMQ, and then in the sensors: nothing is dropped here.
            self.interrupts.wait(timeout_s)
        else:
            batch = self.inlet.receive(timeout_s)
        if batch:
            for closed in self.assembler.ingest(batch, time.monotonic()):
                self.pipeline.submit(closed)
        self._deliver()
        return batch is not None

    def _deliver(self) -> None:
        if self._hold_until is None:
            self.pipeline.deliver()

    def _decode_all(self, batches: Iterable[Closed]) -> None:
        for closed in batches:
            self.pipeline.submit(closed)
            self._deliver()
            self.notifier.ping_if_due(time.monotonic())

    def _tick(self, now: float) -> None:
        self.notifier.ping_if_due(now)
        if self._hold_until is not None and now >= self._hold_until:
            self._hold_until = None
        if not self._paused:  # A window's missing frames may be waiting unread.
            self._decode_all(self.assembler.expire(now))
        self._advance_reload(now)
        if now >= self._status_at:
            self._status_at = max(self._status_at + _STATUS_S, now + _STATUS_S / 2)
            self._report(now)
            if self.sockets.authenticator_died:
                raise InputError("the authenticator has stopped, so no client can connect")

    def _report(self, now: float) -> None:
        self.sockets.count_events()
        self.health.log_changes(now)
        self.publisher.read_subscriptions()
        if self.publisher.sensors_wanted:
            self.publisher.send_sensors(self.health.sensors(now))
        self.publisher.send_status(self.health.status(now))

    def _advance_reload(self, now: float) -> None:
        if self.interrupts.reload and not self.reloader.is_busy:
            self.interrupts.reload = False
            self.reloader.begin(list(self.assembler.profiles.values()))
        elif reloaded := self.reloader.collect():
            self.assembler.use_profiles(reloaded.profiles)
            if self.sockets.use_keyring(reloaded.keyring):
                self._hold_until = now + _RECONNECT_S
            names = ", ".join(profile.name for profile in reloaded.profiles)
            log.info("reloaded the keys and profiles: %s", names)

    def _shut_down(self) -> None:
        self.notifier.send("STOPPING=1")
        self._hold_until = None
        give_up = time.monotonic() + _DRAIN_S
        while self._turn(0.02) and time.monotonic() < give_up:
            self.notifier.ping_if_due(time.monotonic())
        self._decode_all(self.assembler.finish(time.monotonic()))
        give_up = time.monotonic() + _FINISH_S
        while self.pipeline.depth and time.monotonic() < give_up:
            self.interrupts.wait(_TICK_S)
            self._deliver()
            self.notifier.ping_if_due(time.monotonic())
        self._report(time.monotonic())
