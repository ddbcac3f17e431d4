"""Run the receiver daemon.

SIGTERM and SIGINT finish the open windows and exit 0. SIGHUP reloads profiles and keys.
A bad config exits 78.
"""

import argparse

from receiver.cli.options import add_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def run(arguments: argparse.Namespace) -> int:
    import logging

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
    keyring, sources = load_keyring(config), load_sensings(config)  # Fail before compiling.
    logging.getLogger(__name__).info(
        "starting; kernels that are not yet cached take a while to compile"
    )

    from receiver.daemon.service import serve

    serve(config, keyring, sources, interrupts)
    return 0
