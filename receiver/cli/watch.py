"""Print a line for each window that a receiver publishes."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from receiver.cli import values
from receiver.cli.options import add_subscription
from receiver.statuses import WARNINGS

if TYPE_CHECKING:
    from receiver.protocol.messages import Message

_POLL_S = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_subscription(parser)
    parser.add_argument(
        "--sensor",
        type=values.identifier,
        action="append",
        metavar="ID",
        help="only this sensor; may be repeated",
    )
    parser.add_argument("--json", action="store_true", help="print JSON Lines")
    parser.add_argument("--samples", action="store_true", help="print JSON Lines with the samples")
    parser.add_argument("--count", type=values.count, metavar="W", help="exit after W windows")


def run(arguments: argparse.Namespace) -> int:
    from receiver.clients.connection import results_target
    from receiver.clients.subscription import STALE_S, Subscription
    from receiver.interrupts import Interrupts
    from receiver.protocol.messages import SIGNAL_TOPIC, signal_topic

    interrupts = Interrupts()
    target = results_target(arguments)
    topics = map(signal_topic, arguments.sensor) if arguments.sensor else [SIGNAL_TOPIC]
    printed = 0
    missed = 0
    quiet_s = 0.0
    connected: bool | None = None  # As last told to the user; None before anything is
    with Subscription(target, topics) as subscription:
        while not interrupts.stop and printed != arguments.count:
            message = subscription.next(_POLL_S)
            quiet_s = 0 if message else quiet_s + _POLL_S
            if message and not connected:
                connected = True
                print(f"watching {target.endpoint}", file=sys.stderr)
            elif quiet_s > STALE_S and connected is not False:
                connected = False
                print(f"{target.unreachable(STALE_S)}; still trying", file=sys.stderr)
            if subscription.missed_results > missed:
                count = subscription.missed_results - missed
                missed += count
                print(
                    f"warning: skipped {count} results, since this fell behind or was cut off; "
                    "`onebit-rx replay` has them if the archive is on",
                    file=sys.stderr,
                )
            if message and message.is_signal:
                print(_line(message, arguments), flush=True)
                printed += 1
    return 0


def _line(message: "Message", arguments: argparse.Namespace) -> str:
    import orjson

    if arguments.samples:
        fields = message.fields | {"samples": message.samples}
        return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    if arguments.json:
        return orjson.dumps(message.fields).decode()
    return _plain_line(message.fields)


def _plain_line(fields: dict[str, Any]) -> str:
    template = "sensor {sensor} ({name})" if fields.get("name") else "sensor {sensor}"
    template += "  window {window}  {status}  {bits_received}/{bits_expected} bits"
    if fields["flip_rate"] is not None:
        template += "  {method}  K {sparsity}"
        template += "  flips {flip_rate:.1%}  predicted error {predicted_error:.3f}"
        if fields.get("rungs_sent", 1) > 1:  # An older receiver does not say.
            template += "  rungs {rungs_used}/{rungs_sent}"
    if fields.get("bits_faded"):
        template += "  {bits_faded} bits faded"
    if fields.get("rms") is not None:
        template += "  RMS {rms:.4g} {unit}" if fields["unit"] else "  RMS {rms:.4g}"
    if fields["fallback"]:
        template += "  (fallback)"
    if fields.get("supersedes"):
        template += "  (supersedes an earlier result)"
    if fields.get("series"):
        template += "  (series {series}: its boot id is reused)"
    for warning in fields.get("warnings", ()):
        template += f"  WARNING: {WARNINGS.get(warning, 'see --json')}"
    return template.format(**fields)
