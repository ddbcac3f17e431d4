"""The daemon's loop: receive, assemble, decode, archive, publish."""

import contextlib
import gc
import logging
import os
import resource
import time
from collections.abc import Iterable
from concurrent.futures import Future

from receiver.config.schema import Config
from receiver.daemon.archiver import Archiver
from receiver.daemon.health import Health
from receiver.daemon.inlet import Inlet
from receiver.daemon.keyring import Keyring
from receiver.daemon.publisher import Publisher
from receiver.daemon.reloading import Reloaded, begin_reload
from receiver.daemon.scheduler import Scheduler
from receiver.daemon.sockets import Sockets
from receiver.daemon.systemd import Notifier
from receiver.errors import InputError
from receiver.interrupts import Interrupts
from receiver.protocol.parser import SENSOR, VERDICT
from receiver.protocol.verdicts import UNAUTHORIZED, USED
from receiver.sensing.interface import Sensing
from receiver.stream.assembler import Assembler
from receiver.stream.profiles import load_profiles
from receiver.stream.records import Closed

log = logging.getLogger(__name__)

_TICK_S, _STATUS_S = 0.05, 1.0
_RECONNECT_S = 1.0  # How long results are held for subscribers that a revocation has dropped
_DRAIN_S, _FINISH_S = 2.0, 60.0


def serve(
    config: Config, keyring: Keyring, sources: dict[str, Sensing], interrupts: Interrupts
) -> None:
    """Run until a signal says to stop, then finish the open windows."""
    assembler = Assembler(load_profiles(config, sources), config.limits)
    interrupts.nothing_to_finish = False
    _allow_many_connections()
    with contextlib.ExitStack() as stack:
        sockets = stack.enter_context(contextlib.closing(Sockets(config, keyring)))
        scheduler = stack.enter_context(
            contextlib.closing(Scheduler(config.decoding, interrupts.wake))
        )
        archiver = Archiver(config.archive, interrupts.wake) if config.archive else None
        if archiver:
            stack.callback(archiver.close)
        health = Health(config, assembler, scheduler, archiver, Publisher(sockets), sockets)
        if config.metrics:
            from receiver.daemon.metrics import serve_metrics

            stack.callback(serve_metrics(config.metrics.bind, health))
        gc.freeze()  # Numba's many objects would make each full collection a long pause.
        _Loop(config, interrupts, health).run()
    log.info("stopped")


