"""Flags that several commands share."""

import argparse
from pathlib import Path

from receiver.cli import values
from receiver.ranges import SAMPLE_RATE_HZ
from receiver.recovery.methods import METHODS


def add_config(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "--config",
        "-c",
        type=Path,
        metavar="FILE",
        required=required,
        help="the receiver's YAML config",
    )


def add_keys(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--key", type=Path, metavar="FILE", help="this client's .key_secret file")
    parser.add_argument(
        "--server-key",
        type=Path,
        metavar="FILE",
        help="the receiver's .key file (default: beside the config's secret_key_file)",
    )


def add_subscription(parser: argparse.ArgumentParser) -> None:
    add_config(parser, required=False)
    parser.add_argument(
        "--connect",
        metavar="ENDPOINT",
        help="the receiver's publish address (default: the config's, or tcp://127.0.0.1:5551)",
    )
    add_keys(parser)


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="spread the work over this Dask scheduler's workers"
    )


def add_decoding(parser: argparse.ArgumentParser, method: str | None, basis: str | None) -> None:
    """A default of None means as the window was decoded live."""
    live = "as decoded live"
    parser.add_argument(
        "--method", choices=METHODS, default=method, help=f"(default: {method or live})"
    )
    parser.add_argument(
        "--basis",
        default=basis,
        help=f"identity, dct, fourier or a wavelet such as sym4 (default: {basis or live})",
    )
    parser.add_argument("--sparsity", type=_sparsity, metavar="K", help="a whole number, or auto")


def _sparsity(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output",
        "-o",
        type=Path,
        required=True,
        metavar="FILE",
        help="ending in .npy, .csv or .wav",
    )
    parser.add_argument(
        "--sample-rate",
        type=values.within(SAMPLE_RATE_HZ),
        metavar="HZ",
        help="for WAV, if no profile states it",
    )
