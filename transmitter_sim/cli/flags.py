"""Flags that the simulator's commands share, and what they stand for."""

import argparse
import sys
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from receiver.cli import values
from receiver.cli.options import add_config, add_keys
from receiver.errors import InputError
from receiver.ranges import DEFAULT_FRAME_BITS, SIDE
from transmitter_sim.recordings.formats import readable_formats

if TYPE_CHECKING:
    from transmitter_sim.recordings.recording import Recording
    from transmitter_sim.scenario import ScenarioSettings

_DECIMAL_MARKS = {"point": ".", "comma": ","}


def add_input(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("recording")
    group.add_argument("--input", type=Path, metavar="PATH", help=readable_formats())
    group.add_argument(
        "--column", "--channel", metavar="NAME_OR_NUMBER", help="which signal; numbers count from 1"
    )
    group.add_argument("--decimal", choices=_DECIMAL_MARKS, help="for text that reads both ways")
    group.add_argument(
        "--encoding", metavar="NAME", help="for column names in a code page, such as cp1251"
    )


def recording_from(arguments: argparse.Namespace) -> "Recording | None":
    """Read `--input`, and say on stderr how it was understood."""
    from transmitter_sim.recordings.recording import read_recording
    from transmitter_sim.terminal import print_notes, print_warnings

    if arguments.input is None:
        if arguments.column:
            raise InputError("--column chooses from a recording; give one with --input")
        return None
    decimal = _DECIMAL_MARKS.get(arguments.decimal)
    recording = read_recording(arguments.input, arguments.column, decimal, arguments.encoding)
    print(f"read {recording.description}", file=sys.stderr)
    print_notes(recording.notes)
    print_warnings(recording.warnings)
    return recording


def add_flips_and_seed(parser: argparse.ArgumentParser, flip_rate: float) -> None:
    parser.add_argument(
        "--flip-rate",
        type=values.probability,
        default=flip_rate,
        metavar="P",
        help=f"flip each bit with this probability (default: {flip_rate})",
    )
    parser.add_argument(
        "--seed",
        type=values.between(0, 2**64),
        default=0,
        metavar="S",
        help="for signals and faults (default: 0)",
    )


def add_transmission(parser: argparse.ArgumentParser, sensor: int) -> None:
    """All that `send` and `linktest` have in common."""
    _add_connection(parser)
    _add_sensors(parser, sensor)
    _add_signal(parser)
    _add_further_faults(parser)


def settings_from(arguments: argparse.Namespace) -> "ScenarioSettings":
    """What the flags of `add_transmission` ask for. It reads the recording, if there is one."""
    from transmitter_sim.channel import Faults
    from transmitter_sim.scenario import ScenarioSettings

    # Each fault that the command offers has a flag of the same name.
    faults: dict[str, Any] = {
        each.name: getattr(arguments, each.name, each.default) for each in fields(Faults)
    }
    return ScenarioSettings(
        profile=arguments.profile,
        first_sensor=arguments.sensor,
        sensor_count=arguments.sensors,
        windows=arguments.windows,
        frame_bits=arguments.frame_bits,
        recording=recording_from(arguments),
        loop=arguments.loop,
        source=arguments.source,
        sparsity=arguments.sparsity,
        faults=replace(Faults(), **faults),
        seed=arguments.seed,
    )


def _add_connection(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add = parser.add_argument
    add("--profile", metavar="NAME", help="(default: the only one, or the one named default)")
    add("--connect", metavar="ENDPOINT", help="the ingest address (default: the config's)")
    add_keys(parser)
    add(
        "--timeout",
        type=values.seconds,
        default=5.0,
        metavar="S",
        help="wait this long for a receiver (default: 5)",
    )
    add(
        "--outage",
        type=values.seconds,
        default=30.0,
        metavar="S",
        help="and this long if it goes away (default: 30)",
    )


def _add_sensors(parser: argparse.ArgumentParser, sensor: int) -> None:
    add = parser.add_argument
    add(
        "--sensor",
        type=values.identifier,
        default=sensor,
        metavar="ID",
        help=f"the first sensor's id (default: {sensor})",
    )
    add(
        "--sensors",
        type=values.between(1, 10**6),
        default=1,
        metavar="COUNT",
        help="with consecutive ids (default: 1)",
    )
    add(
        "--windows",
        type=values.count,
        metavar="W",
        help="for each sensor (default: 100, or the whole recording)",
    )
    add(
        "--frame-bits",
        type=values.within(SIDE),
        default=DEFAULT_FRAME_BITS,
        metavar="BITS",
        help=f"(default: {DEFAULT_FRAME_BITS})",
    )
    add(
        "--rate",
        type=values.between(1e-6, 1e9),
        metavar="HZ",
        help="windows a second for each sensor",
    )


def _add_signal(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--source",
        choices=("sparse", "vibration"),
        default="sparse",
        help="the signal if there is no --input (default: sparse)",
    )
    add(
        "--sparsity",
        type=values.count,
        metavar="K",
        help="of sparse signals (default: the profile's, or 10)",
    )
    add_flips_and_seed(parser, 0.0)
    add_input(parser)
    add("--loop", action="store_true", help="repeat the recording until --windows are sent")


def _add_further_faults(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("further faults").add_argument
    add(
        "--analog-noise",
        type=values.between(0.0, 1e3),
        default=0.0,
        metavar="SIGMA",
        help="before the comparator, relative to the measurements' RMS",
    )
    for name, text in (
        ("burst", "invert this fraction of the bits, in bursts"),
        ("loss", "lose this fraction of the frames"),
        ("duplicate", "send this fraction of the frames twice"),
        ("reorder", "delay this fraction of the frames"),
    ):
        add(f"--{name}-rate", type=values.probability, default=0.0, metavar="P", help=text)
    add(
        "--burst-bits",
        type=values.between(1, 100_000),
        default=32,
        metavar="BITS",
        help="a burst's length (default: 32)",
    )
    add(
        "--reorder-depth",
        type=values.between(1, 10**6),
        default=16,
        metavar="FRAMES",
        help="the longest delay (default: 16)",
    )
