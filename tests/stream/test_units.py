"""A sensor's scale, from its frames to its results and its health, and back for a link test."""

import numpy as np
import orjson
import pytest

from receiver.config.schema import SensorSettings
from receiver.protocol.encoder import normalise
from receiver.protocol.known_signals import tones
from receiver.protocol.messages import parse_message
from receiver.protocol.short_headers import carried_norm
from receiver.stream.results import decode
from tests.frames import frame, measured, parsed
from tests.stream.rig import Rig, column, loaded
from transmitter_sim.comparison import Comparison
from transmitter_sim.linktest_listen import UNRELATED, Listener

SIGNAL, BITS = measured()
COUNTS = (500, 6000)  # A mean and a norm
IN_THE_UNIT = ("unit", "scale", "mean", "norm", "rms")


def describe(rig, scale, unit="g"):
    rig.assembler.sensor_table.describe({1: SensorSettings(unit=unit, scale=scale)}, rig.now)
    return rig


def result_at(scale, counts=COUNTS):
    (result,) = describe(Rig(), scale).feed([frame(BITS, scale=counts)])
    return result


def message_at(scale, bits, counts):
    """As it comes under `bits/`."""
    rig = describe(Rig(), scale)
    rig.feed([frame(bits, scale=counts)])
    (each,) = rig.take_decoded()
    return parse_message([b"bits/", orjson.dumps(each.result), each.samples, *each.packed_rows()])


@pytest.mark.parametrize("scale", [0.001, -0.001, 1e30])
def test_every_figure_is_the_scale_times_the_counts(scale):
    plain = result_at(1)
    scaled = result_at(scale)
    np.testing.assert_allclose(scaled.samples, scale * plain.samples.astype(float), rtol=3e-7)
    figures = ("g", scale, 500 * scale, 6000 * abs(scale), 600 * abs(scale))
    assert scaled.fields == plain.fields | dict(zip(IN_THE_UNIT, figures, strict=True))


def test_frames_without_a_mean_and_norm_stay_at_unit_norm():
    result = result_at(-0.001, counts=None)
    np.testing.assert_array_equal(result.samples, result_at(1, counts=None).samples)
    assert column([result], "units", *IN_THE_UNIT) == [("unit_norm", *[None] * 5)]


def test_an_inverted_sensor_has_no_mean_of_minus_zero():
    assert str(result_at(-2, counts=(0, 1)).fields["mean"]) == "0.0"


@pytest.mark.parametrize("scale", [1e100, -1e36, 1e-50, -1e-100])
def test_a_product_beyond_float32_is_finite_and_flagged_but_no_fault_of_the_sensor(scale):
    rig = describe(Rig(), scale)
    results = rig.feed([frame(BITS, window=each, scale=COUNTS) for each in range(5)])
    assert column(results, "warnings", "predicted_error") == [(["range"], 1)] * 5
    assert np.isfinite(results[0].samples).all()
    assert rig.report()["rms"] == 600 * abs(scale)
    assert rig.report()["state"] == "ok"


def test_health_judges_what_the_sensor_sent():
    rig = describe(Rig(), 1e-30)  # It would bring these counts into range.
    rig.feed([frame(BITS, window=each, scale=(3e38, 3e38)) for each in range(5)])
    assert rig.report()["state"] == "bad scale"


def test_a_reload_converts_the_latest_rms_and_changes_no_identity():
    rig = describe(Rig(), 0.001)
    rig.feed([frame(BITS, scale=COUNTS)])
    describe(rig, -2, "mg")
    report = rig.report()
    assert (report["unit"], report["scale"], report["rms"]) == ("mg", -2, pytest.approx(1200))
    assert rig.feed([frame(BITS, scale=COUNTS)]) == []
    assert rig.counts == {"used": 1, "duplicate": 1}


def test_a_result_that_a_reload_overtakes_leaves_no_old_figure_under_the_new_unit():
    rig = describe(Rig(), 0.001)
    (closed,) = rig.assembler.ingest(parsed([frame(BITS, scale=COUNTS)]), 0)
    (decoded,) = decode(closed)
    describe(rig, 1, "mg")
    decoded.window.sensor.note_published(decoded.result, 0)
    assert rig.report()["rms"] == pytest.approx(600)


@pytest.mark.parametrize("scale", [0.001, -9.81 / 16384])
def test_a_link_test_judges_in_counts(scale):
    comparison = Comparison()
    for each in (1, scale):
        comparison.add(500 + 6000 * SIGNAL, message_at(each, BITS, COUNTS), None)
    assert comparison.errors[1] == pytest.approx(comparison.errors[0], rel=1e-4)
    assert (comparison.errors[1] < 0.3, comparison.inverted) == (True, 0)


@pytest.mark.parametrize("scale", [0.001, -9.81 / 16384])
def test_a_test_signal_on_a_dead_link_is_still_known_by_its_norm(scale):
    _, (mean,), (norm,) = normalise(tones(0, 100).astype(float)[None])
    listener = Listener({"default": loaded().sensing})
    assert listener.take(message_at(scale, np.ones(1000), (mean, carried_norm(norm))))
    assert listener.heard[1].links == {UNRELATED: 1}
