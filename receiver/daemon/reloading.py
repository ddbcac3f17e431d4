"""Reads the config again, off the loop's thread: building a profile can take seconds."""

import logging
from concurrent.futures import Future
from threading import Thread
from typing import NamedTuple

from receiver.config.loader import load_config
from receiver.config.matrices import load_sensings
from receiver.config.schema import Config
from receiver.counters import DaemonCounters
from receiver.daemon.keyring import Keyring, load_keyring
from receiver.jit.ahead import load_kernels
from receiver.service import reload_outcome
from receiver.stream.profiles import LoadedProfile, load_profiles

log = logging.getLogger(__name__)

_FIXED_SECTIONS = ("ingest", "publish", "decoding", "limits", "metrics")


class Reloaded(NamedTuple):
    """All that a successful reload has built, for the loop to switch to."""

    config: Config
    profiles: list[LoadedProfile] | None  # None if only the keys were to be read
    keyring: Keyring


class Reloader:
    """Runs one reload at a time on a thread, and remembers why the latest failed."""

    def __init__(self, running: Config, counters: DaemonCounters) -> None:
        self.problem: str | None = None  # Why the latest reload failed
        self._need_restart: list[str] = []
        self._running = running
        self._counters = counters
        self._future: Future[Reloaded] | None = None

    @property
    def is_busy(self) -> bool:
        return self._future is not None

    @property
    def is_done(self) -> bool:
        return self._future is not None and self._future.done()

    def begin(self, profiles: list[LoadedProfile] | None) -> None:
        """Given the profiles that are in use; or with None, for the keys alone."""
        future: Future[Reloaded] = Future()

        def work() -> None:
            try:
                future.set_result(_reload(self._running, profiles))
            except Exception as error:  # `collect` reports it, and the daemon carries on as it was.
                future.set_exception(error)

        self._future = future
        Thread(target=work, name="reload", daemon=True).start()  # An executor would delay exit.

    def collect(self) -> Reloaded | None:
        """Once it is done: what to switch to, if it succeeded."""
        future = self._future
        assert future
        self._future = None
        if error := future.exception():
            self._counters.config_failed_reloads.count += 1
            self.problem = str(error)
            log.error("reload failed, so the old config stays in force: %s", self.problem)
            error.__traceback__ = error.__context__ = None  # They hold profiles, in a cycle.
            return None
        reloaded = future.result()
        if reloaded.profiles is None:
            return reloaded
        self._counters.config_reloads.count += 1
        self.problem = None
        self._need_restart = _fixed_changes(self._running, reloaded.config)
        if self._need_restart:
            log.warning(
                "changes to %s take effect at the next restart", ", ".join(self._need_restart)
            )
        return reloaded

    def tell_outcome(self) -> None:
        reload_outcome.tell(reload_outcome.Outcome(self.problem, self._need_restart))


def _reload(running: Config, current: list[LoadedProfile] | None) -> Reloaded:
    config = load_config(running.origin.path)
    for name in ("ingest", "publish"):
        # Accepting it would leave a socket open that the operator now believes to be guarded.
        if config.uses_curve(getattr(config, name)) != running.uses_curve(getattr(running, name)):
            raise config.origin.error(("security",), f"switching CURVE on {name} needs a restart")
    keyring = load_keyring(config)
    if current is None:
        return Reloaded(config, None, keyring)
    profiles = load_profiles(config, load_sensings(config), current)
    load_kernels(report=lambda done, count: None)  # Those of any new method
    return Reloaded(config, profiles, keyring)


def _fixed_changes(running: Config, config: Config) -> list[str]:
    changed = [name for name in _FIXED_SECTIONS if getattr(config, name) != getattr(running, name)]
    archive = running.archive
    if archive and config.archive:
        archive = archive.with_caps_of(config.archive)
    return changed if archive == config.archive else [*changed, "archive"]
