"""`onebit-sim`: one module for each command."""

from collections.abc import Sequence

from receiver.cli.dispatch import dispatch

COMMANDS = ("send", "demo", "linktest", "sweep")


def main(arguments: Sequence[str] | None = None) -> int:
    description = "Simulate 1-bit sensors, test links and compare decoders."
    return dispatch("onebit-sim", description, __name__, COMMANDS, arguments)