class _Loop:
    def __init__(self, config: Config, interrupts: Interrupts, health: Health) -> None:
        self._config, self._interrupts, self._health = config, interrupts, health
        self._assembler, self._scheduler = health.assembler, health.scheduler
        self._archiver, self._publisher, self._sockets = (
            health.archiver,
            health.publisher,
            health.sockets,
        )
        self._guarded = config.uses_curve(config.ingest)
        self._inlet = Inlet(
            self._sockets.ingest, interrupts.fd, config.limits.frame_bytes, self._guarded
        )
        self._notifier = Notifier(os.environ)
        self._reload: Future[Reloaded] | None = None
        self._status_at = self._hold_until = 0.0
        self._paused = False

    def run(self) -> None:
        config, interrupts = self._config, self._interrupts
        log.info(
            "ready: frames in on %s, results out on %s, profiles: %s",
            config.ingest.bind, config.publish.bind, ", ".join(config.profiles),
        )  # fmt: skip
        self._notifier.send("READY=1")
        tick_s = min(_TICK_S, self._notifier.ping_interval_s / 2)
        tick_at = self._status_at = time.monotonic()
        while not interrupts.stop:
            if (now := time.monotonic()) >= tick_at:
                self._tick(now)
                tick_at = now + tick_s
            self._turn(tick_at - now)
        self._shut_down()

    def _turn(self, timeout_s: float) -> bool:
        """Handle whatever is waiting. Returns whether any message came."""
        inlet = self._inlet
        self._paused = self._health.is_saturated or self._hold_until > 0
        if self._paused:
            # Frames now wait in ZeroMQ, and then in the sensors: nothing is dropped here.
            inlet.batch.count = 0
            self._interrupts.wait(timeout_s)
        elif inlet.receive(timeout_s):
            self._interrupts.clear()
        if inlet.batch.count:
            inlet.batch.parse()
            if self._guarded:
                self._refuse_impostors()
            for closed in self._assembler.ingest(inlet.batch, time.monotonic()):
                self._scheduler.submit(closed)
        self._deliver()
        return inlet.batch.count > 0

    def _refuse_impostors(self) -> None:
        table, may_send = self._inlet.batch.table, self._sockets.keyring.may_send
        keys = self._inlet.keys()
        for index, allowed in enumerate(map(may_send, keys, table[: len(keys), SENSOR].tolist())):
            if not allowed and table[index, VERDICT] == USED:
                table[index, VERDICT] = UNAUTHORIZED

    def _deliver(self) -> None:
        if self._hold_until:
            return
        results = self._scheduler.collect()
        if archiver := self._archiver:
            if results:
                archiver.submit(results)
            results = archiver.collect()
        if results:
            self._publisher.send_results(results)

    def _decode_all(self, batches: Iterable[Closed]) -> None:
        for closed in batches:
            self._scheduler.submit(closed)
            self._deliver()
            self._notifier.ping_if_due(time.monotonic())

    def _tick(self, now: float) -> None:
        self._notifier.ping_if_due(now)
        if now >= self._hold_until:
            self._hold_until = 0.0
        if not self._paused:  # A window's missing frames may be waiting unread.
            self._decode_all(self._assembler.expire(now))
        self._advance_reload(now)
        if now >= self._status_at:
            self._status_at = max(self._status_at + _STATUS_S, now + _STATUS_S / 2)
            self._report(now)
            if self._sockets.authenticator_died:
                raise InputError("the authenticator has stopped, so no client can connect")

    def _report(self, now: float) -> None:
        self._sockets.count_events()
        self._health.log_changes(now)
        self._publisher.read_subscriptions()
        if self._publisher.sensors_wanted:
            self._publisher.send_sensors(self._health.sensors(now))
        self._publisher.send_status(self._health.status(now))

    def _advance_reload(self, now: float) -> None:
        health, future = self._health, self._reload
        if future is None:
            if self._interrupts.reload:
                self._interrupts.reload = False
                self._reload = begin_reload(self._config, list(self._assembler.profiles.values()))
        elif future.done():
            self._reload = None
            if error := future.exception():
                health.failed_reloads, health.reload_problem = health.failed_reloads + 1, str(error)
                log.error("reload failed, so the old config stays in force: %s", error)
                return
            profiles, keyring = future.result()
            self._assembler.use_profiles(profiles)
            if self._sockets.use_keyring(keyring):
                self._hold_until = now + _RECONNECT_S
            self._inlet.use(self._sockets.ingest)
            health.reloads, health.reload_problem = health.reloads + 1, None
            log.info(
                "reloaded the keys and profiles: %s", ", ".join(each.name for each in profiles)
            )

    def _shut_down(self) -> None:
        self._notifier.send("STOPPING=1")
        self._hold_until = 0.0
        give_up = time.monotonic() + _DRAIN_S
        while self._turn(0.02) and time.monotonic() < give_up:
            self._notifier.ping_if_due(time.monotonic())
        self._decode_all(self._assembler.finish(time.monotonic()))
        give_up = time.monotonic() + _FINISH_S
        while self._health.queue_depth and time.monotonic() < give_up:
            self._interrupts.wait(_TICK_S)
            self._deliver()
            self._notifier.ping_if_due(time.monotonic())
        self._report(time.monotonic())


def _allow_many_connections() -> None:
    """Each sensor's connection is a descriptor, and the usual soft limit is 1024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
