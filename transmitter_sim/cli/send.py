"""Send simulated sensors' frames to a receiver.

Without --input it draws the paper's K-sparse signals. It sends flat out unless given --rate or
--realtime, and exits once its frames have left. A seed repeats signals and faults, but each run
is a new boot.
"""

import argparse
import contextlib
import time
from dataclasses import asdict
from pathlib import Path

from receiver.cli import values
from transmitter_sim.cli.options import add_transmission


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
    import numpy as np
    import orjson

    from receiver.clients.connection import find_target
    from receiver.config.loader import load_config
    from receiver.errors import InputError
    from receiver.files.output import replacing
    from transmitter_sim.link import Link
    from transmitter_sim.scenario import make_scenario, print_notes, recording_from

    config = load_config(arguments.config)
    target = find_target(config, config.ingest, arguments.connect, arguments)
    scenario = make_scenario(config, arguments, recording_from(arguments))
    print_notes(scenario.notes)
    fleet, windows, length = scenario.fleet, scenario.windows, scenario.profile.signal_length
    fleet.reboot_every, fleet.distinct, rate = (
        arguments.reboot_every,
        arguments.distinct,
        arguments.rate,
    )
    if arguments.realtime:
        if not scenario.sample_rate_hz:
            raise InputError("--realtime needs a sample rate, and none is known; use --rate")
        rate = scenario.sample_rate_hz / length

    sensors, truth = len(fleet.sensors), None
    with contextlib.ExitStack() as stack:
        if arguments.truth:
            scratch = stack.enter_context(
                replacing(arguments.truth, arguments.input, arguments.config)
            )
            shape = (sensors, windows, length) if sensors > 1 else (windows, length)
            truth = np.lib.format.open_memmap(scratch, "w+", float, shape).reshape(
                sensors, windows, -1
            )
        link = stack.enter_context(Link(target, arguments.timeout, arguments.outage))
        began = time.monotonic()
        for batch in fleet.transmit(windows, one_at_a_time=bool(rate)):
            if truth is not None:
                truth[batch.sensors, batch.windows] = batch.samples
            link.wait_for(batch, rate)
            link.send(batch.frames)
    seconds, tally = time.monotonic() - began, fleet.channel.tally

    if arguments.json:
        totals = {
            "sensors": sensors,
            "windows": sensors * windows,
            "boot": fleet.first_boot,
            "seconds": seconds,
        }
        print(orjson.dumps(totals | asdict(tally) | {"sent_frames": tally.sent_frames}).decode())
    else:
        print(
            f"sent {sensors * windows} windows from {sensors} sensor{'s' * (sensors > 1)} as "
            f"{tally.sent_frames} frames in {seconds:.2f} s: "
            f"{tally.flip_rate:.1%} of bits flipped; "
            f"{tally.lost_frames} frames lost, "
            f"{tally.duplicated_frames} duplicated, {tally.delayed_frames} delayed"
        )
    return 0
