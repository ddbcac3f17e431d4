"""Send simulated sensors' frames to a receiver.

Without --input it draws the paper's K-sparse signals. It sends flat out unless given --rate or
--realtime, and exits once its frames have left. A seed repeats signals and faults, but each run
is a new boot.
"""

import argparse
import contextlib
import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from receiver.cli import values
from receiver.errors import InputError
from transmitter_sim.cli.flags import add_transmission, settings_from

if TYPE_CHECKING:
    from receiver.array_types import Floats
    from transmitter_sim.scenario import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_transmission(parser, sensor=1)
    add = parser.add_argument
    add("--realtime", action="store_true", help="pace by the signal's own sample rate")
    add(
        "--truth",
        type=Path,
        metavar="OUT.npy",
        help="save the windows measured: W x N, or sensors x W x N",
    )
    add(
        "--reboot-every",
        type=values.count,
        metavar="W",
        help="start a new boot after so many windows",
    )
    add(
        "--distinct",
        type=values.between(1, 10_000),
        metavar="W",
        help="for load tests: measure only W windows, and reuse their bits",
    )
    add("--json", action="store_true", help="print the totals as JSON")


def run(arguments: argparse.Namespace) -> int:
    from receiver.clients.connection import find_target
    from receiver.config.loader import load_config
    from transmitter_sim.link import Link
    from transmitter_sim.scenario import make_scenario
    from transmitter_sim.terminal import print_notes

    config = load_config(arguments.config)
    target = find_target(config, config.ingest, arguments.connect, arguments)
    scenario = make_scenario(config, settings_from(arguments))
    print_notes(scenario.notes)
    fleet = scenario.fleet
    fleet.reboot_every = arguments.reboot_every
    fleet.distinct = arguments.distinct
    rate = _real_time_rate(scenario) if arguments.realtime else arguments.rate

    with (
        _truth_file(arguments, scenario) as truth,
        Link(target, arguments.timeout, arguments.outage) as link,
    ):
        began = time.monotonic()
        for batch in fleet.transmit(scenario.windows, one_at_a_time=bool(rate)):
            if truth is not None:
                truth[batch.sensors, batch.windows] = batch.samples
            link.wait_for(batch, rate)
            link.send(batch.frames)
    _print_totals(scenario, time.monotonic() - began, arguments.json)
    return 0


def _real_time_rate(scenario: "Scenario") -> float:
    """In windows a second."""
    if not scenario.sample_rate_hz:
        raise InputError("--realtime needs a sample rate, and none is known; use --rate")
    return scenario.sample_rate_hz / scenario.profile.signal_length


@contextlib.contextmanager
def _truth_file(arguments: argparse.Namespace, scenario: "Scenario") -> Iterator["Floats | None"]:
    """`--truth` as an array to fill, [sensors, W, N]. With one sensor, the file is W x N."""
    import numpy as np

    from receiver.files.output import replacing

    if not arguments.truth:
        yield None
        return
    sensors = len(scenario.fleet.sensors)
    shape = (sensors, scenario.windows, scenario.profile.signal_length)
    saved_shape = shape if sensors > 1 else shape[1:]
    with replacing(arguments.truth, arguments.input, arguments.config) as scratch:
        yield np.lib.format.open_memmap(scratch, "w+", float, saved_shape).reshape(shape)


def _print_totals(scenario: "Scenario", seconds: float, as_json: bool) -> None:
    import orjson

    tally = scenario.fleet.channel.tally
    sensors = len(scenario.fleet.sensors)
    windows = sensors * scenario.windows
    if as_json:
        totals = {
            "sensors": sensors,
            "windows": windows,
            "boot": scenario.fleet.first_boot,
            "seconds": seconds,
            **asdict(tally),
            "sent_frames": tally.sent_frames,
        }
        print(orjson.dumps(totals).decode())
    else:
        noun = "sensors" if sensors > 1 else "sensor"
        print(
            f"sent {windows} windows from {sensors} {noun} as {tally.sent_frames} frames "
            f"in {seconds:.2f} s: {tally.flip_rate:.1%} of bits flipped; "
            f"{tally.lost_frames} frames lost, {tally.duplicated_frames} duplicated, "
            f"{tally.delayed_frames} delayed"
        )
