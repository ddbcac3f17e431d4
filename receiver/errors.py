"""Failures that are the user's to fix. Commands print them as one message, with no traceback."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from importlib.util import find_spec


class InputError(ValueError):
    """A file, argument or setting is unusable, and the message says why."""

    exit_code = 1


class ConfigError(InputError):
    """The config is wrong, so restarting will not help."""

    exit_code = 78  # EX_CONFIG, which the systemd unit does not restart on.


def require_extra(module: str, extra: str) -> None:
    """Fail with the install command unless `module`, from the optional `extra`, is present."""
    if find_spec(module) is None:
        raise InputError(f"{module} is not installed; run: pip install 'onebit-receiver[{extra}]'")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The likely fix for a mistyped `word`."""
    options = list(choices)
    close = get_close_matches(word.lower(), options, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(options)}"


def shown(text: str) -> str:
    """A user's text, quoted and cut short enough for a message."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def as_text(message: str) -> str:
    """Fit for JSON: a path that is not UTF-8 brings characters that nothing can encode."""
    return message.encode(errors="backslashreplace").decode()


def listed(items: Sequence[object], most: int) -> str:
    """The first few, for a message."""
    text = ", ".join(map(str, items[:most]))
    return f"{text}, ..." if len(items) > most else text
