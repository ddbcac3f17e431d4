"""Send simulated sensors' frames to a receiver.

Without --input it draws the paper's K-sparse signals. It sends flat out unless given --rate or
--realtime, and exits once the receiver has read all. A seed repeats signals and faults, but each
run is a new boot. Ctrl-C ends it early, with its totals and its files.

With --packets it writes a stream for `onebit-rx relay` instead, and needs no receiver. Flips
and bursts then strike every bit, headers too.
"""

import argparse
import contextlib
import sys
import time
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING

from receiver.cli import values
from receiver.cli.options import add_flag
from receiver.errors import InputError
from receiver.interrupts import INTERRUPTED, stopping_between_steps
from transmitter_sim.cli.flags import add_transmission, settings_from

if TYPE_CHECKING:
    from receiver.config.schema import Config
    from transmitter_sim.frame_sender import FrameSender
    from transmitter_sim.packet_writer import PacketWriter
    from transmitter_sim.scenario import Scenario, ScenarioSettings
    from transmitter_sim.truth import Truth

_STDOUT = Path("-")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_transmission(parser, sensor=1)
    add = partial(add_flag, parser)
    add("--realtime", bool, "pace by the signal's own sample rate")
    add("--truth OUT.npy", Path, "save the windows measured: W x N, or sensors x W x N")
    add("--reboot-every W", values.count, "start a new boot after so many windows")
    add(
        "--distinct W",
        values.between(1, 10_000),
        "for load tests: measure only W windows, and reuse their bits",
    )
    add("--json", bool, "print the totals as JSON")

    add = partial(add_flag, parser.add_argument_group("a raw link"))
    add("--packets OUT", Path, "write packets to this file, or - for stdout")
    add(
        "--packet-bytes BYTES",
        values.count,
        "the most for each packet (default: a whole window in one)",
    )
    add("--header", ("full", "plain", "coded"), "of each packet", default="full")
    add(
        "--framing",
        ("stream", "slip", "kiss", "cobs", "hex", "xbee"),
        "in which a modem hands the packets over",
        default="stream",
    )
    for name, text in (("slip", "lose or repeat a bit"), ("inversion", "turn the polarity")):
        text = f"{text} with this chance at each bit"
        add(f"--{name}-rate P", values.probability, text, default=0.0)
    add("--gap-bits BITS", values.between(0, 10**7), "mean noise before each packet", default=0)


def run(arguments: argparse.Namespace) -> int:
    from receiver.config.loader import load_config
    from transmitter_sim.packet_writer import PacketWriter
    from transmitter_sim.scenario import make_scenario
    from transmitter_sim.terminal import print_notes, print_warnings
    from transmitter_sim.truth import truth_file

    config = load_config(arguments.config)
    settings = _with_packets(settings_from(arguments), arguments)
    scenario = make_scenario(config, settings)
    print_notes(scenario.notes)
    print_warnings(scenario.warnings)
    fleet = scenario.fleet
    if not fleet.header_format.has_sync_word and arguments.framing == "stream":
        print_warnings([f"the relay finds {arguments.header} headers only under a --framing"])
    fleet.reboot_every = arguments.reboot_every
    fleet.distinct = arguments.distinct
    rate = _real_time_rate(scenario) if arguments.realtime else arguments.rate

    with (
        truth_file(arguments.truth, scenario, arguments.input, arguments.config) as truth,
        _link(config, settings, arguments) as link,
    ):
        began = time.monotonic()
        windows = _transmit(scenario, link, rate, truth)
    if isinstance(link, PacketWriter):
        tally = fleet.channel.tally
        tally.bits = link.tally.bits
        tally.flipped_bits += link.tally.flipped_bits
    breaks = {"broken_connections": 0, "resent_frames": 0}
    if not isinstance(link, PacketWriter):
        breaks = {name: getattr(link, name) for name in breaks}
    with contextlib.redirect_stdout(sys.stderr if arguments.packets == _STDOUT else sys.stdout):
        _print_totals(scenario, windows, breaks, time.monotonic() - began, arguments.json)
    return 0 if windows == len(fleet.sensors) * scenario.windows else INTERRUPTED


