"""The daemon's loop: receive, assemble, hand on, and keep time. It alone uses the sockets."""

import logging
import time
from collections.abc import Callable, Iterable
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
_REJOIN_S = 1.0  # And at the start, for those of the last run
_OLD_PROFILES_S = 5.0  # How long a reload waits for the windows that the last one left open
# At shutdown, frames are read until none has come for a moment. These go by the stream's clock.
_QUIET_S = 0.2
_DRAIN_S = 2.0  # The longest, while sensors go on sending
_FLOOD_S = 10.0  # The longest, while they send more than can be read
_LONGEST_READ_S = 2 * PATIENCE_S  # And by the wall, since slow decoding makes that clock crawl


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
        self._hold_until: float | None = self._tick_at + _REJOIN_S
        self._owes_profiles = False  # A reload has applied its keys, and waits to do the rest.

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
            self.pipeline.deliver(self.frame_reader.complete_until)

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
            self.pipeline.save_state(self.health.assessments, self.frame_reader.complete_until)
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
        if self.reloader.is_done:
            if reloaded := self.reloader.collect():
                self._switch_to(reloaded, now)
            self._owes_profiles = reloaded is not None and reloaded.profiles is None
            # Whoever asked last is waiting for the next outcome.
            if not (self.interrupts.reload or self._owes_profiles):
                self.reloader.tell_outcome()
        elif (self.interrupts.reload or self._owes_profiles) and not self.reloader.is_busy:
            self._begin_reload(now)

    def _begin_reload(self, now: float) -> None:
        # The memory estimate allows for two sets of profiles at once, and no more.
        if self.assembler.has_old_profiles and now - self._reloaded_at > _OLD_PROFILES_S:
            self._submit_until_saturated(self.assembler.close_old_profiles())
        if not self.assembler.has_old_profiles:
            self.interrupts.reload = False
            return_free_memory()
            self.reloader.begin(list(self.assembler.profiles.values()))
        elif self.interrupts.reload:  # A revocation must not wait for the end of a stall.
            self.interrupts.reload = False
            self.reloader.begin(profiles=None)

    def _switch_to(self, reloaded: Reloaded, now: float) -> None:
        if reloaded.keyring.secret_key != self.sockets.keyring.secret_key:
            self.frame_reader.drain_connections()
        if self.sockets.use_keyring(reloaded.keyring):
            self._hold_until = now + _RECONNECT_S
        if reloaded.profiles is None:
            log.info("reloaded the keys; the rest waits for windows of the last profiles to close")
            return
        self._reloaded_at = now
        self.assembler.use_profiles(reloaded.profiles)
        self.assembler.sensor_table.describe(reloaded.config.sensors, self.frame_reader.clock.now)
        if self.pipeline.archiver and reloaded.config.archive:
            self.pipeline.archiver.use_caps(reloaded.config.archive)
        return_free_memory()
        names = ", ".join(profile.name for profile in reloaded.profiles)
        log.info("reloaded the keys and profiles: %s", names)

    def _shut_down(self) -> None:
        self.notifier.send("STOPPING=1")
        began = self.frame_reader.clock.now
        give_up = time.monotonic() + _LONGEST_READ_S

        def is_flooded() -> bool:
            return self.frame_reader.clock.now - began > _FLOOD_S or time.monotonic() > give_up

        has_read = self._turn_until(lambda: self._has_caught_up(began) or is_flooded())
        leaves_frames = is_flooded()
        self.frame_reader.close()
        has_finished = has_read and self._turn_until(self._finish_windows)
        self._report(time.monotonic())
        if not has_finished:
            text = "gave up %d windows and %d further frames, since none was published for %g s"
            windows = self.pipeline.depth + self.assembler.open_windows
            log.error(text, windows, self.frame_reader.backlog.frames, PATIENCE_S)
            raise InputError(
                "stopped before all was published: decoding or the archive has stalled"
            )
        now = self.frame_reader.complete_until
        self.pipeline.save_state(self.health.assessments, now, is_last=True)
        if leaves_frames:
            raise InputError(
                "stopped while senders were held back, and gave up the frames that were on their "
                "way; they are lost, unless their senders repeat them"
            )

    def _turn_until(self, is_done: Callable[[], bool]) -> bool:
        """Returns False if it gives up, since nothing has been published for too long."""
        windows_out = self.assembler.counters.output_windows
        published = windows_out.count
        give_up = time.monotonic() + PATIENCE_S
        self.notifier.extend_timeout()
        while not is_done():
            if time.monotonic() > give_up:
                return False
            self._turn()
            if windows_out.count > published:
                published = windows_out.count
                give_up = time.monotonic() + PATIENCE_S
                self.notifier.extend_timeout()
        return True

    def _has_caught_up(self, began: float) -> bool:
        now = self.frame_reader.clock.now
        is_quiet = now - max(self.frame_reader.read_at, began) >= _QUIET_S
        return (is_quiet or now - began > _DRAIN_S) and not self.sockets.back_pressure.is_applied

    def _finish_windows(self) -> bool:
        """Once the backlog has gone in, close what is open. Returns whether all is published."""
        if self.frame_reader.backlog.frames:
            return False
        return self._submit_until_saturated(self.assembler.finish()) and not self.pipeline.depth
