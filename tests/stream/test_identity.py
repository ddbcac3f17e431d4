"""Gaps that fill late, and windows that share a name."""

import pickle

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
    assert stamp.split()[-1] in rig.assembler.counters.input_conflicting_windows.example
    assert rig.report(1)["reboots"] == 1


@pytest.mark.parametrize("stamp", STAMPS)
@pytest.mark.parametrize("size", [1000, 250], ids=["in one frame", "in four"])
def test_a_reboot_whose_first_windows_were_missed_loses_no_more(stamp, size):
    def life(index, numbers):
        stamped = [STAMPS[stamp](index, each) | {"window": each} for each in numbers]
        return [each for fields in stamped for each in frames_of(BITS, size, **fields)]

    rig = Rig()
    rig.feed(life(0, range(3000)))
    assert rig.feed(life(0, [1500])) == []
    results = rig.feed(life(1, range(1500, 1520))) + rig.wait(5)
    assert sorted(column(results, "window", "series")) == [(each, 1) for each in range(1500, 1520)]


def test_a_reboot_that_is_first_heard_among_forgotten_stamps_shows_at_the_next_landmark():
    rig = Rig()
    rig.feed([frame(BITS, window=each, scale=(0, 1)) for each in range(20_000)])
    results = rig.feed([frame(BITS, window=each, scale=(0, 2)) for each in range(9001, 9400)])
    numbers = sorted(column(results + rig.wait(5), "window"))
    assert numbers == list(range(numbers[0], 9400))
    assert numbers[0] - 9001 < 9001 / 128


@pytest.mark.parametrize("size", [1000, 250], ids=["in one frame", "in four"])
def test_without_any_stamp_the_bits_show_a_reboot_even_within_one_batch(size):
    lives = [
        each
        for life in (0, 1)
        for number in range(12)
        for each in frames_of(SIGNALS[life][1], size, window=number)
    ]
    results = Rig().feed(lives + lives)
    found = [(*column([each], "series", "window")[0], signal_in(each)) for each in results]
    assert found == [(life, number, life) for life in (0, 1) for number in range(12)]


def test_a_sensor_that_wakes_to_send_window_0_gets_a_series_each_time():
    rig = Rig()
    wakings = [frame(BITS, scale=(each, 1)) for each in range(100)]
    results = [result for each in wakings for result in rig.feed([each]) + rig.wait(3600)]
    assert column(results, "series") == list(range(100))
    assert rig.feed(wakings) + rig.wait(5) == []


@pytest.mark.parametrize("scale", [None, (0, 1)], ids=["unscaled", "scaled"])
@pytest.mark.parametrize("step_s", [1e-6, 0.1, 1.5])
def test_a_sensor_may_stamp_each_frame_with_its_own_time(scale, step_s):
    rig = Rig()
    frames = [
        frame(BITS[row : row + 125], row, window=number, scale=scale, capture_us=stamp)
        for number in range(10)
        for row in range(0, 1000, 125)
        for stamp in [round(1e15 + 1e6 * step_s * (8 * number + row // 125))]
    ]
    results = [result for each in frames for result in rig.feed([each]) + rig.wait(step_s)]
    assert column(results, "status", "series") == [("ok", 0)] * 10
    assert results[1].fields["capture_time"] == pytest.approx(1e9 + 8 * step_s, abs=1e-6)
    assert [result for each in frames for result in rig.feed([each])] + rig.wait(5) == []
    assert rig.report()["state"] == "ok"


@pytest.mark.parametrize("place", range(5), ids="after {} good frames".format)
@pytest.mark.parametrize("batch_size", [1, 1000])
def test_one_odd_frame_begins_no_series(place, batch_size):
    def window(number, mean=0):
        return frames_of(BITS, window=number, scale=(mean, 1 + number))

    odd = window(29)
    odd.insert(place, window(29, mean=5)[1])
    frames = [each for number in range(29) for each in window(number)] + odd
    frames += [each for number in (30, 31, 32, 20, 21) for each in window(number)]
    rig = Rig()
    results = []
    for start in range(0, len(frames), batch_size):
        results += rig.feed(frames[start : start + batch_size])
    results += rig.wait(3) + rig.wait(3)
    found = column(results, "window", "series", "status", "mean")
    assert found == [(each, 0, "ok", 0) for each in range(33)]
    counters = rig.assembler.counters
    assert (counters.input_odd_windows.count, counters.input_conflicting_windows.count) == (1, 0)


def test_an_odd_frame_that_holds_a_whole_window_begins_none_either():
    rig = Rig()
    rig.feed(wholes(range(30), scale=(0, 1)))
    odd = frame(SIGNALS[1][1], window=29, scale=(5, 1))
    results = rig.feed([odd, *wholes(range(30, 33), scale=(0, 1)), odd]) + rig.wait(5)
    assert column(results, "window", "series") == [(30, 0), (31, 0), (32, 0)]


def test_a_wild_frame_that_ran_ahead_gives_its_name_up():
    rig = Rig()
    rig.feed([*wholes([0], scale=(0, 1)), frame(BITS[:10], window=5, scale=(9, 9))])
    rig.wait(3)
    frames = [
        each for number in range(1, 8) for each in frames_of(BITS, window=number, scale=(0, 1))
    ]
    found = column(rig.feed(frames), "series", "status", "mean", "supersedes")
    assert found == [(0, "ok", 0, number == 5) for number in range(1, 8)]


def test_a_sensors_ledger_stays_bounded_whatever_it_sends():
    rig = Rig(open_windows=64)
    rng = np.random.default_rng(0)
    sizes = []
    for step in range(40):
        steady = wholes(range(500 * step, 500 * step + 500), scale=(0, 1))
        wild = [
            frame(BITS[:size], boot=boot % 3000, window=number % 4000, scale=(mean, 1))
            for boot, number, mean in rng.integers(0, 2**32, (300, 3)).tolist()
            for size in [1000 if mean % 2 else 9]
        ]
        rig.feed(steady + wild + wholes([0], boot=1, scale=(step, 1)))
        rig.wait(3)
        rig.take_decoded()
        sizes.append(len(pickle.dumps(rig.assembler.sensors[1].ledger.snapshot())))
    assert max(sizes[20:]) < 1.1 * max(sizes[:20]) < 500_000


def test_sensors_give_up_their_stamps_as_others_come():
    rig = Rig()
    rig.feed(wholes(range(4000)))

    def stamp_bytes():
        return sum(map(len, rig.assembler.sensors[1].ledger.snapshot().stamps))

    before = stamp_bytes()
    rig.feed([frame(BITS, sensor=each) for each in range(2, 2000)])
    assert stamp_bytes() < before / 50
    assert rig.feed(wholes(range(4000))) == []


@settings(max_examples=200)
@given(st.sampled_from(["mean", "norm"]), st.integers(2, 3), st.integers(1, 30), st.randoms())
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


def test_an_expected_sensor_keeps_its_place_and_a_stranger_gives_way_first():
    rig = Rig(sensors=3)
    sensor_table = rig.assembler.sensor_table
    sensor_table.describe({1: SensorSettings(), 2: SensorSettings(expected=False)}, rig.now)
    rig.feed(wholes([0], sensor=2) + wholes([0], sensor=3))
    rig.wait(100)
    assert [each for each in sensor_table.sensors if rig.report(each)["silent"]] == [1]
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