def _transmit(
    scenario: "Scenario",
    link: "FrameSender | PacketWriter",
    rate: float | None,
    truth: "Truth | None",
) -> int:
    """Returns how many windows were sent, which is fewer than planned after Ctrl-C."""
    from transmitter_sim.fleet import Pace

    pace = Pace(rate)
    sent = 0
    batches = scenario.fleet.transmit(scenario.windows, one_at_a_time=bool(rate))
    with contextlib.suppress(KeyboardInterrupt), stopping_between_steps() as stop:
        for batch in batches:
            pace.wait_for(batch, stop)
            if truth:
                truth.add(batch)
            link.send(batch.frames)
            sent += batch.windows.size
            if stop.is_set():
                link.send(scenario.fleet.channel.flush())
                break
    return sent


def _with_packets(
    settings: "ScenarioSettings", arguments: argparse.Namespace
) -> "ScenarioSettings":
    if arguments.packets:
        if arguments.gap_bits and arguments.framing != "stream":
            raise InputError("a modem hands over no noise between packets; leave out --gap-bits")
        return replace(
            settings,
            sends_packets=True,
            packet_bytes=arguments.packet_bytes,
            header=arguments.header,
        )
    for name in ("packet_bytes", "header", "framing", "slip_rate", "inversion_rate", "gap_bits"):
        if getattr(arguments, name) not in (None, 0, "full", "stream"):
            raise InputError(f"--{name.replace('_', '-')} is for a raw link; add --packets OUT")
    return settings


@contextlib.contextmanager
def _link(
    config: "Config", settings: "ScenarioSettings", arguments: argparse.Namespace
) -> Iterator["FrameSender | PacketWriter"]:
    from receiver.clients.connection import find_target
    from transmitter_sim.frame_sender import FrameSender
    from transmitter_sim.modem import MODEMS
    from transmitter_sim.packet_writer import PacketWriter

    if arguments.packets:
        with _packet_file(arguments) as file:
            raw_link = PacketWriter(
                file, settings.faults, settings.seed, MODEMS.get(arguments.framing)
            )
            yield raw_link
            raw_link.finish()
    else:
        target = find_target(config, config.ingest, arguments.connect, arguments)
        with FrameSender(config, target, arguments.timeout, arguments.outage) as link:
            yield link


@contextlib.contextmanager
def _packet_file(arguments: argparse.Namespace) -> Iterator[IO[bytes]]:
    from receiver.files.output import replacing

    path = arguments.packets
    if path == _STDOUT:
        yield sys.stdout.buffer
    elif path.is_fifo() or path.is_char_device():
        with path.open("wb") as file:
            yield file
    else:
        inputs = (arguments.input, arguments.config)
        with replacing(path, *inputs) as scratch, scratch.open("wb") as file:
            yield file


def _real_time_rate(scenario: "Scenario") -> float:
    """In windows a second."""
    if not scenario.sample_rate_hz:
        raise InputError("--realtime needs a sample rate, and none is known; give --sample-rate")
    if scenario.is_rate_assumed:
        assumed = f"the profile's {scenario.sample_rate_hz:g} Hz"
        print(
            f"warning: the recording states no sample rate, so --realtime uses {assumed}; "
            "--sample-rate gives another",
            file=sys.stderr,
        )
    return scenario.sample_rate_hz / scenario.profile.signal_length


def _print_totals(
    scenario: "Scenario", windows: int, breaks: dict[str, int], seconds: float, as_json: bool
) -> None:
    import orjson

    tally = scenario.fleet.channel.tally
    sensors = len(scenario.fleet.sensors)
    if as_json:
        totals = {
            "sensors": sensors,
            "windows": windows,
            "boot": scenario.fleet.first_boot,
            "seconds": seconds,
            **asdict(tally),
            "sent_frames": tally.sent_frames,
            **breaks,
        }
        print(orjson.dumps(totals).decode())
    else:
        noun = "sensors" if sensors > 1 else "sensor"
        units = "packets" if scenario.fleet.packet_parts else "frames"
        print(
            f"sent {windows} windows from {sensors} {noun} as {tally.sent_frames} {units} "
            f"in {seconds:.2f} s: {tally.flip_rate:.1%} of bits flipped; "
            f"{tally.lost_frames} {units} lost, {tally.duplicated_frames} duplicated, "
            f"{tally.delayed_frames} delayed"
        )
