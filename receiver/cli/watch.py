"""Print a line for each window that a receiver publishes."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from receiver.cli import values
from receiver.cli.options import add_flag, add_subscription
from receiver.cli.resume import add_resume, resume
from receiver.statuses import CAUSES, WARNINGS

if TYPE_CHECKING:
    from receiver.clients.resuming import ResumingSubscription
    from receiver.clients.subscription import Subscription
    from receiver.interrupts import Interrupts
    from receiver.protocol.messages import Result, ResultMessage

_POLL_S = 0.1
_FELL_BEHIND = "since this fell behind or was cut off; with an archive, --resume catches up"
_NOT_ARCHIVED = "which the archive no longer has"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_subscription(parser)
    parser.add_argument(
        "--sensor",
        type=values.identifier,
        action="append",
        metavar="ID",
        help="only this sensor; may be repeated",
    )
    add = partial(add_flag, parser)
    add("--json", bool, "print JSON Lines")
    add("--samples", bool, "print JSON Lines with the samples")
    add("--count W", values.count, "exit after W windows")
    add_resume(parser)


def run(arguments: argparse.Namespace) -> int:
    from receiver.clients.connection import results_target
    from receiver.clients.subscription import Subscription
    from receiver.interrupts import Interrupts
    from receiver.logs import start_logging
    from receiver.protocol.messages import SIGNAL_TOPIC, signal_topic

    interrupts = Interrupts()
    if arguments.resume:
        start_logging()
        interrupts.nothing_to_finish = True
        with resume(arguments, sensors=arguments.sensor) as resuming:
            interrupts.nothing_to_finish = False
            _print_results(resuming, arguments, interrupts, lambda: resuming.save(resuming.place))
    else:
        topics = map(signal_topic, arguments.sensor) if arguments.sensor else [SIGNAL_TOPIC]
        with Subscription(results_target(arguments), topics) as subscription:
            _print_results(subscription, arguments, interrupts, lambda: None)
    return 0


def _print_results(
    subscription: "Subscription | ResumingSubscription",
    arguments: argparse.Namespace,
    interrupts: "Interrupts",
    on_printed: Callable[[], None],
) -> None:
    """`on_printed` is called whenever all that the subscription has given is out."""
    from receiver.clients.subscription import STALE_S
    from receiver.protocol.messages import ResultMessage

    target = subscription.target
    printed = 0
    missed = 0
    heard_at = time.monotonic()
    connected: bool | None = None  # As last told to the user; None before anything is
    while not interrupts.stop and printed != arguments.count:
        message = subscription.next(_POLL_S)
        may_be_recalled = arguments.resume and isinstance(message, ResultMessage)
        if message and not may_be_recalled:
            heard_at = time.monotonic()
            if not connected:
                connected = True
                print(f"watching {target.endpoint}", file=sys.stderr)
        elif not message and time.monotonic() - heard_at > STALE_S and connected is not False:
            connected = False
            print(f"{target.unreachable(STALE_S)}; still trying", file=sys.stderr)
        if subscription.missed_results > missed:
            cause = _NOT_ARCHIVED if arguments.resume else _FELL_BEHIND
            count = subscription.missed_results - missed
            print(f"warning: skipped {count} results, {cause}", file=sys.stderr)
            missed += count
        if isinstance(message, ResultMessage):
            print(_line(message, arguments), flush=True)
            printed += 1
        on_printed()


def _line(message: "ResultMessage", arguments: argparse.Namespace) -> str:
    import orjson

    if arguments.samples:
        return message.json_with_samples().decode()
    if arguments.json:
        return orjson.dumps(message.fields).decode()
    return "  ".join(_plain_phrases(message.result))


def _plain_phrases(result: "Result") -> Iterator[str]:
    yield f"sensor {result.sensor} ({result.name})" if result.name else f"sensor {result.sensor}"
    yield f"window {result.window}  {result.status}"
    yield f"{result.bits_received}/{result.bits_expected} bits"
    if result.flip_rate is not None:
        yield f"{result.method}  K {result.sparsity}"
        yield f"flips {result.flip_rate:.1%}  predicted error {result.predicted_error:.3f}"
        if result.rungs_sent > 1:
            yield f"rungs {result.rungs_used}/{result.rungs_sent}"
    if result.bits_faded:
        yield f"{result.bits_faded} bits faded"
    if result.rms is not None:
        yield f"RMS {result.rms:.4g} {result.unit}" if result.unit else f"RMS {result.rms:.4g}"
    if result.fallback:
        yield "(fallback)"
    if result.supersedes:
        yield "(supersedes an earlier result)"
    if result.series:
        yield f"(series {result.series}: its boot id is reused)"
    for warning in result.warnings:
        yield f"WARNING: {WARNINGS.get(warning, 'see --json')}"
    if result.cause:
        yield f"(likely cause: {CAUSES.get(result.cause, result.cause)})"
