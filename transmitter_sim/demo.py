"""A real receiver process and simulated sensors, over loopback."""

import contextlib
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from receiver.clients.connection import Target
from receiver.clients.subscription import Subscription
from receiver.config.loader import load_config
from receiver.config.schema import HADAMARD, Config
from receiver.errors import InputError
from receiver.protocol.messages import SIGNAL_TOPIC
from transmitter_sim.channel import Faults, design_flip_rate_for
from transmitter_sim.comparison import Comparison, compare
from transmitter_sim.fleet import Pace
from transmitter_sim.frame_sender import FrameSender
from transmitter_sim.loopback import free_ports, onebit_rx
from transmitter_sim.packet_writer import PacketWriter
from transmitter_sim.scenario import ScenarioSettings, make_scenario
from transmitter_sim.terminal import plot, print_notes

LENGTH = 1000
MEASUREMENTS = 4000

_METHODS = ("history", "bayes")
_SHOWN_SAMPLES = 280
_LIVE_WINDOWS_A_SECOND = 4
_ENDLESS = 1 << 32
_RAW_LINK_SENSOR = 10
_RAW_LINK_FAULTS: dict[str, Any] = {"gap_bits": 500, "slip_rate": 1e-5}


class _Signal(StrEnum):
    """The kinds of signal that the demo sends."""

    SAMPLED = "signal"  # The user's recording, or else simulated vibration
    SPARSE = "sparse"  # The paper's


class _LiveSensor(NamedTuple):
    """One of the sensors that the demo shows on the live page."""

    signal: _Signal
    flip_rate: float | None = None  # None for the user's
    loss_rate: float = 0.0


# Links of all qualities, so that the live page shows each of its states
_LIVE_SENSORS = (
    _LiveSensor(_Signal.SAMPLED),
    _LiveSensor(_Signal.SAMPLED, flip_rate=0.0),
    _LiveSensor(_Signal.SAMPLED, loss_rate=0.2),
    _LiveSensor(_Signal.SAMPLED, flip_rate=0.24),
    _LiveSensor(_Signal.SPARSE, flip_rate=0.3),
    _LiveSensor(_Signal.SPARSE),
    _LiveSensor(_Signal.SAMPLED, flip_rate=0.5),
)


