"""A program that imports a release goes on working. New names and optional arguments pass."""

import dataclasses
import inspect
import zlib

import numpy as np
import pytest

import receiver
from tests.release import session
from tests.release.releases import RELEASES

METHODS = ("history", "bayes", "biht-l2", "biht-aop", "convex", "passive")
FIELDS = {
    "signal": np.ndarray,
    "coefficients": np.ndarray,
    "support": np.ndarray,
    "flip_rate": float,
    "sparsity": int,
    "predicted_error": float,
    "status": str,
    "bits_received": int,
    "method": str,
    "rungs_used": int,
    "bits_faded": int,
}
SIGNATURES = {
    "generate_matrix": lambda measurements, signal_length, seed: 0,
    "Decoder": lambda matrix, method="history", sparsity=None, basis="identity", *,
        alpha=None, alpha0=4.0, tau=1.0: 0,
    "Decoder.decode": lambda self, signs, received=None: 0,
    "Encoder": lambda sensor, *, signal_length=1000, measurements=4000, matrix_seed=1,
        matrix=None, frame_bits=512, boot=None: 0,
    "Encoder.encode": lambda self, samples, *, capture_time=0.0, mean=None: 0,
    "Encoder.encode_packets": lambda self, samples, *, packet_bytes=None, mean=None: 0,
    "Hadamard": lambda measurements, signal_length, seed, folds=0: 0,
    "Hadamard.measure": lambda self, samples: 0,
}  # fmt: skip


def test_the_names():
    names = {"Decoder", "Encoder", "Estimate", "Hadamard", "generate_matrix"}
    assert names <= set(receiver.__all__)
    assert all(callable(getattr(receiver, name)) for name in names)


def test_each_release_has_a_number_of_its_own():
    versions = [each.version for each in RELEASES]
    numbers = [tuple(map(int, each.split("."))) for each in (*versions, receiver.__version__)]
    assert numbers == sorted(set(numbers))


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_signature_takes_the_same_calls_with_the_same_defaults(name):
    owner, _, method = name.partition(".")
    function = getattr(receiver, owner)
    now = inspect.signature(getattr(function, method) if method else function)
    then = inspect.signature(SIGNATURES[name]).parameters
    by_place = [key for key, each in then.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    required = [key for key, each in then.items() if each.default is each.empty]
    defaults = {key: each.default for key, each in then.items() if key not in required}

    assert now.bind(*by_place).arguments == {key: key for key in by_place}
    assert now.bind(**dict.fromkeys(then)).arguments == dict.fromkeys(then)
    assert list(now.bind(*required).arguments) == required
    assert {key: now.parameters[key].default for key in defaults} == defaults


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_an_estimate_with_the_same_fields(method):
    matrix = receiver.generate_matrix(600, 64, 1)
    x = np.zeros(64)
    x[[5, 40]] = 0.6, -0.8
    estimate = receiver.Decoder(matrix, method, 2).decode(matrix @ x >= 0)
    assert isinstance(estimate, receiver.Estimate)
    assert [each.name for each in dataclasses.fields(estimate)][: len(FIELDS)] == list(FIELDS)
    assert [key for key in FIELDS if not isinstance(getattr(estimate, key), FIELDS[key])] == []
    assert (estimate.status, estimate.bits_received, estimate.method) == ("ok", 600, method)
    assert (estimate.signal.dtype, estimate.coefficients.dtype) == (np.float64, np.float64)
    assert {5, 40} <= set(estimate.support.tolist())
    assert np.linalg.norm(estimate.signal - x) < 0.2


def test_the_matrix():
    matrix = receiver.generate_matrix(4000, 1000, 1)
    assert (matrix.shape, matrix.dtype) == ((4000, 1000), np.int16)
    assert zlib.crc32(matrix.astype("<i2").tobytes()) == 0x47B2B63E


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_the_encoder_makes_the_same_bytes(release):
    for sensor, profile in release.encoded_sensors.items():
        first, second, *_ = session.encoded(sensor, profile, release.arrays)
        assert first + second == release.messages("encoded.txt", sensor)
        if release.has_packets:
            packets = session.packets(sensor, profile, release.arrays)
            assert packets == release.messages("packets.txt", sensor)


def test_hadamard_measures_the_same_bits_and_decodes_a_batch():
    release = RELEASES[1]
    sensing = receiver.Hadamard(600, 64, 5, 2)
    x = release.arrays["truth-5"][1] - release.arrays["truth-5"][1].mean()
    frames = release.messages("encoded.txt", 5)[9:]
    payloads = (np.frombuffer(each[48:], np.uint8) for each in frames)
    bits = np.concatenate([np.unpackbits(each, count=70, bitorder="little") for each in payloads])
    np.testing.assert_array_equal(sensing.measure(x), np.where(bits[:600], 1, -1))
    (estimate,) = receiver.Decoder(sensing, "bayes", basis="dct").decode([sensing.measure(x)])
    assert estimate.rungs_used == 3
    assert np.linalg.norm(estimate.signal - x / np.linalg.norm(x)) < 0.02


@pytest.mark.needs("cc")
def test_a_c_program_builds_and_makes_the_same_bytes(tmp_path):
    release = RELEASES[1]
    output = session.c_output(release.folder / "sensor.c", tmp_path)
    assert output.splitlines() == release.lines("sensor.txt")


@pytest.mark.parametrize(
    "call",
    [
        lambda: receiver.generate_matrix(0, 1, 1),
        lambda: receiver.Encoder(-1),
        lambda: receiver.Decoder(np.eye(3), sparsity=1).decode([1]),
    ],
)
def test_bad_input_is_a_value_error(call):
    with pytest.raises(ValueError, match=r"\w"):
        call()
