"""A real receiver process and simulated sensors, over loopback."""

import argparse
import contextlib
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from receiver.clients.connection import Target
from receiver.clients.subscription import Subscription
from receiver.config.loader import load_config
from receiver.config.schema import Config
from receiver.errors import InputError
from receiver.files.recording import Recording
from receiver.protocol.messages import SIGNAL_TOPIC
from transmitter_sim.cli.options import add_transmission
from transmitter_sim.link import Link
from transmitter_sim.linktest import Comparison, compare
from transmitter_sim.scenario import Scenario, make_scenario, print_notes
from transmitter_sim.sources import Vibration
from transmitter_sim.terminal import plot

LENGTH, MEASUREMENTS = 1000, 4000

_METHODS = ("history", "bayes")
_SHOWN_SAMPLES = 280
# For the live page: a sensor's signal and the flags that make its link what it is.
_LINKS: tuple[tuple[str, dict[str, float]], ...] = (
    ("signal", {}),
    ("signal", {"flip_rate": 0.0}),
    ("signal", {"loss_rate": 0.2}),
    ("signal", {"flip_rate": 0.3}),
    ("sparse", {}),
    ("signal", {"flip_rate": 0.5}),
)


class Demo:
    def __init__(
        self, config: Config, arguments: argparse.Namespace, recording: Recording | None
    ) -> None:
        self.config, self._arguments, self._recording = config, arguments, recording
        self._ingest = Target(config.ingest.bind)

    def show_comparison(self, subscription: Subscription) -> None:
        real = self._recording.description if self._recording else "Simulated machine vibration"
        cases = [("signal", real)] + (
            [] if self._recording else [("sparse", "The paper's sparse signals, K = 10")]
        )
        sensor = 0
        with Link(self._ingest, 10, 30) as link:
            for kind, title in cases:
                outcomes = {}
                for method in _METHODS:
                    sensor += 1
                    scenario = self._scenario(
                        kind, method, sensor=sensor, windows=self._arguments.windows
                    )
                    outcomes[method] = compare(scenario, link, subscription, 200, patience_s=30)
                print_notes(scenario.notes)
                print(f"\n{title}")
                _print_outcomes(
                    outcomes,
                    scenario.fleet.channel.tally.flip_rate,
                    LENGTH if kind == "sparse" else _SHOWN_SAMPLES,
                )

    def stream(self, viewer: subprocess.Popen[bytes], seconds: float) -> None:
        """Sensors with links of all qualities, four windows a second each."""
        streams = [
            self._scenario(
                kind,
                "bayes",
                sensor=sensor,
                seed=self._arguments.seed + sensor,
                windows=1,
                **faults,
            ).fleet.transmit(1 << 32, True)
            for sensor, (kind, faults) in enumerate(_LINKS, start=1)
        ]
        stop_at = time.monotonic() + seconds
        with Link(self._ingest, 10, 30) as link:
            while time.monotonic() < stop_at:
                if viewer.poll() is not None:
                    raise InputError("the viewer has stopped")
                for batch in map(next, streams):
                    link.wait_for(batch, 4)
                    link.send(batch.frames)

    def _scenario(self, kind: str, method: str, **flags: Any) -> Scenario:
        """As `onebit-sim send` would make it."""
        parser = argparse.ArgumentParser()
        add_transmission(parser, sensor=1)
        arguments = parser.parse_args(["--config", "", "--profile", f"{kind}-{method}"])
        vars(arguments).update(seed=self._arguments.seed, flip_rate=self._arguments.flip_rate)
        vars(arguments).update(flags, source="sparse" if kind == "sparse" else "vibration")
        return make_scenario(self.config, arguments, None if kind == "sparse" else self._recording)


@contextlib.contextmanager
def running_receiver(
    basis: str, recording: Recording | None
) -> Iterator[tuple[Config, Subscription]]:
    """A ready `onebit-rx run` on free ports, with a profile for each kind of signal and method."""
    rate_hz = recording.rate_hz if recording else Vibration.RATE_HZ
    kinds: dict[str, dict[str, Any]] = {
        "signal": {"basis": basis, "sparsity": "auto", "sample_rate_hz": rate_hz},
        "sparse": {"sparsity": 10},
    }
    shape = {"signal_length": LENGTH, "measurements": MEASUREMENTS}
    pairs = [(kind, method) for kind in kinds for method in _METHODS]
    profiles = {
        f"{kind}-{method}": shape | kinds[kind] | {"method": method, "matrix_seed": seed}
        for seed, (kind, method) in enumerate(pairs, start=1)
    }
    ingest, publish = ({"bind": f"tcp://127.0.0.1:{port}"} for port in free_ports(2))
    with tempfile.TemporaryDirectory() as folder:
        path, log = Path(folder, "demo.yaml"), Path(folder, "receiver.log")
        path.write_text(
            yaml.safe_dump({"ingest": ingest, "publish": publish, "profiles": profiles})
        )
        config = load_config(path)
        with (
            log.open("w") as errors,
            onebit_rx("run", "--config", path, stderr=errors) as process,
            Subscription(Target(config.publish.bind), [SIGNAL_TOPIC]) as subscription,
        ):
            while not subscription.next(0.2):
                if process.poll() is not None:
                    raise InputError(f"the receiver did not start:\n{log.read_text()}")
            yield config, subscription


@contextlib.contextmanager
def onebit_rx(*arguments: object, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    # -P: a folder named `receiver` in the working directory must not stand in for the package.
    command = [sys.executable, "-P", "-m", "receiver", *map(str, arguments)]
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:  # It is still compiling.
                process.kill()


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def _print_outcomes(outcomes: dict[str, Comparison], true_flip_rate: float, shown: int) -> None:
    examples = {method: outcome.example for method, outcome in outcomes.items() if outcome.example}
    if examples:
        sent = next(iter(examples.values()))[0][:shown]
        print(
            f"\n  The first {sent.size} samples of a window, "
            f"from {sent.min():.3g} to {sent.max():.3g}:"
        )
        for label, samples in {
            "sent": sent,
            **{name: pair[1][:shown] for name, pair in examples.items()},
        }.items():
            print()
            for index, line in enumerate(plot(samples, sent.min(), sent.max())):
                print(f"  {label if index == 1 else '':8}{line}")
    print(
        f"\n  {'method':9}{'windows':>9}{'error':>8}{'predicted':>11}{'SNR':>10} "
        f"  flip rate (true {true_flip_rate:.1%})"
    )
    for method, outcome in outcomes.items():
        report = outcome.report(true_flip_rate)
        row = f"  {method:9}{'{windows_delivered}/{windows_sent}'.format(**report):>9}"
        figures = (
            "{mean_error:>8.3f}{predicted_error:>11.3f}{median_snr_db:>7.1f} "
            "dB   {reported_flip_rate:.1%}"
        )
        print(
            row
            + (
                figures.format(**report)
                if report["windows_delivered"]
                else "   the bits held no signal"
            )
        )
