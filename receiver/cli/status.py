"""Show a running receiver's health, counters and sensors.

The exit code is a health check: 0 healthy; 1 no answer, an alarm, or a silent sensor.
"""

import argparse
from functools import partial
from typing import Any

from receiver.cli import values
from receiver.cli.options import add_flag, add_subscription
from receiver.statuses import SensorState, state_of, trouble_rank

Fields = dict[str, Any]

_SHOWN_SENSORS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_subscription(parser)
    add = partial(add_flag, parser)
    add("--json", bool, "print one JSON object, with every sensor")
    add("--ignore-silence", bool, "silent sensors are not a fault")
    add("--timeout S", values.seconds, "wait this long", default=5.0)


def run(arguments: argparse.Namespace) -> int:
    import orjson

    status, sensors = _fetch(arguments)
    faults = list(status["alarms"])
    if status["silent_sensors"] and not arguments.ignore_silence:
        faults.append(f"{status['silent_sensors']} of {status['sensors']} sensors are silent")
    if arguments.json:
        print(orjson.dumps(status | {"healthy": not faults, "sensor_health": sensors}).decode())
    else:
        _print_status(status, faults)
        _print_sensors(sensors)
    return 1 if faults else 0


def _fetch(arguments: argparse.Namespace) -> tuple[Fields, list[Fields]]:
    """The receiver's status, and every sensor's health."""
    import time

    from receiver.clients.connection import results_target
    from receiver.clients.subscription import Subscription
    from receiver.protocol.messages import SENSORS_TOPIC, STATUS_TOPIC

    target = results_target(arguments)
    pages: dict[int, list[Fields]] = {}
    give_up = time.monotonic() + arguments.timeout
    with Subscription(target, [SENSORS_TOPIC]) as subscription:
        # Each second brings the pages of sensors, and then the status.
        while message := subscription.next(give_up - time.monotonic()):
            if message.topic != STATUS_TOPIC:
                pages[message.fields["page"]] = message.fields["sensors"]
            elif 0 in pages:  # Otherwise we joined partway through the pages.
                sensors = [sensor for page in pages.values() for sensor in page]
                return message.fields, sensors
    raise target.unreachable(arguments.timeout)


def _print_status(status: Fields, faults: list[str]) -> None:
    for fault in faults:
        print(f"UNHEALTHY: {fault}")
    if not faults:
        print("healthy")
    summary = (
        f"version {status['version']}, up {status['uptime_s']:.0f} s, {status['sensors']} sensors, "
        f"{status['open_windows']} open windows, queue depth {status['queue_depth']}"
    )
    if waiting := status.get("waiting_frames"):
        summary += f", {waiting} frames waiting"
    if latency_s := status["mean_latency_s"]:
        summary += f", mean decode latency {latency_s * 1e3:.2f} ms"
    print(summary)
    print()
    for name, count in status["counters"].items():
        if count or name in ("input_frames", "output_windows"):
            print(f"{name:32}{count:>14}")
    for verdict, example in status["rejections"].items():
        print(f"latest {verdict} frame: {example}")


def _print_sensors(sensors: list[Fields]) -> None:
    if not sensors:
        return
    print(
        f"\n{'sensor':>10} {'silence':>9} {'flips':>6} {'windows':>9} "
        f"{'lost':>7} {'gaps':>7} {'reboots':>7} {'rungs':>5}  profile, name [unit]: trouble"
    )
    for each in sorted(sensors, key=_worst_first)[:_SHOWN_SENSORS]:
        flips = "-" if each["flip_rate"] is None else f"{each['flip_rate']:.1%}"
        windows = sum(each["windows"].values())
        lost = each["windows"]["lost"]
        rungs = f"{each['rungs_used']}/{each['rungs_sent']}" if each.get("rungs_used") else "-"
        print(
            f"{each['sensor']:>10} {each['silence_s']:>8.1f}s {flips:>6} {windows:>9} "
            f"{lost:>7} {each['gap_windows']:>7} {each['reboots']:>7} {rungs:>5}  {_words(each)}"
        )
    if len(sensors) > _SHOWN_SENSORS:
        print(f"and {len(sensors) - _SHOWN_SENSORS} more in better health; --json lists all")


def _words(sensor: Fields) -> str:
    unheard = "no usable frame" if state_of(sensor) == SensorState.REJECTED else "never heard"
    words: str = sensor["profile"] or unheard
    if sensor.get("name"):
        words += f", {sensor['name']}"
    if sensor.get("unit"):
        words += f" [{sensor['unit']}]"
    state = state_of(sensor)
    return f"{words}: {state}" if trouble_rank(state) < trouble_rank(SensorState.OK) else words


def _worst_first(sensor: Fields) -> tuple[int, float, int]:
    """By state, then the noisy. Rates are rounded, so that like sensors stay in order of id."""
    flip_rate = round(sensor["flip_rate"] or 0, 1)
    return trouble_rank(state_of(sensor)), -flip_rate, sensor["sensor"]
