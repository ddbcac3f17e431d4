"""Makes the daemon's parts, hands them to the loop, and closes them in the right order."""

import contextlib
import gc
import logging
import resource
import secrets
import time
from functools import partial

from receiver.archive.restart_state import restore
from receiver.config.schema import Config
from receiver.daemon.archiver import Archiver
from receiver.daemon.health import Health
from receiver.daemon.ingest.frame_reader import FrameReader
from receiver.daemon.keyring import Keyring
from receiver.daemon.loop import Loop
from receiver.daemon.pipeline import Pipeline
from receiver.daemon.publisher import Publisher
from receiver.daemon.reloading import Reloader
from receiver.daemon.scheduler import Scheduler
from receiver.daemon.sockets import Sockets
from receiver.interrupts import Interrupts
from receiver.service.systemd import Notifier
from receiver.stream.assembler import Assembler

log = logging.getLogger(__name__)

_RUN_BITS = 53  # Any JSON reader keeps so many.


def serve(
    config: Config,
    keyring: Keyring,
    assembler: Assembler,
    notifier: Notifier,
    interrupts: Interrupts,
) -> None:
    """Run until a signal says to stop, then finish the open windows."""
    interrupts.nothing_to_finish = False
    _allow_many_connections()
    counters = assembler.counters
    with contextlib.ExitStack() as stack:
        sockets = Sockets(config, keyring, counters)
        stack.callback(sockets.close)
        sockets.back_pressure.apply()  # Until the loop reads
        scheduler = Scheduler(config.decoding, counters, interrupts.wake)
        stack.callback(scheduler.close)
        run = secrets.randbits(_RUN_BITS)
        archiver = None
        clock_s = 0.0
        if config.archive:
            archiver = Archiver(config.archive, run, counters, interrupts.wake)
            stack.callback(archiver.close)
            clock_s = restore(config.archive.path, assembler, config.sensors, time.time())
        else:
            assembler.sensor_table.describe(config.sensors, clock_s)
        frame_reader = FrameReader(config, sockets, interrupts, clock_s)
        publisher = Publisher(sockets, counters, run, config.decoding.max_wait_s)
        pipeline = Pipeline(config.decoding, scheduler, archiver, publisher)
        reloader = Reloader(config, counters)
        health = Health(config.limits, frame_reader, assembler, pipeline, reloader, sockets)
        if config.metrics:
            from receiver.daemon.metrics import daemon_metrics
            from receiver.service.metrics import serve_metrics

            collect = partial(daemon_metrics, health)
            stack.callback(serve_metrics(config.metrics.bind, collect, "metrics.bind"))
        loop = Loop(
            sockets=sockets,
            frame_reader=frame_reader,
            assembler=assembler,
            pipeline=pipeline,
            reloader=reloader,
            health=health,
            notifier=notifier,
            interrupts=interrupts,
        )
        gc.freeze()  # Numba's many objects would make each full collection a long pause.
        addresses = f"frames in on {config.ingest.bind}, results out on {config.publish.bind}"
        log.info("ready: %s, profiles: %s", addresses, ", ".join(config.profiles))
        notifier.ready(addresses)
        loop.run()
    log.info("stopped")


def _allow_many_connections() -> None:
    """Each sensor's connection is a descriptor, and the usual soft limit is 1024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
