"""The subscription of a command that takes --resume."""

import argparse
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from receiver.cli.options import add_flag
from receiver.errors import InputError

if TYPE_CHECKING:
    from receiver.clients.resuming import ResumingSubscription


def add_resume(parser: argparse.ArgumentParser) -> None:
    text = "keep a place in this file, and catch up from the config's archive on what was missed"
    add_flag(parser, "--resume PLACE_FILE", Path, text)


def resume(
    arguments: argparse.Namespace,
    topics: Collection[bytes] = (),
    sensors: Collection[int] | None = None,
    on_progress: Callable[[str], None] | None = None,
) -> AbstractContextManager["ResumingSubscription"]:
    """It loads the decoders, so that catching up never waits for the compiler."""
    from receiver.clients.connection import find_target
    from receiver.config.loader import load_config

    config = load_config(arguments.config) if arguments.config else None
    if config is None or config.archive is None:
        raise InputError("--resume needs a --config that has an archive section")
    target = find_target(config, config.publish, arguments.connect, arguments)

    from receiver.cli.warmup import warm_up
    from receiver.clients.resuming import resuming

    warm_up(config.solvers, on_progress)
    return resuming(config, target, arguments.resume, topics, sensors)
