"""Print a line for each window that a receiver publishes."""

import argparse
import sys
from typing import Any

from receiver.cli import values
from receiver.cli.options import add_subscription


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
    import orjson

    from receiver.clients.connection import results_target
    from receiver.clients.subscription import STALE_S, Subscription
    from receiver.interrupts import Interrupts
    from receiver.protocol.messages import SIGNAL_TOPIC, signal_topic

    interrupts, target = Interrupts(), results_target(arguments)
    topics = map(signal_topic, arguments.sensor) if arguments.sensor else [SIGNAL_TOPIC]
    printed, quiet_s, connected = 0, 0.0, None
    with Subscription(target, topics) as subscription:
        while not interrupts.stop and printed != arguments.count:
            message = subscription.next(0.1)
            quiet_s = 0 if message else quiet_s + 0.1
            if message and not connected:
                connected = True
                print(f"watching {target.endpoint}", file=sys.stderr)
            elif quiet_s > STALE_S and connected is not False:
                connected = False
                print(f"{target.unreachable(STALE_S)}; still trying", file=sys.stderr)
            if not message or not message.is_signal:
                continue
            fields = message.fields | ({"samples": message.samples} if arguments.samples else {})
            as_json = arguments.json or arguments.samples
            line = (
                orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY).decode()
                if as_json
                else _line(fields)
            )
            print(line, flush=True)
            printed += 1
    return 0


def _line(fields: dict[str, Any]) -> str:
    line = "sensor {sensor}  window {window}  {status}  {bits_received}/{bits_expected} bits"
    if fields["flip_rate"] is not None:
        line += (
            "  {method}  K {sparsity}  flips {flip_rate:.1%}  predicted error {predicted_error:.3f}"
        )
    return line.format(**fields) + ("  (fallback)" if fields["fallback"] else "")
