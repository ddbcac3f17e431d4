"""Write a folder to start from: a config, a sensor's firmware, and systemd units.

It overwrites nothing. If FOLDER has a config.yaml, it writes whatever is missing to fit that
config. So to renew a file, delete it and run this again.
"""

import argparse
import shlex
import shutil
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from receiver.cli import values
from receiver.cli.options import add_flag
from receiver.errors import InputError, listed
from receiver.ranges import DESIGN_FLIP_RATE, SAMPLE_RATE_HZ, SIDE

if TYPE_CHECKING:
    from receiver.config.schema import Config
    from receiver.deployment.first_config import Choices

# The flag for each of the config's keys that has one
_FLAGS = {
    "sample_rate_hz": "--sample-rate",
    "unit": "--unit",
    "signal_length": "--signal-length",
    "measurements": "--measurements",
    "design_flip_rate": "--design-flip-rate",
    "folds": "--folds",
    "basis": "--basis",
}
_CONTENTS = {
    "config.yaml": "the receiver's settings",
    "firmware": "a sensor in C, with the library and this config's constants",
    "systemd": "services that run the receiver, the relay and the MQTT bridge",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="it is made if need be")
    add = partial(add_flag, parser)
    add("--sample-rate HZ", values.within(SAMPLE_RATE_HZ), "the sensor's samples a second")
    add("--unit UNIT", _unit, "of the first sensor (default: g)")
    add = partial(add_flag, parser.add_argument_group("as `onebit-sim sweep --input` advises"))
    add("--signal-length N", values.within(SIDE), "the samples in a window (default: 1000)")
    add("--measurements M", values.within(SIDE), "the bits for a window (default: 4 N)")
    add(
        "--design-flip-rate P",
        values.within(DESIGN_FLIP_RATE),
        "the largest share of damaged bits to allow for (default: 0.1)",
    )
    add("--folds FOLDS", values.folds, "auto, or a number (default: auto)")
    add("--basis BASIS", str.lower, "(default: dct)")


def run(arguments: argparse.Namespace) -> int:
    from receiver.deployment.first_config import Choices
    from receiver.deployment.folder import CONFIG, fill_folder

    folder: Path = arguments.folder
    flags = {key: getattr(arguments, flag[2:].replace("-", "_")) for key, flag in _FLAGS.items()}
    given = {key: value for key, value in flags.items() if value is not None}
    if given and (folder / CONFIG).exists():
        raise InputError(
            f"{folder / CONFIG} exists, and is never overwritten; set {', '.join(given)} in it, "
            "or name another folder"
        )
    if arguments.signal_length:
        bits_a_sample = Choices().measurements // Choices().signal_length
        given.setdefault("measurements", min(bits_a_sample * arguments.signal_length, SIDE.high))
    filled = fill_folder(folder, Choices(**given))
    for warning in filled.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if not filled.written:
        raise InputError(f"{folder} has all its files, and none is overwritten; see --help")
    for name, purpose in _CONTENTS.items():
        if any(path.parts[0] == name for path in filled.written):
            print(f"wrote {folder / name}: {purpose}")
    if filled.kept:
        print(f"kept what was there: {listed(filled.kept, 4)}")
    _print_next_commands(filled.config)
    return 0


def command_for(choices: "Choices", folder: str) -> str | None:
    """The line that writes the config of these choices; None if the flags cannot say them."""
    defaults = type(choices)()._asdict()
    changed = {key: value for key, value in choices._asdict().items() if value != defaults[key]}
    if changed.keys() - _FLAGS.keys():
        return None
    words = ["onebit-rx", "init", folder]
    for key, value in ({"measurements": choices.measurements} | changed).items():
        words += [_FLAGS[key], f"{value:.10g}" if isinstance(value, float) else str(value)]
    return shlex.join(words)


def _print_next_commands(config: "Config") -> None:
    from receiver.deployment.units import scripts_folder

    scripts = Path() if shutil.which("onebit-rx") else scripts_folder()
    receiver = shlex.quote(str(scripts / "onebit-rx"))
    simulator = shlex.quote(str(scripts / "onebit-sim"))
    with_config = f"--config {shlex.quote(str(config.origin.path))}"
    signal = "--source vibration --flip-rate 0.05 --rate 4"
    if rate_hz := next(iter(config.profiles.values())).sample_rate_hz:
        signal += f" --sample-rate {rate_hz:.10g}"
    print("\nStart the receiver. Once it is ready, simulate a sensor from a second terminal:\n")
    print(f"    {receiver} run {with_config}")
    print(f"    {simulator} send {with_config} {signal}")
    print(f"\nTo see the waveform in a browser, run `{receiver} view` in a third.")


def _unit(text: str) -> str:
    from receiver.config.scalars import label

    try:
        if not text.strip() or not text.isprintable():
            raise ValueError("expected a name such as g or mm/s")
        return label(text.strip())
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
