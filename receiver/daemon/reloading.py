"""Reads the config again, off the loop's thread: building a profile can take seconds."""

import logging
from concurrent.futures import Future
from threading import Thread
from typing import NamedTuple

from receiver.config.loader import load_config
from receiver.config.matrices import load_sensings
from receiver.config.schema import Config
from receiver.daemon.keyring import Keyring, load_keyring
from receiver.jit.ahead import load_kernels
from receiver.stream.profiles import LoadedProfile, load_profiles

log = logging.getLogger(__name__)

_FIXED_SECTIONS = ("ingest", "publish", "decoding", "limits", "archive", "metrics")


class Reloaded(NamedTuple):
    profiles: list[LoadedProfile]
    keyring: Keyring


class Reloader:
    def __init__(self, running: Config) -> None:
        self.reloads = 0
        self.failures = 0
        self.problem: str | None = None  # Why the latest reload failed
        self._running = running
        self._future: Future[Reloaded] | None = None

    @property
    def is_busy(self) -> bool:
        return self._future is not None

    def begin(self, profiles: list[LoadedProfile]) -> None:
        future: Future[Reloaded] = Future()

        def work() -> None:
            try:
                future.set_result(_reload(self._running, profiles))
            except Exception as error:  # `collect` reports it, and the daemon carries on as it was.
                future.set_exception(error)

        self._future = future
        Thread(target=work, name="reload", daemon=True).start()  # An executor would delay exit.

    def collect(self) -> Reloaded | None:
        """What to switch to, once a reload has succeeded."""
        future = self._future
        if future is None or not future.done():
            return None
        self._future = None
        if error := future.exception():
            self.failures += 1
            self.problem = str(error)
            log.error("reload failed, so the old config stays in force: %s", error)
            return None
        self.reloads += 1
        self.problem = None
        return future.result()


def _reload(running: Config, current: list[LoadedProfile]) -> Reloaded:
    config = load_config(running.origin.path)
    for name in ("ingest", "publish"):
        # Accepting it would leave a socket open that the operator now believes to be guarded.
        if config.uses_curve(getattr(config, name)) != running.uses_curve(getattr(running, name)):
            raise config.origin.error(("security",), f"switching CURVE on {name} needs a restart")
    profiles = load_profiles(config, load_sensings(config), current)
    keyring = load_keyring(config)
    load_kernels(report=lambda done, count: None)  # Those of any new method
    changed = [name for name in _FIXED_SECTIONS if getattr(config, name) != getattr(running, name)]
    if changed:
        log.warning("changes to %s take effect at the next restart", ", ".join(changed))
    return Reloaded(profiles, keyring)
