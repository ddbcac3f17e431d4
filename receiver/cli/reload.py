"""Make a running receiver or relay read its config again, and say what came of it.

It is SIGHUP with an answer: it exits 78 if the config was refused.
"""

import argparse
import sys

from receiver.cli import values
from receiver.cli.options import add_flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "pid", type=values.between(1, 1 << 22), metavar="PID", help="its process id"
    )
    add_flag(parser, "--timeout S", values.seconds, "allow for compiling a method", default=600.0)


def run(arguments: argparse.Namespace) -> int:
    from receiver.errors import ConfigError
    from receiver.service.reload_outcome import ask

    refusal, need_restart = ask(arguments.pid, arguments.timeout)
    if refusal:
        raise ConfigError(f"refused, so the old config stays in force: {refusal}")
    print("reloaded")
    if need_restart:
        print(f"warning: changes to {', '.join(need_restart)} need a restart", file=sys.stderr)
    return 0
