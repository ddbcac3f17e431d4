"""A transmission, put together from a config and a few settings."""

from dataclasses import dataclass, field

import numpy as np

from receiver.config.matrices import load_sensings
from receiver.config.profile_choice import profile_name
from receiver.config.schema import Config, Profile
from receiver.errors import InputError
from receiver.protocol.frame import frame_bytes
from receiver.protocol.headers import header_format
from receiver.ranges import DEFAULT_FRAME_BITS, U32
from receiver.sensing.bases import make_basis
from transmitter_sim.channel import Channel, Faults
from transmitter_sim.fleet import Fleet
from transmitter_sim.packet_writer import before_the_link
from transmitter_sim.recordings.recording import Recording
from transmitter_sim.sources import Recorded, SampledSource, Source, SparseSource, Vibration

DEFAULT_WINDOWS = 100

_DEFAULT_SPARSITY = 10
_RATE_TOLERANCE = 0.005


@dataclass(frozen=True)
class ScenarioSettings:
    """What the user asks of a simulated transmission."""

    profile: str | None = None  # None for the only one, or the one named default
    first_sensor: int = 1
    sensor_count: int = 1
    windows: int | None = None  # For each sensor; None for the default, or the whole recording
    frame_bits: int = DEFAULT_FRAME_BITS
    sends_packets: bool = False  # Over a raw link, which then does the flipping
    packet_bytes: int | None = None  # At most; None for a whole window
    header: str = "full"  # Of packets
    recording: Recording | None = None
    loop: bool = False  # Repeat a recording that has too few windows.
    source: str = "sparse"  # Or "vibration": the signal if there is no recording
    sample_rate_hz: float | None = None  # Of that signal; None for its own, or the profile's
    sparsity: int | None = None  # Of sparse signals; None for the profile's
    faults: Faults = field(default_factory=Faults)
    seed: int = 0


@dataclass(frozen=True)
class Scenario:
    """A simulated transmission that is ready to be sent."""

    fleet: Fleet
    profile: Profile
    windows: int  # For each sensor
    sample_rate_hz: float | None
    notes: list[str]  # For the user, on how the signal is cut into windows and labelled
    warnings: list[str]
    is_rate_assumed: bool  # A recording states none, so the profile's stands in.


def make_scenario(config: Config, settings: ScenarioSettings) -> Scenario:
    name = profile_name(config, settings.profile)
    profile = config.profiles[name]
    sensing = load_sensings(config)[name]
    sensors = _sensor_ids(settings)
    _check_frame_size(config, min(settings.frame_bits, profile.measurements))

    signal_seed, fault_seed = np.random.SeedSequence(settings.seed).spawn(2)
    rng = np.random.default_rng(signal_seed)
    length = profile.signal_length
    basis = make_basis(profile.basis, length)
    windows = settings.windows or DEFAULT_WINDOWS
    rate_hz = profile.sample_rate_hz
    notes: list[str] = []
    source: Source
    if settings.recording:
        stream = Recorded(settings.recording.samples, length)
        source = SampledSource(sensing, basis, stream)
        windows, notes = _windows_to_send(stream, length, settings)
        rate_hz = settings.recording.rate_hz or rate_hz
    elif settings.source == "vibration":
        source = SampledSource(sensing, basis, Vibration(length, rng))
        rate_hz = settings.sample_rate_hz or Vibration.RATE_HZ
    else:
        source = SparseSource(sensing, basis, _sparsity(profile, settings.sparsity), rng)
        rate_hz = settings.sample_rate_hz or rate_hz
    if isinstance(source, SampledSource):
        notes += _unit_notes(config, sensors, settings.recording)

    faults = before_the_link(settings.faults) if settings.sends_packets else settings.faults
    channel = Channel(faults, fault_seed)
    form = header_format(settings.header)
    parts = None
    if settings.sends_packets:
        form.check_sensor(sensors[-1])
        parts = form.part_count(profile.measurements, settings.packet_bytes)
    fleet = Fleet(
        source,
        channel,
        sensing,
        sensors,
        settings.frame_bits,
        packet_parts=parts,
        header_format=form,
    )
    is_rate_assumed = bool(settings.recording and not settings.recording.rate_hz)
    warnings = _rate_warnings(name, profile.sample_rate_hz, rate_hz)
    return Scenario(fleet, profile, windows, rate_hz, notes, warnings, is_rate_assumed)


def _rate_warnings(name: str, profile_hz: float | None, signal_hz: float | None) -> list[str]:
    if not (profile_hz and signal_hz) or abs(signal_hz / profile_hz - 1) < _RATE_TOLERANCE:
        return []
    return [
        f"the signal is at {signal_hz:g} Hz, but the profile {name} has sample_rate_hz "
        f"{profile_hz:g}, so subscribers will get its frequencies and times wrong"
    ]


def _unit_notes(config: Config, sensors: range, recording: Recording | None) -> list[str]:
    """For the first sensor whose results would not be the signal's own values and unit."""
    for sensor, settings in (config.sensors or {}).items():
        if sensor not in sensors:
            continue
        if settings.scale != 1:
            return [
                f"the values are sent as counts, which the config multiplies by sensor {sensor}'s "
                f"scale of {settings.scale:g}; if they are in real units, use another --sensor"
            ]
        if recording and recording.unit and settings.unit not in (None, recording.unit):
            return [
                f"the recording is in {recording.unit}, but the config labels sensor {sensor} "
                f"as {settings.unit}"
            ]
    return []


def _sensor_ids(settings: ScenarioSettings) -> range:
    sensors = range(settings.first_sensor, settings.first_sensor + settings.sensor_count)
    if sensors[-1] not in U32:
        raise InputError(f"sensor ids end at {U32.high}; lower --sensor or --sensors")
    return sensors


def _check_frame_size(config: Config, frame_bits: int) -> None:
    limit = config.limits.frame_bytes
    if frame_bytes(frame_bits) > limit:
        raise InputError(f"such frames exceed limits.frame_bytes, {limit}; lower --frame-bits")


def _sparsity(profile: Profile, wanted: int | None) -> int:
    length = profile.signal_length
    sparsity = wanted or profile.decoding.given_sparsity or min(_DEFAULT_SPARSITY, length)
    if sparsity > length:
        raise InputError(f"--sparsity {sparsity} is more than the window's {length} samples")
    return sparsity


def _windows_to_send(
    stream: Recorded, length: int, settings: ScenarioSettings
) -> tuple[int, list[str]]:
    """How many, with notes for the user."""
    windows = settings.windows or stream.count
    notes = []
    if windows > stream.count and not settings.loop:
        windows = stream.count
        notes.append(f"the recording has only {windows} windows; --loop repeats it")
    if stream.padding and windows >= stream.count:
        notes.append(
            f"the last window has {length - stream.padding} samples, "
            f"and is padded with {stream.padding} copies of their mean"
        )
    return windows, notes
