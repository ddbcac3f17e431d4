"""Test a link end to end: send known signals to a running receiver, and judge what comes back.

Latency runs from sending a window's frames, which leave together, to receiving its result.
Exits 1 if a given threshold is missed, if no window is delivered, if the link is inverted, or if
most waveforms are poor and no --max-error says how poor they may be.
Ctrl-C ends it early, with a report on the windows so far.

With --listen it sends nothing, and judges every real sensor that sends a known test signal, until
one has sent --windows, or none is heard for --outage.
"""

import argparse
import sys
import threading
import time
from functools import partial
from typing import Any, NamedTuple

from receiver.cli import values
from receiver.cli.options import add_flag
from receiver.errors import InputError, listed
from receiver.interrupts import INTERRUPTED, stopping_between_steps
from receiver.ranges import FRACTION, TEST_SENSORS, Range
from receiver.statuses import CAUSES, POOR_WAVEFORMS
from transmitter_sim.cli.flags import add_transmission, settings_from

_DEFAULT_RATE = 50.0  # Windows a second, from all sensors together
_AMOUNT = Range(0.0, 1e9)


class _Threshold(NamedTuple):
    """A flag that sets a limit on one figure of a link test's report."""

    name: str  # Of the flag's value; it begins with min or max.
    figure: str  # The report's key that it limits
    allowed: Range[float]
    metavar: str
    help: str

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def is_met(self, value: float | None, limit: float) -> bool:
        if value is None:
            return False
        is_beyond = value < limit if self.name.startswith("min") else value > limit
        return not is_beyond


