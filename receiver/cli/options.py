"""How a flag is declared, and the flags that several commands share."""

import argparse
from collections.abc import Callable, Collection
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

from receiver.cli import values
from receiver.ranges import SAMPLE_RATE_HZ
from receiver.recovery.methods import METHODS


def add_flag(
    parser: argparse._ActionsContainer,
    usage: str,
    takes: Callable[[str], object] | Collection[str],
    text: str,
    default: Any = None,
    required: bool = False,
) -> None:
    """Declare a flag.

    Args:
        usage: its spellings, and the name of any value, as in `--output -o FILE`.
        takes: what converts its value; or the words that it allows; or `bool`, for a switch.
        text: its help. The default is added, unless `text` gives it, or it stands for none.
    """
    if default and default not in (inf, -inf) and "(default" not in text:
        text += f" (default: {default:g})" if type(default) is float else f" (default: {default})"
    options: dict[str, Any] = {"help": text, "default": default, "required": required}
    if takes is bool:
        parser.add_argument(usage, action="store_true", help=text)
    elif callable(takes):
        *spellings, metavar = usage.split()
        parser.add_argument(*spellings, type=takes, metavar=metavar, **options)
    else:
        parser.add_argument(usage, choices=takes, **options)


def add_config(parser: argparse.ArgumentParser, required: bool = True) -> None:
    add_flag(parser, "--config -c FILE", Path, "the receiver's YAML config", required=required)


def add_keys(parser: argparse.ArgumentParser) -> None:
    add = partial(add_flag, parser)
    add("--key FILE", Path, "this client's .key_secret file")
    add(
        "--server-key FILE",
        Path,
        "the receiver's .key file (default: beside the config's secret_key_file)",
    )


def add_subscription(parser: argparse.ArgumentParser) -> None:
    add_config(parser, required=False)
    add_flag(
        parser,
        "--connect ENDPOINT",
        str,
        "the receiver's publish address (default: the config's, or tcp://127.0.0.1:5551)",
    )
    add_keys(parser)


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    add_flag(
        parser, "--scheduler ADDRESS", str, "spread the work over this Dask scheduler's workers"
    )


def add_decoding(parser: argparse.ArgumentParser, method: str | None, basis: str | None) -> None:
    """A default of None means as the window was decoded live."""
    live = "" if method else " (default: as decoded live)"
    add = partial(add_flag, parser)
    add("--method", METHODS, f"how to decode{live}", default=method)
    add("--basis BASIS", str, f"identity, dct, fourier or a wavelet, as sym4{live}", default=basis)
    add("--sparsity K", _sparsity, "a whole number, or auto")


def _sparsity(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def add_output(parser: argparse.ArgumentParser) -> None:
    add = partial(add_flag, parser)
    add("--output -o FILE", Path, "ending in .npy, .csv or .wav", required=True)
    add("--sample-rate HZ", values.within(SAMPLE_RATE_HZ), "for WAV, if no profile states it")
