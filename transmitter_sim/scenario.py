"""A transmission, put together from a config and the commands' flags."""

import argparse
import sys
from dataclasses import dataclass, fields

import numpy as np

from receiver.config.matrices import load_sensings
from receiver.config.schema import Config, Profile
from receiver.errors import InputError, suggestion
from receiver.files.recording import Recording, read_recording
from receiver.protocol.frame import frame_bytes
from receiver.ranges import U32
from receiver.sensing.bases import make_basis
from transmitter_sim.channel import Channel, Faults
from transmitter_sim.fleet import Fleet
from transmitter_sim.sources import Recorded, SampledSource, Source, SparseSource, Vibration

_DEFAULT_WINDOWS, _DEFAULT_SPARSITY = 100, 10


@dataclass(frozen=True)
class Scenario:
    fleet: Fleet
    profile: Profile
    windows: int  # For each sensor
    sample_rate_hz: float | None
    notes: list[str]  # For the user, on how a recording was cut into windows


def recording_from(arguments: argparse.Namespace) -> Recording | None:
    """Read `--input`, and say on stderr how it was understood."""
    if arguments.input is None:
        if arguments.column:
            raise InputError("--column chooses from a recording; give one with --input")
        return None
    decimal = {"point": ".", "comma": ","}.get(arguments.decimal)
    recording = read_recording(arguments.input, arguments.column, decimal, arguments.encoding)
    print(f"read {recording.description}", file=sys.stderr)
    print_notes(recording.notes)
    return recording


def make_scenario(
    config: Config, arguments: argparse.Namespace, recording: Recording | None
) -> Scenario:
    name = _profile_name(config, arguments.profile)
    profile, matrix_source = config.profiles[name], load_sensings(config)[name]
    length, sensors = (
        profile.signal_length,
        range(arguments.sensor, arguments.sensor + arguments.sensors),
    )
    if sensors[-1] > U32.high:
        raise InputError(f"sensor ids end at {U32.high}; lower --sensor or --sensors")
    if frame_bytes(min(arguments.frame_bits, profile.measurements)) > config.limits.frame_bytes:
        raise InputError(
            "such frames exceed limits.frame_bytes, "
            f"{config.limits.frame_bytes}; lower --frame-bits"
        )

    signal_seed, fault_seed = np.random.SeedSequence(arguments.seed).spawn(2)
    rng, basis = np.random.default_rng(signal_seed), make_basis(profile.basis, length)
    matrix, windows, rate_hz = (
        matrix_source,
        arguments.windows,
        profile.sample_rate_hz,
    )
    source: Source
    notes: list[str] = []
    if recording:
        stream = Recorded(recording.samples, length)
        windows, notes = _windows_of(stream, windows, arguments.loop, length)
        source, rate_hz = SampledSource(matrix, basis, stream), recording.rate_hz or rate_hz
    elif arguments.source == "vibration":
        source, rate_hz = SampledSource(matrix, basis, Vibration(length, rng)), Vibration.RATE_HZ
    else:
        sparsity = (
            arguments.sparsity or profile.decoding.given_sparsity or min(_DEFAULT_SPARSITY, length)
        )
        if sparsity > length:
            raise InputError(f"--sparsity {sparsity} is more than the window's {length} samples")
        source = SparseSource(matrix, basis, sparsity, rng)

    faults = Faults(**{each.name: getattr(arguments, each.name) for each in fields(Faults)})
    fleet = Fleet(
        source, Channel(faults, fault_seed), matrix_source.fingerprint, profile.measurements,
        sensors, arguments.frame_bits,
    )  # fmt: skip
    return Scenario(fleet, profile, windows or _DEFAULT_WINDOWS, rate_hz, notes)


def _profile_name(config: Config, wanted: str | None) -> str:
    name = wanted or (next(iter(config.profiles)) if len(config.profiles) == 1 else "default")
    if name not in config.profiles:
        problem = f"no profile {wanted!r}" if wanted else "several profiles, so give --profile"
        raise InputError(
            f"{config.origin.path} has {problem}; {suggestion(wanted or '', config.profiles)}"
        )
    return name


def _windows_of(
    stream: Recorded, wanted: int | None, loop: bool, length: int
) -> tuple[int, list[str]]:
    windows, notes = wanted or stream.count, []
    if windows > stream.count and not loop:
        windows = stream.count
        notes.append(f"the recording has only {windows} windows; --loop repeats it")
    if stream.padding and windows >= stream.count:
        kept = length - stream.padding
        notes.append(
            f"the last window has {kept} samples, "
            f"and is padded with {stream.padding} copies of their mean"
        )
    return windows, notes


def print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
