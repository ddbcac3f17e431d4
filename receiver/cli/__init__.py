"""This package owns the command line of `onebit-rx`.

Each name in `COMMANDS` is a module that declares its flags and calls the other packages. The
remaining modules are shared with `onebit-sim`; `dispatch` says what a command must provide.
"""

from collections.abc import Sequence

from receiver.cli.dispatch import dispatch

COMMANDS = (
    "init", "run", "check", "reload", "compile", "relay", "status", "watch", "view", "replay",
    "decode", "bridge", "keygen", "header",
)  # fmt: skip


def main(arguments: Sequence[str] | None = None) -> int:
    description = "Receive 1-bit compressed-sensing frames and recover their signals."
    return dispatch("onebit-rx", description, __name__, COMMANDS, arguments)