class Demo:
    """Sends simulated sensors' windows to a running receiver, and shows what comes back."""

    def __init__(self, config: Config, settings: ScenarioSettings) -> None:
        """`settings` are the user's, which each of the demo's sensors varies."""
        self._config = config
        self._settings = settings

    def show_comparison(self, subscription: Subscription) -> None:
        if recording := self._settings.recording:
            titles = {_Signal.SAMPLED: recording.description}
        else:
            titles = {
                _Signal.SAMPLED: "Simulated machine vibration",
                _Signal.SPARSE: "The paper's sparse signals, K = 10",
            }
        sensor = 0
        with self._link() as link:
            for signal, title in titles.items():
                outcomes = {}
                for method in _METHODS:
                    sensor += 1
                    settings = self._settings_for(sensor, signal, method)
                    scenario = make_scenario(self._config, settings)
                    outcomes[method] = compare(scenario, link, subscription, 200, patience_s=30)
                print_notes(scenario.notes)
                print(f"\n{title}")
                _print_waveforms(outcomes, LENGTH if signal is _Signal.SPARSE else _SHOWN_SAMPLES)
                _print_table(outcomes, scenario.fleet.channel.tally.flip_rate)

    def show_raw_link(self, subscription: Subscription) -> None:
        faults = replace(self._settings.faults, **_RAW_LINK_FAULTS)
        settings = self._settings_for(_RAW_LINK_SENSOR, _Signal.SAMPLED, "bayes")
        scenario = make_scenario(self._config, replace(settings, faults=faults, sends_packets=True))
        print(
            "\nThe same signal as packets, through `onebit-rx relay`: headers are flipped too, "
            "noise lies\nbetween the packets, and about one in twenty slips a bit.",
            flush=True,
        )
        flags = ("--config", self._config.origin.path, "--from", "-")
        with onebit_rx("relay", *flags, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as relay:
            assert relay.stdin
            assert relay.stderr
            if not any(b" ready: " in line for line in relay.stderr):
                raise InputError("the relay did not start")
            link = PacketWriter(relay.stdin, faults, settings.seed)
            outcome = compare(scenario, link, subscription, 200, patience_s=3)
        _print_table({"packets": outcome}, link.tally.flip_rate)

    def stream(self, viewer: subprocess.Popen[bytes], seconds: float) -> None:
        """Feed the live page for so long."""
        streams = []
        for sensor, live in enumerate(_LIVE_SENSORS, start=1):
            fleet = make_scenario(self._config, self._live_settings(sensor, live)).fleet
            streams.append(fleet.transmit(_ENDLESS, one_at_a_time=True))
        stop_at = time.monotonic() + seconds
        pace = Pace(_LIVE_WINDOWS_A_SECOND)
        with self._link() as link:
            while time.monotonic() < stop_at:
                if viewer.poll() is not None:
                    raise InputError("the viewer has stopped")
                for stream in streams:
                    batch = next(stream)
                    pace.wait_for(batch)
                    link.send(batch.frames)

    def _link(self) -> FrameSender:
        return FrameSender(
            self._config, Target(self._config.ingest.bind), connect_s=10, outage_s=30
        )

    def _settings_for(self, sensor: int, signal: _Signal, method: str) -> ScenarioSettings:
        settings = replace(self._settings, profile=f"{signal}-{method}", first_sensor=sensor)
        if signal is _Signal.SPARSE:
            return replace(settings, source="sparse", recording=None)
        return replace(settings, source="vibration")

    def _live_settings(self, sensor: int, live: _LiveSensor) -> ScenarioSettings:
        settings = self._settings_for(sensor, live.signal, "bayes")
        flip_rate = settings.faults.flip_rate if live.flip_rate is None else live.flip_rate
        faults = Faults(flip_rate=flip_rate, loss_rate=live.loss_rate)
        return replace(settings, faults=faults, seed=settings.seed + sensor)


class SampledChoices(NamedTuple):
    """What the user says of the profile for the vibration or the recording."""

    basis: str
    folds: int | str
    flip_rate: float


@contextlib.contextmanager
def running_receiver(
    choices: SampledChoices, rate_hz: float | None
) -> Iterator[tuple[Config, Subscription]]:
    """A ready `onebit-rx run` on free ports."""
    ingest_port, publish_port = free_ports(2)
    document = {
        "ingest": {"bind": f"tcp://127.0.0.1:{ingest_port}"},
        "publish": {"bind": f"tcp://127.0.0.1:{publish_port}"},
        "profiles": _profiles(choices, rate_hz),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "demo.yaml")
        log = Path(folder, "receiver.log")
        path.write_text(yaml.safe_dump(document))
        config = load_config(path)
        with (
            log.open("w") as errors,
            log.open() as logged,
            onebit_rx("run", "--config", path, stderr=errors) as process,
            Subscription(Target(config.publish.bind), [SIGNAL_TOPIC]) as subscription,
        ):
            while not subscription.next(0.2):
                for progress in re.findall(r"compiling kernels: .*", logged.read()):
                    print(progress, flush=True)
                if process.poll() is not None:
                    raise InputError(f"the receiver did not start:\n{log.read_text()}")
            yield config, subscription


def _profiles(choices: SampledChoices, rate_hz: float | None) -> dict[str, Any]:
    """One for each signal and method."""
    by_signal: dict[_Signal, dict[str, Any]] = {
        _Signal.SAMPLED: {
            "matrix": HADAMARD,
            "basis": choices.basis,
            "design_flip_rate": design_flip_rate_for(choices.flip_rate),
            "sparsity": "auto",
            "sample_rate_hz": rate_hz,
        },
        _Signal.SPARSE: {"sparsity": 10},
    }
    profiles: dict[str, Any] = {}
    for signal, settings in by_signal.items():
        for method in _METHODS:
            profiles[f"{signal}-{method}"] = {
                "signal_length": LENGTH,
                "measurements": MEASUREMENTS,
                "matrix_seed": len(profiles) + 1,  # Frames name their profile by its matrix.
                "method": method,
                **settings,
            }
    profiles[f"{_Signal.SAMPLED}-bayes"]["folds"] = choices.folds  # HISTORY reads only signs.
    return profiles


def _print_waveforms(outcomes: dict[str, Comparison], shown: int) -> None:
    examples = {method: outcome.example for method, outcome in outcomes.items() if outcome.example}
    if not examples:
        return
    sent = next(iter(examples.values())).sent[:shown]
    low = sent.min()
    high = sent.max()
    waveforms = {"sent": sent}
    for method, example in examples.items():
        waveforms[method] = example.recovered[:shown]
    print(f"\n  The first {sent.size} samples of a window, from {low:.3g} to {high:.3g}:")
    for label, samples in waveforms.items():
        print()
        for index, line in enumerate(plot(samples, low, high)):
            margin = label if index == 1 else ""
            print(f"  {margin:8}{line}")


def _print_table(outcomes: dict[str, Comparison], true_flip_rate: float) -> None:
    print(
        f"\n  {'method':9}{'windows':>9}{'error':>8}{'predicted':>11}{'SNR':>10}{'rungs':>8}"
        f"   flip rate (true {true_flip_rate:.1%})"
    )
    for method, outcome in outcomes.items():
        report = outcome.report(true_flip_rate)
        windows = f"{report['windows_delivered']}/{report['windows_sent']}"
        figures = "   the bits held no signal"
        if report["windows_delivered"]:
            rungs = f"{report['mean_rungs_used']:.2g}/{report['mean_rungs_sent']:.2g}"
            figures = (
                f"{report['mean_error']:>8.3f}{report['predicted_error']:>11.3f}"
                f"{report['median_snr_db']:>7.1f} dB{rungs:>8}   {report['reported_flip_rate']:.1%}"
            )
        poor = f"   {report['windows_poor']} poor" if report["windows_poor"] else ""
        print(f"  {method:9}{windows:>9}{figures}{poor}")
