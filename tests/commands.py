"""What the installed commands make of a command line, without running it."""

import argparse
import shlex
from importlib.metadata import entry_points
from unittest import mock


class _Parsed(BaseException):
    """Not an `Exception`, so that no handler in the command takes it for a failure."""


def parse(line):
    """The values that a line such as `onebit-rx watch --json` sets. A refused one exits."""
    program, *arguments = shlex.split(line)
    (script,) = entry_points(group="console_scripts", name=program)
    real = argparse.ArgumentParser.parse_args

    def stop(parser, *_):
        raise _Parsed(vars(real(parser, arguments)))

    with mock.patch.object(argparse.ArgumentParser, "parse_args", stop):
        try:
            script.load()(arguments)
        except _Parsed as parsed:
            return {name: value for name, value in parsed.args[0].items() if not callable(value)}
    raise AssertionError(f"{program} ran without parsing its arguments")
