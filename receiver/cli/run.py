"""Run the receiver daemon.

SIGTERM and SIGINT finish the open windows and exit 0. SIGHUP reloads the config.
A bad config exits 78.
"""

import argparse

from receiver.cli.options import add_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def run(arguments: argparse.Namespace) -> int:
    import logging
    import os

    from receiver.interrupts import Interrupts
    from receiver.logs import start_logging

    # First, so that a signal during start-up is not fatal.
    interrupts = Interrupts(reloadable=True)
    interrupts.nothing_to_finish = True
    start_logging()

    from receiver.config.loader import load_config
    from receiver.config.matrices import load_sensings
    from receiver.daemon.keyring import load_keyring

    config = load_config(arguments.config)
    keyring = load_keyring(config)  # Whatever is wrong with the files shows before compiling.
    sensings = load_sensings(config)
    logging.getLogger(__name__).info("starting")

    from receiver.cli.warmup import warm_up
    from receiver.daemon.startup import serve
    from receiver.service.systemd import Notifier
    from receiver.stream.assembler import Assembler
    from receiver.stream.profiles import load_profiles

    notifier = Notifier(os.environ)
    warm_up(config.solvers, notifier.still_starting)
    assembler = Assembler(load_profiles(config, sensings), config.limits)
    del sensings  # Or a reload could never free a matrix from a file.
    serve(config, keyring, assembler, notifier, interrupts)
    return 0
