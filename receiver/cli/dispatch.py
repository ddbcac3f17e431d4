"""Turns a package of command modules into a program.

A command module has a docstring, which is its help, `add_arguments(parser)` and
`run(arguments) -> exit code`. It imports anything heavy inside `run`, so that help is instant.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from receiver import __version__
from receiver.errors import InputError
from receiver.interrupts import INTERRUPTED


def dispatch(
    program: str,
    description: str,
    package: str,
    commands: Sequence[str],
    arguments: Sequence[str] | None,
) -> int:
    # Idle BLAS threads spin, and the commands spread their own work. Must precede NumPy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A terminal's encoding is no reason to fail.
    parser = _make_parser(program, description, package, commands)
    return _run_command(program, parser.parse_args(arguments))


def _make_parser(
    program: str, description: str, package: str, commands: Sequence[str]
) -> argparse.ArgumentParser:
    version = f"{program} {__version__}"
    parser = argparse.ArgumentParser(prog=program, description=description)
    parser.add_argument("--version", action="version", version=version)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in commands:
        module = import_module(f"{package}.{name}")
        text = module.__doc__ or ""
        command = subparsers.add_parser(
            name,
            help=text.partition("\n")[0],
            description=text,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # An abbreviation that works today would break with a new flag.
        )
        command.add_argument("--version", action="version", version=version)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _run_command(program: str, parsed: argparse.Namespace) -> int:
    """The exit code. A failure that is the user's to fix is one line, with no traceback."""
    try:
        code = int(parsed.run(parsed))
        sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # As in `watch | head`. Spare the flush at exit the same failure.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except InputError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return error.exit_code
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"{program}: {place}{error.strerror or error}", file=sys.stderr)
        return 1
    except MemoryError:
        print(f"{program}: out of memory; use a smaller matrix or input", file=sys.stderr)
        return 1
    return code
