"""Show a running receiver's health, counters and sensors.

The exit code is a health check: 0 healthy; 1 no answer, an alarm, or a silent sensor.
"""

import argparse
from typing import Any

from receiver.cli import values
from receiver.cli.options import add_subscription

_SHOWN_SENSORS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_subscription(parser)
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object, with every sensor"
    )
    parser.add_argument(
        "--ignore-silence", action="store_true", help="silent sensors are not a fault"
    )
    parser.add_argument(
        "--timeout",
        type=values.seconds,
        default=5.0,
        metavar="S",
        help="wait this long (default: 5)",
    )


def run(arguments: argparse.Namespace) -> int:
    import time

    import orjson

    from receiver.clients.connection import results_target
    from receiver.clients.subscription import Subscription
    from receiver.protocol.messages import SENSORS_TOPIC, STATUS_TOPIC

    target, pages = results_target(arguments), {}
    give_up = time.monotonic() + arguments.timeout
    with Subscription(target, [SENSORS_TOPIC]) as subscription:
        while True:  # Each second brings the pages of sensors, and then the status.
            if not (message := subscription.next(give_up - time.monotonic())):
                raise target.unreachable(arguments.timeout)
            if message.topic != STATUS_TOPIC:
                pages[message.fields["page"]] = message.fields["sensors"]
            elif 0 in pages:
                break
    status = message.fields
    sensors = [sensor for page in pages.values() for sensor in page]
    faults = list(status["alarms"])
    if status["silent_sensors"] and not arguments.ignore_silence:
        faults.append(f"{status['silent_sensors']} of {status['sensors']} sensors are silent")
    if arguments.json:
        print(orjson.dumps(status | {"healthy": not faults, "sensor_health": sensors}).decode())
    else:
        _print_report(status, sensors, faults)
    return 1 if faults else 0


def _print_report(status: dict[str, Any], sensors: list[dict[str, Any]], faults: list[str]) -> None:
    print("\n".join(f"UNHEALTHY: {fault}" for fault in faults) or "healthy")
    summary = (
        "version {version}, up {uptime_s:.0f} s, {sensors} sensors, "
        "{open_windows} open windows, queue depth {queue_depth}"
    )
    latency = status["mean_latency_s"]
    print(
        summary.format(**status)
        + (f", mean decode latency {latency * 1e3:.2f} ms" if latency else "")
    )
    print()
    for name, count in status["counters"].items():
        if count or name in ("input_frames", "output_windows"):
            print(f"{name:32}{count:>14}")
    for verdict, example in status["rejections"].items():
        print(f"latest {verdict} frame: {example}")
    if sensors:
        print(
            f"\n{'sensor':>10} {'silence':>9} {'flips':>6} {'windows':>9} "
            f"{'lost':>7} {'gaps':>7} {'reboots':>7}  profile"
        )
    sensors.sort(
        key=lambda each: (not each["silent"], -round(each["flip_rate"] or 0, 1), each["sensor"])
    )
    for each in sensors[:_SHOWN_SENSORS]:
        flips = "-" if each["flip_rate"] is None else f"{each['flip_rate']:.1%}"
        print(
            f"{each['sensor']:>10} {each['silence_s']:>8.1f}s "
            f"{flips:>6} {sum(each['windows'].values()):>9} "
            f"{each['windows']['lost']:>7} {each['gap_windows']:>7} "
            f"{each['reboots']:>7}  {each['profile']}"
        )
    if len(sensors) > _SHOWN_SENSORS:
        print(f"and {len(sensors) - _SHOWN_SENSORS} more in better health; --json lists all")
