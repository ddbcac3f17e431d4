"""Forward a receiver's results and health to an MQTT broker.

Topics are PREFIX/GATEWAY/ and then signal/SENSOR, status, sensors/PAGE and state, all at QoS 1.
Needs the mqtt extra.
"""

import argparse
import os
import socket
from functools import partial
from pathlib import Path

from receiver.cli import values
from receiver.cli.options import add_flag, add_subscription
from receiver.cli.resume import add_resume, resume


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = partial(add_flag, parser)
    add("--broker URL", str, "mqtt://HOST[:PORT], or mqtts:// for TLS", required=True)
    add(
        "--gateway NAME",
        str,
        "this gateway's name (default: its host name)",
        default=socket.gethostname(),
    )
    add("--prefix PREFIX", str, "the topics' first level", default="onebit")
    add("--credentials FILE", Path, "holding one line, USER:PASSWORD")
    add("--ca-file FILE", Path, "PEM authorities to trust (default: the system's)")
    add("--cert-file FILE", Path, "a PEM client certificate with its key")
    add("--backlog-mib MIB", values.between(0.001, 1e6), "of results, in an outage", default=64.0)
    add("--no-samples", bool, "leave the waveforms out, for a thin uplink")
    add_subscription(parser)
    add_resume(parser)


def run(arguments: argparse.Namespace) -> int:
    from receiver.errors import require_extra

    require_extra("paho", "mqtt")

    from receiver.clients.connection import results_target
    from receiver.clients.mqtt.bridge import Bridge
    from receiver.clients.mqtt.broker import describe_broker
    from receiver.clients.subscription import Subscription
    from receiver.interrupts import Interrupts
    from receiver.logs import start_logging
    from receiver.protocol.messages import SENSORS_TOPIC, SIGNAL_TOPIC
    from receiver.service.systemd import Notifier

    interrupts = Interrupts()
    start_logging()
    broker = describe_broker(
        arguments.broker, arguments.credentials, arguments.ca_file, arguments.cert_file
    )
    backlog_bytes = int(arguments.backlog_mib * 2**20)
    sends_samples = not arguments.no_samples
    bridge = Bridge(broker, arguments.prefix, arguments.gateway, backlog_bytes, sends_samples)
    notifier = Notifier(os.environ)
    interrupts.nothing_to_finish = True
    with (
        resume(arguments, [SENSORS_TOPIC], on_progress=notifier.still_starting)
        if arguments.resume
        else Subscription(results_target(arguments), [SIGNAL_TOPIC, SENSORS_TOPIC])
    ) as subscription:
        interrupts.nothing_to_finish = False
        bridge.run(subscription, interrupts, notifier)
    return 0
