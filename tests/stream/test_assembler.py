import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import receiver
from tests.frames import frame, frames_of, matrix_of, measured
from tests.stream.rig import Rig, column, loaded
from tests.support import SMALL

X, BITS = measured()
MATRIX = matrix_of()
DECODER = receiver.Decoder(MATRIX, sparsity=3)
OTHER = SMALL | {"matrix_seed": 9}


def whole(window, **fields):
    return frame(BITS, window=window, **fields)


def half(window, **fields):
    return frame(BITS[:500], window=window, **fields)


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.integers(0, 999), st.integers(1, 1000)), min_size=1, max_size=30),
    st.integers(1, 30),
)
def test_any_split_order_duplication_and_loss_equals_a_one_shot_decode(pieces, batch_size):
    rig = Rig(loaded(min_received_fraction=0))
    received = np.zeros(1000, bool)
    frames = [frame(BITS[start : start + size], start) for start, size in pieces]
    for start, size in pieces:
        received[start : start + size] = True
    results = [
        each
        for at in range(0, len(frames), batch_size)
        for each in rig.feed(frames[at : at + batch_size])
    ]
    (result,) = results + rig.wait(2)

    counters = ((MATRIX >= 0) != BITS[:, None])[received].sum(axis=0)
    np.testing.assert_array_equal(rig.closed[0].observations.hamming[0, :100], counters)
    expected = DECODER.decode(BITS, received)
    assert column([result], "status", "bits_received", "flip_rate") == [
        (expected.status, received.sum(), expected.flip_rate)
    ]
    if expected.status != "no_signal":
        np.testing.assert_array_equal(result.samples, expected.signal.astype(np.float32))
    assert sum(rig.counts.values()) == len(frames)


def part_of(sensor, boot, window, part):
    """The first half, the second, or (part 2) a malformed frame."""
    return frame(BITS[500 * part :][:500], 500 * part, sensor=sensor, boot=boot, window=window)


NUMBERS = st.integers(0, 9) | st.just(2**32 - 1)
FRAMES = st.builds(part_of, st.integers(0, 3), st.integers(0, 1), NUMBERS, st.integers(0, 2))
EVENT = st.sampled_from([0.5, 2.0]) | st.lists(FRAMES, max_size=12)  # A pause, or a batch


@settings(max_examples=300)
@given(st.lists(EVENT, max_size=25))
def test_whatever_happens_frames_balance_and_no_window_or_bit_counts_twice(events):
    rig = Rig(sensors=3, open_windows=6)
    results = []
    for event in events:
        results += rig.wait(event) if isinstance(event, float) else rig.feed(event)
        assert rig.assembler.open_windows <= 6
    results += rig.finish()
    assert sum(rig.counts.values()) == sum(len(each) for each in events if isinstance(each, list))
    bits = {}
    for each in results:
        name = tuple(each.fields[key] for key in ("sensor", "boot", "series", "window"))
        assert each.fields["supersedes"] == (name in bits)
        assert each.fields["bits_received"] > bits.get(name, -1)
        bits[name] = each.fields["bits_received"]
    assert sum(bits.values()) == 500 * rig.counts.get("used", 0)
    for sensor in range(4):
        sequence = [each.fields["sequence"] for each in results if each.fields["sensor"] == sensor]
        assert sequence == list(range(len(sequence)))


def test_single_bits_in_reverse_make_a_window_at_the_last_one():
    rig = Rig()
    frames = frames_of(BITS, 1)[::-1]
    assert rig.feed(frames[:-1]) == []
    (result,) = rig.feed(frames[-1:])
    assert (result.topic, result.fields["status"], result.fields["units"]) == (
        b"signal/1/",
        "ok",
        "unit_norm",
    )
    assert np.linalg.norm(result.samples - X) < 0.2


def test_the_first_value_for_a_row_stands():
    rig = Rig()
    (result,) = rig.feed(
        [half(0), frame(~BITS[:500]), frame(np.r_[~BITS[400:500], BITS[500:]], 400)]
    )
    np.testing.assert_array_equal(result.samples, DECODER.decode(BITS).signal.astype(np.float32))
    assert rig.counts == {"used": 2, "duplicate": 1}


def test_any_frame_may_bring_the_scale_and_the_time():
    rig = Rig()
    rig.feed([half(0)])
    (result,) = rig.feed([frame(BITS[500:], 500, scale=(100, 8), capture_us=5_000_000)])
    np.testing.assert_allclose(result.samples, 100 + 8 * DECODER.decode(BITS).signal, atol=1e-4)
    assert column([result], "units", "mean", "norm", "capture_time") == [("sensor", 100, 8, 5)]


