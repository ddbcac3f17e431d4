"""Flags that the simulator's commands share, and what they stand for."""

import argparse
import sys
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from receiver.cli import values
from receiver.cli.options import add_config, add_flag, add_keys
from receiver.errors import InputError
from receiver.ranges import DEFAULT_FRAME_BITS, SAMPLE_RATE_HZ, SIDE
from transmitter_sim.recordings.formats import readable_formats

if TYPE_CHECKING:
    from transmitter_sim.recordings.recording import Recording
    from transmitter_sim.scenario import ScenarioSettings

_DECIMAL_MARKS = {"point": ".", "comma": ","}


def add_input(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("recording")
    add = partial(add_flag, group)
    add("--input PATH", Path, readable_formats())
    add("--column --channel NAME_OR_NUMBER", str, "which signal; numbers count from 1")
    add("--sample-rate HZ", values.within(SAMPLE_RATE_HZ), "in place of the signal's own, if any")
    add("--decimal", _DECIMAL_MARKS, "for text that reads both ways")
    add("--encoding NAME", str, "for column names in a code page, such as cp1251")


def recording_from(arguments: argparse.Namespace) -> "Recording | None":
    """Read `--input`, and say on stderr how it was understood."""
    from transmitter_sim.recordings.recording import read_recording
    from transmitter_sim.terminal import print_notes, print_warnings

    if arguments.input is None:
        if arguments.column:
            raise InputError("--column chooses from a recording; give one with --input")
        return None
    decimal = _DECIMAL_MARKS.get(arguments.decimal)
    recording = read_recording(
        arguments.input, arguments.column, decimal, arguments.encoding, arguments.sample_rate
    )
    print(f"read {recording.description}", file=sys.stderr)
    print_notes(recording.notes)
    print_warnings(recording.warnings)
    return recording


def add_flips_and_seed(parser: argparse.ArgumentParser, flip_rate: float) -> None:
    add = partial(add_flag, parser)
    add("--flip-rate P", values.probability, "flip each bit with this chance", default=flip_rate)
    add("--seed S", values.between(0, 2**64), "for signals and faults (default: 0)", default=0)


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
        sample_rate_hz=arguments.sample_rate,
        sparsity=arguments.sparsity,
        faults=replace(Faults(), **faults),
        seed=arguments.seed,
    )


def _add_connection(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add = partial(add_flag, parser)
    add("--profile NAME", str, "(default: the only one, or the one named default)")
    add("--connect ENDPOINT", str, "the ingest address (default: the config's)")
    add_keys(parser)
    add("--timeout S", values.seconds, "wait this long for a receiver", default=5.0)
    add("--outage S", values.seconds, "and this long if it goes away", default=30.0)


def _add_sensors(parser: argparse.ArgumentParser, sensor: int) -> None:
    add = partial(add_flag, parser)
    add("--sensor ID", values.identifier, "the first sensor's id", default=sensor)
    add("--sensors COUNT", values.between(1, 10**6), "with consecutive ids", default=1)
    add("--windows W", values.count, "for each sensor (default: 100, or the whole recording)")
    add("--frame-bits BITS", values.within(SIDE), "in each frame", default=DEFAULT_FRAME_BITS)
    add("--rate HZ", values.between(1e-6, 1e9), "windows a second for each sensor")


def _add_signal(parser: argparse.ArgumentParser) -> None:
    add = partial(add_flag, parser)
    add("--source", ("sparse", "vibration"), "the signal if there is no --input", default="sparse")
    add("--sparsity K", values.count, "of sparse signals (default: the profile's, or 10)")
    add_flips_and_seed(parser, 0.0)
    add_input(parser)
    add("--loop", bool, "repeat the recording until --windows are sent")


def _add_further_faults(parser: argparse.ArgumentParser) -> None:
    add = partial(add_flag, parser.add_argument_group("further faults"))
    add(
        "--analog-noise SIGMA",
        values.between(0.0, 1e3),
        "before the comparator, relative to the measurements' RMS",
        default=0.0,
    )
    for name, text in (
        ("burst", "invert this fraction of the bits, in bursts"),
        ("loss", "lose this fraction of the frames"),
        ("duplicate", "send this fraction of the frames twice"),
        ("reorder", "delay this fraction of the frames"),
    ):
        add(f"--{name}-rate P", values.probability, text, default=0.0)
    add("--burst-bits BITS", values.between(1, 100_000), "a burst's length", default=32)
    add("--reorder-depth FRAMES", values.between(1, 10**6), "the longest delay", default=16)