_THRESHOLDS = (
    _Threshold(
        "min_delivered",
        "delivered_fraction",
        FRACTION,
        "FRACTION",
        "of windows that come back as a waveform",
    ),
    _Threshold("max_error", "mean_error", _AMOUNT, "ERROR", "mean error, relative to the signal"),
    _Threshold("max_flip_rate", "reported_flip_rate", FRACTION, "P", "mean reported flip rate"),
    _Threshold("max_latency_ms", "latency_p99_ms", _AMOUNT, "MS", "99th percentile of latency"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_transmission(parser, sensor=TEST_SENSORS.start)
    add = partial(add_flag, parser)
    add("--subscribe ENDPOINT", str, "the publish address (default: the config's)")
    add("--json", bool, "print the report as JSON")
    add("--listen", bool, "judge real sensors; see above")
    group = parser.add_argument_group("thresholds")
    for each in _THRESHOLDS:
        convert = values.within(each.allowed)
        group.add_argument(each.flag, type=convert, metavar=each.metavar, help=each.help)


def run(arguments: argparse.Namespace) -> int:
    import orjson

    has_passed = True
    with stopping_between_steps() as stop:
        reports = (
            _listen(arguments, stop) if arguments.listen else [_send_and_compare(arguments, stop)]
        )
    for report in reports:
        if fallbacks := report["windows_fallback"]:
            print(
                f"warning: the receiver is overloaded, so {fallbacks} windows fell back to "
                "HISTORY, and their error is not that of the link",
                file=sys.stderr,
            )
        missed = _missed(report, arguments)
        if report["windows_poor"] and _poor_windows(report) not in missed:
            print(f"warning: {_poor_windows(report)}", file=sys.stderr)
        has_passed &= not missed
        if arguments.json:
            print(orjson.dumps(report | {"passed": not missed, "missed": missed}).decode())
        else:
            _print_report(report, missed)
    if stop.is_set():
        return INTERRUPTED
    return 0 if has_passed else 1


def _listen(arguments: argparse.Namespace, stop: threading.Event) -> list[dict[str, Any]]:
    """A report for each sensor."""
    from receiver.clients.connection import find_target
    from receiver.clients.subscription import Subscription
    from receiver.config.loader import load_config
    from receiver.config.matrices import load_sensings
    from receiver.protocol.messages import BITS_TOPIC, ResultMessage
    from transmitter_sim.linktest_listen import Listener
    from transmitter_sim.scenario import DEFAULT_WINDOWS

    config = load_config(arguments.config)
    publish = find_target(config, config.publish, arguments.subscribe, arguments)
    listener = Listener(load_sensings(config))
    wanted = range(arguments.sensor, arguments.sensor + arguments.sensors)
    takes_any = arguments.sensor == TEST_SENSORS.start
    windows = arguments.windows or DEFAULT_WINDOWS
    with Subscription(publish, [BITS_TOPIC]) as subscription:
        status = subscription.first(arguments.timeout)
        print(f"listening at {publish.endpoint}", file=sys.stderr, flush=True)
        give_up = time.monotonic() + arguments.outage
        while time.monotonic() < give_up and not stop.is_set():
            if (message := subscription.next(0.1)) is None:
                continue
            if not isinstance(message, ResultMessage):
                status = message
            elif (takes_any or message.result.sensor in wanted) and listener.take(message):
                give_up = time.monotonic() + arguments.outage
                if listener.heard[message.result.sensor].windows >= windows:
                    break
    if not listener.heard:
        causes = list(status.fields.get("rejections", {}).values())
        if listener.others:
            causes.append(f"other signals came from sensors {listed(sorted(listener.others), 8)}")
        cause = "; ".join(causes) or "no frame came, so if there is a relay, see its log"
        raise InputError(f"no test signal was heard in {arguments.outage:g} s: {cause}")
    return [{"sensor": sensor} | heard.report() for sensor, heard in sorted(listener.heard.items())]


def _send_and_compare(arguments: argparse.Namespace, stop: threading.Event) -> dict[str, Any]:
    from receiver.clients.connection import find_target
    from receiver.clients.subscription import STALE_S, Subscription
    from receiver.config.loader import load_config
    from receiver.protocol.messages import signal_topic
    from transmitter_sim.comparison import compare
    from transmitter_sim.frame_sender import FrameSender
    from transmitter_sim.scenario import make_scenario
    from transmitter_sim.terminal import print_notes, print_warnings

    config = load_config(arguments.config)
    ingest = find_target(config, config.ingest, arguments.connect, arguments)
    publish = find_target(config, config.publish, arguments.subscribe, arguments)
    scenario = make_scenario(config, settings_from(arguments))
    print_notes(scenario.notes)
    print_warnings(scenario.warnings)
    sensors = scenario.fleet.sensors
    with (
        Subscription(publish, map(signal_topic, sensors)) as subscription,
        FrameSender(config, ingest, arguments.timeout, arguments.outage) as link,
    ):
        before = subscription.first(arguments.timeout)
        rate = arguments.rate or _DEFAULT_RATE / len(sensors)
        patience_s = 2 * scenario.profile.deadline_s + 1
        comparison = compare(scenario, link, subscription, rate, patience_s, stop)
        after = None if comparison.statuses else subscription.next(STALE_S)
    report = comparison.report(scenario.fleet.channel.tally.flip_rate)
    if after and (causes := _rejections(before.fields, after.fields, sensors)):
        report["rejected"] = causes
    return report


def _rejections(before: dict[str, Any], after: dict[str, Any], sensors: range) -> str:
    """Why the receiver has refused frames between two of its statuses."""
    causes = []
    for verdict, example in after.get("rejections", {}).items():
        counter = f"input_{verdict}_frames"
        if after["counters"][counter] > before.get("counters", {}).get(counter, 0):
            causes.append(example)
            if verdict == "unauthorized":
                causes.append(f"add {sensors[0]}-{sensors[-1]} to the key's sensors in the config")
    return "; ".join(causes)


def _print_report(report: dict[str, Any], missed: list[str]) -> None:
    for name, value in report.items():
        if name != "rejected":  # It is part of what was missed.
            print(f"{name.replace('_', ' '):22}{_formatted(value):>10}")
    for each in missed:
        print(f"MISSED: {each}")
    if not missed:
        print("passed")


def _formatted(value: float | str | None) -> str:
    if value is None:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _poor_windows(report: dict[str, Any]) -> str:
    cause = report["poor_cause"]
    share = f"{report['windows_poor']} of {report['windows_delivered']}"
    return f"{share} {POOR_WAVEFORMS} {CAUSES.get(cause, cause)}"


def _missed(report: dict[str, Any], arguments: argparse.Namespace) -> list[str]:
    from transmitter_sim.linktest_listen import AS_SENT

    missed = []
    if report.get("bits", AS_SENT) != AS_SENT:
        missed.append(f"the bits arrive {report['bits']}")
    elif not report["windows_delivered"]:
        cause = report.get("rejected", "`onebit-rx status` shows whether frames are rejected")
        missed.append(f"no window was delivered; {cause}")
    elif (
        report["windows_inverted"] > report["windows_delivered"] / 2
        or report["true_flip_rate"] > 0.5
    ):
        missed.append(
            "the link is inverted: most bits arrive flipped, so signals come back negated"
        )
    elif report["windows_poor"] > report["windows_delivered"] / 2 and arguments.max_error is None:
        missed.append(_poor_windows(report))
    for threshold in _THRESHOLDS:
        limit = getattr(arguments, threshold.name)
        value = report[threshold.figure]
        if limit is not None and not threshold.is_met(value, limit):
            shown = "unknown" if value is None else f"{value:.4g}"
            missed.append(f"{threshold.figure} is {shown}, against {threshold.flag} {limit:g}")
    return missed
