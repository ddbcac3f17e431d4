"""Run a real receiver and transmitter over loopback, and show sent against recovered.

With --view it streams into the live page instead, until interrupted.
"""

import argparse
import math
import signal
from functools import partial

from receiver.cli import values
from receiver.cli.options import add_flag
from receiver.ranges import AUTO, PORT
from transmitter_sim.cli.flags import add_flips_and_seed, add_input, recording_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = partial(add_flag, parser)
    add("--windows W", values.count, "(default: 100, or that much of the recording)")
    add("--basis BASIS", str, "for the vibration or the recording", default="dct")
    add("--folds FOLDS", values.folds, "for the same: auto, or a number", default=AUTO)
    add_flips_and_seed(parser, 0.1)
    add("--view", bool, "serve the live page")
    add("--port PORT", values.within(PORT), "of the page", default=8550)
    add("--seconds S", values.seconds, "stop serving it after this long", default=math.inf)
    add_input(parser)


def run(arguments: argparse.Namespace) -> int:
    from receiver.sensing.bases import check_basis
    from transmitter_sim.channel import Faults
    from transmitter_sim.demo import LENGTH, MEASUREMENTS, Demo, SampledChoices, running_receiver
    from transmitter_sim.loopback import onebit_rx
    from transmitter_sim.scenario import DEFAULT_WINDOWS, ScenarioSettings
    from transmitter_sim.sources import Vibration

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that no child outlives the demo
    check_basis(arguments.basis)
    recording = recording_from(arguments)
    windows = arguments.windows or DEFAULT_WINDOWS
    if recording:
        windows = min(windows, math.ceil(recording.samples.size / LENGTH))
    faults = Faults(flip_rate=arguments.flip_rate)
    settings = ScenarioSettings(
        windows=windows,
        recording=recording,
        sample_rate_hz=arguments.sample_rate,
        faults=faults,
        seed=arguments.seed,
    )
    print("Starting a receiver.", flush=True)
    choices = SampledChoices(arguments.basis, arguments.folds, arguments.flip_rate)
    rate_hz = recording.rate_hz if recording else arguments.sample_rate or Vibration.RATE_HZ
    with running_receiver(choices, rate_hz) as (config, subscription):
        print(
            f"Each window of {LENGTH} samples crosses {config.ingest.bind} as {MEASUREMENTS} bits, "
            f"{arguments.flip_rate:.0%} of them flipped.",
            flush=True,
        )
        demo = Demo(config, settings)
        if not arguments.view:
            demo.show_comparison(subscription)
            demo.show_raw_link(subscription)
            return 0
        subscription.socket.close()
        address = f"127.0.0.1:{arguments.port}"
        with onebit_rx("view", "--config", config.origin.path, "--bind", address) as viewer:
            try:
                demo.stream(viewer, arguments.seconds)
            except KeyboardInterrupt:
                print("stopped")
    return 0
