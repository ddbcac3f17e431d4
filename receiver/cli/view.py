"""Serve a live page of a receiver's sensors, waveforms, spectra and link quality.

It listens on loopback; from another machine, use: ssh -L 8550:localhost:8550 GATEWAY
"""

import argparse

from receiver.cli.options import add_flag, add_subscription


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_subscription(parser)
    add_flag(parser, "--bind HOST:PORT", str, "where to serve the page", default="127.0.0.1:8550")
    add_flag(parser, "--allow-unauthenticated", bool, "let other hosts see it, with no login")


def run(arguments: argparse.Namespace) -> int:
    import time

    from receiver.clients.connection import results_target
    from receiver.clients.subscription import Subscription
    from receiver.clients.view.board import Board
    from receiver.clients.view.server import serving
    from receiver.config import scalars
    from receiver.errors import InputError
    from receiver.interrupts import Interrupts
    from receiver.protocol.messages import SENSORS_TOPIC, SIGNAL_TOPIC

    try:
        address = scalars.address(arguments.bind)
    except ValueError as error:
        raise InputError(f"--bind: {error}") from None
    if not address.is_loopback and not arguments.allow_unauthenticated:
        raise InputError(
            f"{arguments.bind} would show the signals to other hosts; "
            "if that is meant, add --allow-unauthenticated"
        )
    interrupts = Interrupts()
    target = results_target(arguments)
    board = Board(target.endpoint)
    with (
        Subscription(target, [SIGNAL_TOPIC, SENSORS_TOPIC]) as subscription,
        serving(address, board),
    ):
        print(f"showing {target.endpoint} at http://{arguments.bind}/", flush=True)
        while not interrupts.stop:
            if message := subscription.next(0.2):
                board.add(message, time.monotonic())
    return 0