@pytest.mark.parametrize(
    "scale", [(3e38, 3e38), (-3e38, 1e38), (5, 0), (0, 0), (1e9, 1), (0, 1e-45)]
)
def test_a_scale_that_cannot_be_the_signals_draws_a_warning_and_an_honest_error(scale):
    (result,) = Rig().feed([whole(0, scale=scale)])
    assert np.isfinite(result.samples).all()
    assert (result.fields["warnings"], result.fields["predicted_error"] >= 1) == (["scale"], True)


@pytest.mark.parametrize("scale", [(0, 1e38), (2**23, 1000), (1e-30, 1e-30), (1e4, 1)])
def test_a_scale_that_is_only_unusual_draws_none(scale):
    assert column(Rig().feed([whole(0, scale=scale)]), "warnings") == [[]]


def test_the_deadline_runs_from_the_last_new_bit():
    rig = Rig()
    rig.feed([frame(BITS[:300]), frame(BITS[:100], window=1)])
    assert rig.wait(1.5) + rig.feed([frame(BITS[:600]), frame(BITS[:100], window=1)]) == []
    (lost,) = rig.wait(0.5)
    assert (lost.fields["window"], lost.fields["status"], lost.samples.size) == (1, "lost", 0)
    assert column(rig.wait(1.5), "window", "status", "bits_received") == [(0, "partial", 600)]


def test_frames_for_a_closed_window_are_duplicates_unless_they_bring_it_more_rows():
    rig = Rig()
    assert len(rig.feed([whole(0), half(1)]) + rig.wait(2)) == 2
    assert rig.feed([whole(0), half(1)]) + rig.wait(9) == []
    (result,) = rig.feed([frame(BITS[500:], 500, window=1), whole(1)])
    assert column([result], "status", "supersedes", "sequence") == [("ok", True, 2)]
    np.testing.assert_array_equal(result.samples, DECODER.decode(BITS).signal.astype(np.float32))
    assert rig.counts == {"used": 3, "duplicate": 3}


def test_a_frame_is_late_once_its_windows_rows_are_forgotten():
    rig = Rig(open_windows=2)
    assert len(rig.feed([half(each) for each in range(3)]) + rig.wait(2)) == 3
    assert column(rig.feed([whole(0), whole(1)]), "window") == [1]
    assert rig.counts == {"used": 4, "late": 1}
    assert "deadline_s" in rig.assembler.counters.input_frames.examples["late"]


def test_bits_without_a_signal_are_not_passed_off_as_a_waveform():
    results = Rig().feed(
        [frame(np.ones(1000)), frame(np.random.default_rng(0).random(1000) < 0.5, window=1)]
    )
    assert [(each.fields["status"], each.samples.size) for each in results] == [
        ("no_signal", 0)
    ] * 2


def test_a_reboot_starts_again_and_leaves_the_old_boot_alone():
    rig = Rig()
    results = rig.feed([whole(0), half(1), whole(0, boot=3), whole(1), whole(0)])
    assert column(results, "boot", "window", "status") == [(7, 0, "ok"), (3, 0, "ok"), (7, 1, "ok")]
    assert rig.report(1)["reboots"] == 1


def test_a_gap_is_announced_after_the_deadline_unless_it_fills():
    rig = Rig()
    rig.feed([whole(0), whole(4), whole(5)])
    assert column(rig.wait(1) + rig.feed([whole(2)]), "window") == [2]
    assert column(rig.wait(1) + rig.wait(1) + rig.wait(1), "window", "status") in (
        [(3, "lost"), (1, "lost")],
        [(1, "lost"), (3, "lost")],
    )
    assert (
        rig.assembler.sensors[1].gap_windows == rig.assembler.counters.input_gap_windows.count == 2
    )


def test_a_long_outage_is_counted_but_not_announced():
    rig = Rig()
    rig.feed([whole(0), whole(1), whole(100_002), whole(100_003)])
    assert rig.wait(2) + rig.wait(2) + rig.finish() == []
    assert rig.assembler.counters.input_gap_windows.count == 100_000


@pytest.mark.parametrize(
    "wild", [{"window": 12}, {"window": 200}, {"window": 2**32 - 1}, {"window": 5, "boot": 99}]
)
def test_one_wild_frame_does_not_silence_its_sensor(wild):
    rig = Rig()
    rig.feed([whole(0), frame([1], **wild)])
    assert column(rig.wait(3) + rig.wait(3), "status") == ["lost"]
    assert column(rig.feed([whole(each) for each in range(1, 12)]), "status") == ["ok"] * 11
    assert rig.assembler.counters.input_gap_windows.count == 0


