"""The daemon's loop: receive, assemble, hand on, and keep time. It alone uses the sockets."""

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass

from receiver.daemon.health import Health
from receiver.daemon.ingest.frame_reader import FrameReader
from receiver.daemon.pipeline import Pipeline
from receiver.daemon.reloading import Reloaded, Reloader
from receiver.daemon.sockets import Sockets
from receiver.errors import InputError
from receiver.interrupts import Interrupts
from receiver.machine import return_free_memory
from receiver.service.systemd import Notifier
from receiver.stream.assembler import Assembler
from receiver.stream.window import ClosedBatch

log = logging.getLogger(__name__)

PATIENCE_S = 60.0  # At shutdown, for the next window to be published

_TICK_S = 0.05
_STATUS_S = 1.0
_TRIM_S = 10.0
_RECONNECT_S = 1.0  # How long results are held for subscribers that a revocation has dropped
_OLD_PROFILES_S = 5.0  # How long a reload waits for the windows that the last one left open
# At shutdown, frames are read until none has come for a moment, or for so long at most:
_QUIET_S = 0.2
_DRAIN_S = 2.0  # By the stream's clock
_LONGEST_DRAIN_S = 30.0


@dataclass
class Loop:
    """The daemon's main thread, from its first frame to the end of its shutdown."""

    sockets: Sockets
    frame_reader: FrameReader
    assembler: Assembler
    pipeline: Pipeline
    reloader: Reloader
    health: Health
    notifier: Notifier
    interrupts: Interrupts

    def __post_init__(self) -> None:
        self._tick_s = min(_TICK_S, self.notifier.ping_interval_s / 2)
        self._tick_at = self._status_at = self._reloaded_at = time.monotonic()
        self._trim_at = self._tick_at + _TRIM_S
        self._hold_until: float | None = None

    def run(self) -> None:
        """Until a signal says to stop. Raises InputError if it then cannot finish what came."""
        while not self.interrupts.stop:
            self._turn()
        self._shut_down()

    @property
    def _can_submit(self) -> bool:
        return not self.pipeline.is_saturated and self._hold_until is None

    def _turn(self) -> None:
        now = time.monotonic()
        if now >= self._tick_at:
            self._tick_at = now + self._tick_s
            self._tick(now)
        if arrival := self.frame_reader.receive(self._tick_at - now, self._can_submit):
            for closed in self.assembler.ingest(*arrival):
                self.pipeline.submit(closed)
        self._deliver()

    def _deliver(self) -> None:
        if self._hold_until is None:
            self.pipeline.deliver()

    def _submit_until_saturated(self, batches: Iterable[ClosedBatch]) -> bool:
        """Returns whether that was all of them."""
        if not self._can_submit:
            return False
        for closed in batches:
            self.pipeline.submit(closed)
            self._deliver()
            self.notifier.ping_if_due(time.monotonic())
            if not self._can_submit:
                return False
        return True

    def _tick(self, now: float) -> None:
        self.notifier.ping_if_due(now)
        if self._hold_until is not None and now >= self._hold_until:
            self._hold_until = None
        self._submit_until_saturated(self.assembler.expire(self.frame_reader.complete_until))
        if not self.interrupts.stop:
            self._advance_reload(now)
        if now >= self._trim_at:  # Or the largest burst so far would set the memory for good.
            self._trim_at = now + _TRIM_S
            return_free_memory()
        if now >= self._status_at:
            self._status_at = max(self._status_at + _STATUS_S, now + _STATUS_S / 2)
            self._report(now)
            if self.sockets.authenticator_died:
                raise InputError("the authenticator has stopped, so no client can connect")

    def _report(self, now: float) -> None:
        self.sockets.count_events()
        self.health.review(now)
        publisher = self.pipeline.publisher
        publisher.read_subscriptions()
        if publisher.sensors_wanted:
            publisher.send_sensors(self.health.sensors())
        publisher.send_status(self.health.status(now))

    def _advance_reload(self, now: float) -> None:
        if self.interrupts.reload and not self.reloader.is_busy:
            # RestartState allows for two sets of profiles at once, and no more.
            if self.assembler.has_old_profiles and now - self._reloaded_at > _OLD_PROFILES_S:
                self._submit_until_saturated(self.assembler.close_old_profiles())
            if not self.assembler.has_old_profiles:
                self.interrupts.reload = False
                return_free_memory()
                self.reloader.begin(list(self.assembler.profiles.values()))
        elif self.reloader.is_done:
            if reloaded := self.reloader.collect():
                self._switch_to(reloaded, now)
            if not self.interrupts.reload:  # Whoever asked last is waiting for the next outcome.
                self.reloader.tell_outcome()

    def _switch_to(self, reloaded: Reloaded, now: float) -> None:
        self._reloaded_at = now
        self.assembler.use_profiles(reloaded.profiles)
        self.assembler.sensor_table.describe(reloaded.config.sensors, self.frame_reader.clock.now)
        if self.pipeline.archiver and reloaded.config.archive:
            self.pipeline.archiver.use_caps(reloaded.config.archive)
        if reloaded.keyring.secret_key != self.sockets.keyring.secret_key:
            self.frame_reader.drain()
        if self.sockets.use_keyring(reloaded.keyring):
            self._hold_until = now + _RECONNECT_S
        return_free_memory()
        names = ", ".join(profile.name for profile in reloaded.profiles)
        log.info("reloaded the keys and profiles: %s", names)

    def _shut_down(self) -> None:
        self.notifier.send("STOPPING=1")
        self._hold_until = None
        self._read_last_frames()
        windows_out = self.assembler.counters.output_windows
        published = windows_out.count
        give_up = time.monotonic() + PATIENCE_S
        while not self._finish_windows() and time.monotonic() < give_up:
            self._turn()
            if windows_out.count > published:
                published = windows_out.count
                give_up = time.monotonic() + PATIENCE_S
                self.notifier.extend_timeout()
        self._report(time.monotonic())
        windows = self.pipeline.depth + self.assembler.open_windows
        if windows or self.frame_reader.backlog.frames:
            text = "gave up %d windows and %d further frames, since none was published for %g s"
            log.error(text, windows, self.frame_reader.backlog.frames, PATIENCE_S)
            raise InputError(
                "stopped before all was published: decoding or the archive has stalled"
            )

    def _read_last_frames(self) -> None:
        frame_reader = self.frame_reader
        began = frame_reader.clock.now
        give_up = time.monotonic() + _LONGEST_DRAIN_S
        while (
            frame_reader.clock.now - max(frame_reader.read_at, began) < _QUIET_S
            or self.sockets.back_pressure.is_applied
        ):
            if frame_reader.clock.now - began > _DRAIN_S or time.monotonic() > give_up:
                log.warning(
                    "stopping while sensors still send: frames that are on their way are given up, "
                    "and with an archive, the next start counts them as gaps"
                )
                break
            self._turn()
        frame_reader.close()

    def _finish_windows(self) -> bool:
        """Once the backlog has gone in, close what is open. Returns whether all is published."""
        if self.frame_reader.backlog.frames:
            return False
        return self._submit_until_saturated(self.assembler.finish()) and not self.pipeline.depth
