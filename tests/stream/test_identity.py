"""Gaps that fill late, and windows that share a name."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import receiver
from receiver.config.schema import SensorSettings
from tests.frames import frame, frames_of, matrix_of, measured
from tests.stream.rig import Rig, column, loaded
from tests.support import SMALL

SIGNALS = [measured(seed) for seed in range(3)]
BITS = SIGNALS[0][1]
STAMPS = {  # Of a sensor's window
    "capture time": lambda sensor, window: {"capture_us": 10**15 + 10**9 * sensor + window},
    "mean": lambda sensor, window: {"scale": (sensor + window / 1024, 1)},
    "norm": lambda sensor, window: {"scale": (0, 1 + sensor + window / 1024)},
}


def wholes(numbers, **fields):
    return [frame(BITS, window=each, **fields) for each in numbers]


def signal_in(result):
    """Which of the signals it is; a blend of two is none."""
    unit = (result.samples - (result.fields["mean"] or 0)) / (result.fields["norm"] or 1)
    (index,) = [at for at, (x, _) in enumerate(SIGNALS) if np.linalg.norm(unit - x) < 0.2]
    return index


@pytest.mark.parametrize("outage", [60, 256, 257, 2000])
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_a_backlog_after_an_outage_is_taken_and_supersedes_what_was_announced(outage, order):
    rig = Rig()
    rig.feed(wholes([*range(10), *range(10 + outage, 20 + outage)]))
    announced = rig.wait(5)
    assert len(announced) == (outage if outage <= 256 else 0)
    backlog = list(range(10, 10 + outage))[::order]
    results = []
    for start in range(0, outage, 50):
        results += rig.feed(wholes(backlog[start : start + 50]))
    expected = [(each, "ok", bool(announced)) for each in backlog]
    assert column(results, "window", "status", "supersedes") == expected
    assert rig.feed(wholes(backlog)) + rig.wait(5) + rig.finish() == []
    counters = rig.assembler.counters
    assert (counters.input_gap_windows.count, counters.input_recovered_windows.count) == (
        outage,
        outage,
    )


def test_a_long_gap_that_is_partly_filled_is_counted_once():
    rig = Rig()
    rig.feed(wholes([0, 1, 2000, 2001]))
    rig.wait(3)
    rig.feed(wholes([1000, 1001, 1999]))
    rig.wait(3)
    counters = rig.assembler.counters
    assert counters.input_gap_windows.count - counters.input_recovered_windows.count == 2002 - 7


@pytest.mark.parametrize("ending", ["wait", "finish"])
def test_every_small_gap_is_announced(ending):
    rig = Rig()
    sent = [0, 1, 202, 203, 304, 305, 562, 563, 565, 566]
    rig.feed(wholes(sent))
    results = rig.wait(3) if ending == "wait" else rig.finish()
    assert column(results, "window") == sorted(set(range(567)) - set(sent))


@pytest.mark.parametrize("stamp", STAMPS)
@pytest.mark.parametrize("earlier", [3, 500])
def test_a_reboot_that_keeps_its_boot_id_begins_a_new_series(stamp, earlier):
    rig = Rig()
    rig.feed([frame(BITS, window=each, **STAMPS[stamp](0, each)) for each in range(earlier)])
    again = [frame(SIGNALS[1][1], window=each, **STAMPS[stamp](1, each)) for each in range(20)]
    results = rig.feed(again)
    assert column(results, "window", "series") == [(each, 1) for each in range(20)]
    assert rig.feed(again) + rig.wait(5) == []
    assert rig.counts == {"used": earlier + 20, "duplicate": 20}
    assert rig.assembler.counters.input_conflicting_windows.count == 1
    assert f"another {stamp}" in rig.assembler.counters.input_conflicting_windows.example
    assert rig.assembler.sensors[1].health(0, 60)["reboots"] == 1


def test_a_later_capture_time_shows_a_reboot_whose_first_windows_were_missed():
    rig = Rig()
    rig.feed([frame(BITS, window=each, capture_us=1 + each) for each in range(200)])
    assert rig.feed([frame(BITS, window=50, capture_us=51)]) == []
    assert column(rig.feed([frame(BITS, window=50, capture_us=900)]), "series") == [1]


@settings(max_examples=200)
@given(st.sampled_from(sorted(STAMPS)), st.integers(2, 3), st.integers(1, 30), st.randoms())
def test_sensors_that_share_an_id_are_never_blended(stamp, sensors, batch_size, rng):
    frames = []
    for window in range(4):
        own = [
            each
            for sensor in range(sensors)
            for each in frames_of(
                SIGNALS[sensor][1], window=window, **STAMPS[stamp](sensor, window)
            )
        ]
        rng.shuffle(own)
        frames += own
    rig = Rig()
    results = []
    for start in range(0, len(frames), batch_size):
        results += rig.feed(frames[start : start + batch_size])
    assert rig.wait(5) == []
    found = sorted((each.fields["window"], signal_in(each)) for each in results)
    assert found == [(window, sensor) for window in range(4) for sensor in range(sensors)]
    assert set(column(results, "status")) == {"ok"}
    assert len(set(column(results, "window", "series"))) == len(results)


@pytest.mark.parametrize(("seconds", "is_noticed"), [(2, False), (8, True)])
def test_two_boots_side_by_side_are_noticed_but_a_reboot_is_not(seconds, is_noticed):
    rig = Rig()
    for second in range(seconds):
        assert len(rig.feed(wholes([second]) + wholes([second], boot=8)) + rig.wait(1)) == 2
    assert (
        "side by side" in rig.assembler.counters.input_conflicting_windows.example
    ) == is_noticed


def test_a_window_that_closes_late_does_not_make_a_newer_ones_duplicate_late():
    rig = Rig()
    rig.feed([frame(BITS[:500], window=18), *wholes([18], boot=8)])
    rig.wait(2)
    rig.feed(wholes([18], boot=8))
    assert rig.counts == {"used": 2, "duplicate": 1}


def test_a_late_frame_is_explained_by_how_its_window_ended():
    rig = Rig(open_windows_per_sensor=1)
    examples = rig.assembler.counters.input_frames.examples
    rig.feed([frame(BITS[:500], window=each) for each in (100, 101)])
    rig.feed(wholes([100]))
    assert "limits.open_windows" in examples["late"]
    rig.wait(2)
    rig.feed(wholes([101]))
    assert "deadline_s" in examples["late"]
    rig.feed(wholes(range(102, 200)))
    rig.feed(wholes([102]))
    assert "boot id" in examples["late"]


def test_an_expected_sensor_keeps_its_place_and_a_stranger_gives_way_first():
    rig = Rig(sensors=3)
    sensor_table = rig.assembler.sensor_table
    sensor_table.describe({1: SensorSettings(), 2: SensorSettings(expected=False)}, rig.now)
    rig.feed(wholes([0], sensor=2) + wholes([0], sensor=3))
    rig.wait(100)
    assert [each.id for each in sensor_table.sensors.values() if each.is_silent(rig.now, 60)] == [1]
    results = rig.feed([frame(BITS, sensor=each) for each in (4, 5, 6, 1)])
    assert column(results, "sensor") == [4, 5, 1]


def test_a_silent_sensor_with_an_open_window_keeps_its_place():
    rig = Rig(loaded(deadline_s=600), sensors=1)
    first, second = frames_of(BITS, 500)
    rig.feed([first])
    rig.wait(100)
    assert rig.feed([frame(BITS, sensor=2)]) == []
    assert column(rig.feed([second]), "sensor", "status") == [(1, "ok")]


WIDE = SMALL | {"signal_length": 200, "basis": "dct", "method": "bayes"}
TONES = np.sin(np.arange(200) * 0.3) + 0.5 * np.cos(np.arange(200) * 0.11)
SPIKES = np.where(np.arange(200) % 40, 0.0, 5.0)


@pytest.mark.parametrize("offset", [0.4, 2, -2, 2048])
def test_an_offset_that_was_not_subtracted_draws_a_warning_and_an_honest_error(offset):
    samples = TONES + offset
    norm = np.linalg.norm(samples - samples.mean())
    sent = frame(matrix_of(WIDE) @ samples >= 0, profile=WIDE, scale=(samples.mean(), norm))
    (result,) = Rig(loaded(**WIDE)).feed([sent])
    assert result.fields["warnings"] == ["offset"]
    error = np.linalg.norm(result.samples - samples) / norm
    assert result.fields["predicted_error"] == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize(("samples", "mean"), [(TONES + 2048, None), (SPIKES + 100, 100)])
def test_a_mean_or_a_baseline_that_was_subtracted_draws_none(samples, mean):
    frames = receiver.Encoder(1, matrix=loaded(**WIDE).sensing).encode(samples, mean=mean)
    assert column(Rig(loaded(**WIDE)).feed(frames), "status", "warnings") == [("ok", [])]
