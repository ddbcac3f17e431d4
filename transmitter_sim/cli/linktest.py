"""Test a link end to end: send known signals to a running receiver, and judge what comes back.

Latency runs from sending a window's frames, which leave together, to receiving its result.
Exits 1 if a given threshold is missed, or if no window is delivered.
"""

import argparse
from typing import Any

from receiver.cli import values
from receiver.protocol.sensor_ids import TEST_SENSORS
from transmitter_sim.cli.options import add_transmission

_DEFAULT_RATE = 50.0
_THRESHOLDS = (
    ("min_delivered", "delivered_fraction", "FRACTION", "of windows that come back as a waveform"),
    ("max_error", "mean_error", "ERROR", "mean error, relative to the signal"),
    ("max_flip_rate", "reported_flip_rate", "P", "mean reported flip rate"),
    ("max_latency_ms", "latency_p99_ms", "MS", "99th percentile of latency"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_transmission(parser, sensor=TEST_SENSORS.start)
    parser.add_argument(
        "--subscribe", metavar="ENDPOINT", help="the publish address (default: the config's)"
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    group = parser.add_argument_group("thresholds")
    for name, _, unit, text in _THRESHOLDS:
        kind = values.between(0.0, 1e9) if unit in ("ERROR", "MS") else values.probability
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=unit, help=text)


def run(arguments: argparse.Namespace) -> int:
    import orjson

    from receiver.clients.connection import find_target
    from receiver.clients.subscription import Subscription
    from receiver.config.loader import load_config
    from receiver.protocol.messages import signal_topic
    from transmitter_sim.link import Link
    from transmitter_sim.linktest import compare
    from transmitter_sim.scenario import make_scenario, print_notes, recording_from

    config = load_config(arguments.config)
    ingest = find_target(config, config.ingest, arguments.connect, arguments)
    publish = find_target(config, config.publish, arguments.subscribe, arguments)
    scenario = make_scenario(config, arguments, recording_from(arguments))
    print_notes(scenario.notes)
    sensors = scenario.fleet.sensors
    with (
        Subscription(publish, map(signal_topic, sensors)) as subscription,
        Link(ingest, arguments.timeout, arguments.outage) as link,
    ):
        subscription.first(arguments.timeout)
        rate = arguments.rate or _DEFAULT_RATE / len(sensors)
        patience_s = 2 * scenario.profile.deadline_s + 1
        comparison = compare(scenario, link, subscription, rate, patience_s)

    report = comparison.report(scenario.fleet.channel.tally.flip_rate)
    missed = _missed(report, arguments)
    if arguments.json:
        print(orjson.dumps(report | {"passed": not missed, "missed": missed}).decode())
    else:
        for name, value in report.items():
            shown = "-" if value is None else f"{value:.4g}" if isinstance(value, float) else value
            print(f"{name.replace('_', ' '):22}{shown:>10}")
        print("\n".join(f"MISSED: {each}" for each in missed) or "passed")
    return 1 if missed else 0


def _missed(report: dict[str, Any], arguments: argparse.Namespace) -> list[str]:
    missed = []
    if not report["windows_delivered"]:
        missed.append("no window was delivered; `onebit-rx status` shows why frames are rejected")
    for name, key, _, _ in _THRESHOLDS:
        limit, value = getattr(arguments, name), report[key]
        if limit is not None and (
            value is None or (value < limit if name.startswith("min") else value > limit)
        ):
            shown = "unknown" if value is None else f"{value:.4g}"
            missed.append(f"{key} is {shown}, against --{name.replace('_', '-')} {limit:g}")
    return missed
