"""Reads the config again, off the loop's thread: building a profile can take seconds."""

import logging
from concurrent.futures import Future
from threading import Thread
from typing import NamedTuple

from receiver.config.loader import load_config
from receiver.config.matrices import load_sensings
from receiver.config.schema import Config
from receiver.daemon.keyring import Keyring, load_keyring
from receiver.stream.profiles import LoadedProfile, load_profiles

log = logging.getLogger(__name__)

_FIXED_SECTIONS = ("ingest", "publish", "decoding", "limits", "archive", "metrics")


class Reloaded(NamedTuple):
    profiles: list[LoadedProfile]
    keyring: Keyring


def begin_reload(running: Config, profiles: list[LoadedProfile]) -> Future[Reloaded]:
    future: Future[Reloaded] = Future()

    def work() -> None:
        try:
            future.set_result(_reload(running, profiles))
        except Exception as error:  # The loop reports it, and carries on as it was.
            future.set_exception(error)

    Thread(target=work, name="reload", daemon=True).start()  # An executor would delay exit.
    return future


def _reload(running: Config, profiles: list[LoadedProfile]) -> Reloaded:
    config = load_config(running.origin.path)
    for name in ("ingest", "publish"):
        # Accepting it would leave a socket open that the operator now believes to be guarded.
        if config.uses_curve(getattr(config, name)) != running.uses_curve(getattr(running, name)):
            raise config.origin.error(("security",), f"switching CURVE on {name} needs a restart")
    reloaded = Reloaded(
        load_profiles(config, load_sensings(config), profiles), load_keyring(config)
    )
    if changed := [
        name for name in _FIXED_SECTIONS if getattr(config, name) != getattr(running, name)
    ]:
        log.warning("changes to %s take effect at the next restart", ", ".join(changed))
    return reloaded
