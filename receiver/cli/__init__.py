"""`onebit-rx`: one module for each command."""

from collections.abc import Sequence

from receiver.cli.dispatch import dispatch

COMMANDS = (
    "run", "check", "reload", "compile", "relay", "status", "watch", "view", "replay", "decode",
    "bridge", "keygen",
)  # fmt: skip


def main(arguments: Sequence[str] | None = None) -> int:
    description = "Receive 1-bit compressed-sensing frames and recover their signals."
    return dispatch("onebit-rx", description, __name__, COMMANDS, arguments)
