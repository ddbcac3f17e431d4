"""This package owns the command line of `onebit-sim`.

Each name in `COMMANDS` is a module, as `receiver.cli.dispatch` describes. The flags that they share
are in `flags`.
"""

from collections.abc import Sequence

from receiver.cli.dispatch import dispatch

COMMANDS = ("send", "demo", "linktest", "sweep")


def main(arguments: Sequence[str] | None = None) -> int:
    description = "Simulate 1-bit sensors, test links and compare decoders."
    return dispatch("onebit-sim", description, __name__, COMMANDS, arguments)