def test_a_flood_of_wild_numbers_neither_silences_nor_repeats_a_sensor():
    rig = Rig(open_windows_per_sensor=8)
    rng = np.random.default_rng(0)
    for window in range(0, 40, 2):
        assert column(rig.feed([whole(window), whole(window + 1)]), "status") == ["ok"] * 2
        rig.feed([frame([1], window=int(each)) for each in rng.integers(1000, 2**32, 500)])
        assert rig.assembler.open_windows <= 8
    assert "ok" not in column(rig.feed([whole(3)]), "status")


def test_a_noisy_sensor_pays_for_its_own_open_windows():
    rig = Rig(open_windows=10)
    rig.feed([half(0, sensor=2)])
    results = rig.feed([half(window) for window in range(50)])
    assert column(results, "sensor", "window") == [(1, window) for window in range(45)]
    assert column(rig.feed([whole(0, sensor=2)]), "status") == ["ok"]
    assert rig.assembler.counters.input_windows_closed_early.count == 45


def test_a_full_table_refuses_new_sensors_until_old_ones_fall_silent():
    rig = Rig(sensors=2)
    assert column(rig.feed([whole(0, sensor=each) for each in range(4)]), "sensor") == [0, 1]
    assert rig.counts["over_limit"] == 2
    rig.wait(59)
    rig.feed([whole(1, sensor=1)])
    rig.wait(2)
    assert rig.report(0)["silent"]  # Until its place is needed
    assert column(
        rig.feed([whole(0, sensor=5), whole(0, sensor=6), whole(2, sensor=1)]), "sensor"
    ) == [5, 1]
    assert rig.assembler.counters.input_forgotten_sensors.count == 1


def test_a_sensor_whose_frames_are_all_late_is_still_silent():
    rig = Rig()
    rig.feed([whole(0)])
    rig.wait(61)
    rig.feed([whole(0)])
    assert rig.report(1)["silent"]


def test_a_link_test_leaves_no_silent_sensor_behind():
    rig = Rig()
    rig.feed([whole(0, sensor=4_000_000_000)])
    rig.wait(999)
    assert not rig.report(4_000_000_000)["silent"]


def test_frames_of_another_matrix_are_explained_and_never_decoded():
    rig = Rig()
    assert rig.feed([whole(0, profile=OTHER), frame([1, 1], 999)]) + rig.finish() == []
    assert rig.counts == {"unknown_matrix": 1, "malformed": 1}
    assert any(
        "matrix_seed" in text for text in rig.assembler.counters.input_frames.examples.values()
    )


def test_profiles_are_chosen_by_fingerprint_and_a_window_keeps_its_own():
    rig = Rig(loaded(), loaded(matrix_seed=9))
    (x, bits) = measured(1, OTHER)
    results = rig.feed(
        [half(0), frame(bits, profile=OTHER), frame(bits, profile=OTHER, sensor=2), whole(0)]
    )
    by_sensor = {each.fields["sensor"]: each.samples for each in results}
    assert max(np.linalg.norm(by_sensor[1] - X), np.linalg.norm(by_sensor[2] - x)) < 0.2
    assert rig.counts == {"used": 3, "malformed": 1}


def test_a_sensors_results_keep_their_order_across_profiles():
    rig = Rig(loaded(), loaded(matrix_seed=9))
    (_, bits) = measured(1, OTHER)
    results = rig.feed([whole(0), frame(bits, profile=OTHER, window=1), whole(2)])
    assert column(results, "window", "sequence") == [(0, 0), (1, 1), (2, 2)]


@pytest.mark.parametrize(("new", "next_window"), [({"sparsity": 5}, [5]), ({"matrix_seed": 9}, [])])
def test_open_windows_finish_under_their_old_profile(new, next_window):
    rig = Rig()
    rig.feed([half(0)])
    rig.assembler.use_profiles([loaded(**new)])
    assert column(rig.feed([whole(0), whole(1)]), "sparsity") == [3, *next_window]


@pytest.mark.parametrize(
    "is_hurried", [False, True], ids=["at its deadline", "for a further reload"]
)
def test_an_old_profile_is_let_go_with_its_last_window(is_hurried):
    rig = Rig()
    rig.feed([frame(BITS[:500])])
    rig.assembler.use_profiles([loaded(sparsity=5)])
    rig.feed([frame(BITS[:500], window=1)])
    assert rig.assembler.has_old_profiles
    closed = list(rig.assembler.close_old_profiles() if is_hurried else rig.assembler.expire(10))
    assert (closed[0].profile, closed[0].windows[0].number) == (loaded(), 0)
    assert rig.assembler.open_windows == is_hurried  # The new profile's window is left alone.
    assert rig.assembler.counters.input_windows_closed_early.count == is_hurried
    assert not rig.assembler.has_old_profiles
