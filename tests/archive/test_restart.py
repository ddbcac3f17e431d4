"""What the archive tells the next start, and how replay joins what a restart parted."""

import csv
import itertools
import signal
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import receiver
from receiver.archive.store import Store
from receiver.config.schema import Archive, SensorSettings
from tests.archive.rig import Gateway
from tests.frames import frame, frames_of, matrix_of, measured
from tests.processes import RX, run
from tests.stream.rig import Rig, column, loaded
from tests.support import SMALL

(X, BITS), (OTHER_X, OTHER_BITS) = measured(0), measured(1)
WHOLE = receiver.Decoder(matrix_of(), sparsity=3).decode(BITS).signal.astype(np.float32)
ARCHIVE = {"path": "a.db"}
QUICK = SMALL | {"deadline_s": 0.3}
each_ending = pytest.mark.parametrize("ending", ["stop", "kill"])
each_stop = pytest.mark.parametrize(
    "number", [signal.SIGTERM, signal.SIGKILL], ids=["stop", "kill"]
)


def wholes(numbers, **fields):
    return [frame(BITS, window=each, **fields) for each in numbers]


def archive_lives(path, *lives):
    """Each is the frames that one run got, which knew nothing of the earlier ones, nor stored a
    series: rows of format 1."""
    with closing(Store(Archive(path))) as store:
        for frames in lives:
            rig = Rig(loaded(), loaded(matrix_seed=9))
            rig.feed(frames)
            rig.finish()
            store.append(rig.take_decoded(), 1.0)
        store.connection.executescript("UPDATE windows SET series = NULL, supersedes = NULL")


def replayed(folder, *flags):
    done = run(RX, "replay", "--archive", folder / "a.db", "-o", folder / "x.npy", *flags)
    assert done.returncode == 0, done.stderr
    rows = csv.DictReader((folder / "x.npy.windows.csv").read_text().splitlines())
    return np.load(folder / "x.npy"), list(rows), done.stderr


def test_a_window_that_a_restart_cut_is_finished_live_and_in_replay(daemon, tmp_path):
    rx = daemon(SMALL | {"deadline_s": 600}, archive=ARCHIVE)
    first, *others = frames_of(BITS, 125)
    rx.push([first]).close(5000)
    rx.wait_for(lambda status: status["open_windows"])
    assert column(rx.restart(), "status", "bits_received") == [("lost", 125)]
    rx.push(others)
    (result,) = rx.results(1)
    assert column([result], "status", "supersedes") == [("ok", True)]
    np.testing.assert_array_equal(result.samples, WHOLE)
    np.testing.assert_array_equal(replayed(tmp_path)[0], [WHOLE])


def test_replay_merges_parts_and_prefers_bits_to_an_empty_window(tmp_path):
    parts = frames_of(BITS, 125)
    archive_lives(
        tmp_path / "a.db", parts[:1], parts[1:5] + wholes([2, 3]), parts[4:] + wholes([1])
    )
    windows, rows, warnings = replayed(tmp_path)
    np.testing.assert_array_equal(windows, [WHOLE] * 4)
    assert ([row["status"] for row in rows], warnings) == (["ok"] * 4, "")


@pytest.mark.parametrize("stamp", [{"capture_us": 5}, {}], ids=["by its time", "by its bits"])
def test_replay_keeps_both_of_two_windows_with_one_name(tmp_path, stamp):
    again = [frame(OTHER_BITS, window=each, **stamp) for each in range(5)]
    archive_lives(tmp_path / "a.db", wholes(range(3), capture_us=1), again)
    windows, rows, warnings = replayed(tmp_path)
    assert np.linalg.norm(windows - ([X] * 3 + [OTHER_X] * 5), axis=1).max() < 0.2
    assert [row["series"] for row in rows] == ["0"] * 3 + ["1"] * 5
    assert "boot id" in warnings


def test_replay_does_not_merge_parts_that_disagree(tmp_path):
    halves = [frame(BITS[:500], scale=(0, 1))], [frame(OTHER_BITS[500:], 500, scale=(0, 2))]
    archive_lives(tmp_path / "a.db", *halves)
    assert [row["bits_received"] for row in replayed(tmp_path)[1]] == ["500", "500"]


def test_replay_does_not_merge_parts_of_two_matrices(tmp_path):
    other = SMALL | {"matrix_seed": 9}
    archive_lives(tmp_path / "a.db", [frame(BITS[:500])], [frame(BITS[500:], 500, profile=other)])
    assert [row["bits_received"] for row in replayed(tmp_path)[1]] == ["500", "500"]


def test_after_a_second_series_a_restart_finds_its_gaps(tmp_path):
    first = Gateway(tmp_path / "a.db")
    first.feed(wholes(range(20), scale=(0, 1)))
    assert set(column(first.feed(wholes(range(5), scale=(0, 2))), "series")) == {1}
    first.stop()
    second = Gateway(tmp_path / "a.db")
    second.feed(wholes([7, 8], scale=(0, 2)))
    assert column(second.wait(10), "window", "status") == [(5, "lost"), (6, "lost")]


def test_when_n_has_changed_replays_advice_works(daemon, tmp_path):
    rx = daemon(archive=ARCHIVE)
    rx.send("--windows", 2)
    rx.results(2)
    rx.reload(profiles={"default": SMALL | {"signal_length": 50}})
    rx.send("--windows", 3)
    rx.results(3)
    advice = run(RX, "replay", "--config", rx.config, "-o", tmp_path / "x.npy").stderr
    since, until = advice.partition("choose with ")[2].split(" or ")
    assert replayed(tmp_path, *since.split())[0].shape == (3, 50)
    assert replayed(tmp_path, *until.split())[0].shape == (2, 100)


@each_stop
def test_windows_that_go_missing_across_a_restart_are_counted(daemon, number):
    rx = daemon(QUICK, archive=ARCHIVE)
    rx.push(wholes(range(10)) + wholes([0], sensor=2) + wholes([0, 1], sensor=3)).close(5000)
    rx.results(13)
    rx.restart(number)
    rx.push(wholes([15, 16]) + wholes([1000, 1001], sensor=2) + wholes([0, 1], sensor=3, boot=8))
    lost = [each for each in rx.results(11) if each.fields["status"] == "lost"]
    assert column(lost, "sensor", "window") == [(1, each) for each in range(10, 15)]
    rx.wait_for(lambda status: status["input_gap_windows"] == 5 + 999)

    rx.restart()
    assert rx.wait_for(lambda status: status["uptime_s"] > 1)["input_gap_windows"] == 0


def test_a_window_that_was_open_at_a_kill_is_counted(daemon):
    rx = daemon(SMALL | {"deadline_s": 600}, archive=ARCHIVE)
    rx.push([*wholes([0, 1, 3, 4]), frame(BITS[:500], window=2)]).close(5000)
    rx.results(4)
    rx.reconfigure(profiles={"default": SMALL})
    rx.restart(signal.SIGKILL)
    assert column(rx.results(1), "window", "status") == [(2, "lost")]


@each_stop
def test_a_sensor_that_died_before_a_restart_is_still_silent(daemon, number):
    rx = daemon(archive=ARCHIVE, limits={"silence_s": 0.5})
    rx.push(wholes([0]) + wholes([0], sensor=4_000_000_000)).close(5000)
    rx.results(2)
    rx.restart(number)
    assert rx.wait_for(lambda status: status["silent_sensors"])["sensors"] == 1
    rx.push([frame(OTHER_BITS)])  # As after a reboot that kept its boot id
    assert column(rx.results(1), "status") == ["ok"]


@pytest.mark.parametrize(
    "change",
    [
        "DELETE FROM progress",
        "UPDATE progress SET clock_s = 'x'",
        "UPDATE ledgers SET state = '[]'",
        "UPDATE ledgers SET stamps = x'00'",
        "UPDATE health SET state = 7",
        "DELETE FROM ledgers",
    ],
)
def test_the_saved_state_may_be_absent_or_spoilt(daemon, tmp_path, change):
    rx = daemon(QUICK, archive=ARCHIVE)
    rx.push(wholes(range(3))).close(5000)
    rx.results(3)
    rx.process.terminate()
    rx.process.wait()
    with closing(sqlite3.connect(tmp_path / "a.db")) as archive:
        archive.executescript(change)
    rx.restart()
    rx.push(wholes([4, 5]))
    assert sorted(column(rx.results(3), "window")) == [3, 4, 5]


@pytest.mark.parametrize("column_name", ["sensor", "archived_at", "norm", "series", "bits"])
def test_a_row_that_another_program_has_spoilt_does_not_stop_a_start(tmp_path, column_name):
    first = Gateway(tmp_path / "a.db")
    first.feed(wholes(range(5)))
    first.kill()
    with closing(sqlite3.connect(tmp_path / "a.db")) as archive:
        archive.executescript(f"UPDATE windows SET {column_name} = 'x' WHERE number = 2")
    second = Gateway(tmp_path / "a.db")
    assert column(second.feed(wholes([5, 6])), "window") == [5, 6]


def test_only_the_latest_sensors_are_remembered(tmp_path):
    first = Gateway(tmp_path / "a.db", sensors=5)
    for sensor in range(20):
        first.feed(wholes([0], sensor=sensor))
        first.wait(100)
    first.stop()
    with closing(sqlite3.connect(tmp_path / "a.db")) as archive:
        for table in ("ledgers", "health"):
            assert archive.execute(f"SELECT min(sensor), count(*) FROM {table}").fetchone() == (
                15,
                5,
            )
    assert list(Gateway(tmp_path / "a.db", sensors=3).assembler.sensors) == [19, 18, 17]


def restarted(gateway, ending, *profiles, **options):
    getattr(gateway, ending)()
    return Gateway(gateway.supervisor.settings.path, *profiles, **options)


@each_ending
def test_an_incomplete_window_goes_on_and_an_empty_one_is_superseded(tmp_path, ending):
    first = Gateway(tmp_path / "a.db")
    first.feed([*wholes([0, 3, 4]), frame(BITS[:500], window=1)])
    first.wait(5)
    results = restarted(first, ending).feed([frame(BITS[500:], 500, window=1), *wholes([2])])
    assert column(results, "window", "status", "supersedes") == [(1, "ok", True), (2, "ok", True)]


def test_a_window_that_was_cut_is_not_finished_under_another_matrix(tmp_path):
    first = Gateway(tmp_path / "a.db")
    first.feed([frame(BITS[:500])])
    second = restarted(first, "stop", loaded(), loaded(matrix_seed=9))
    other = SMALL | {"matrix_seed": 9}
    results = second.feed(frames_of(BITS, profile=other)[2:]) + second.finish()
    assert column(results, "bits_received", "series") == [(500, 1)]


def test_a_sensor_whose_profile_is_gone_is_still_expected(tmp_path):
    first = Gateway(tmp_path / "a.db")
    first.feed(wholes([0]))
    second = restarted(first, "stop", loaded(matrix_seed=9))
    second.wait(100)
    assert (second.report()["profile"], second.report()["silent"]) == ("", True)


@each_ending
def test_a_series_outlasts_a_restart_and_repeats_of_both_are_duplicates(tmp_path, ending):
    first = Gateway(tmp_path / "a.db")
    lives = wholes(range(90), scale=(0, 1)) + wholes(range(30), scale=(0, 2))
    first.feed(lives)
    second = restarted(first, ending)
    results = second.feed(lives + wholes(range(30, 60), scale=(0, 2))) + second.wait(10)
    assert column(results, "series", "window") == [(1, each) for each in range(30, 60)]
    assert second.counts == {"used": 30, "duplicate": 120}


def test_windows_that_a_kill_took_go_back_to_their_series_when_they_are_sent_again(tmp_path):
    """They were still open when the sensor's next life had its first window published."""
    halves = [frames_of(BITS, window=each, scale=(0, 1))[:2] for each in range(12)]
    frames = [*itertools.chain(*halves), *wholes([12], scale=(0, 1)), *wholes([0], scale=(0, 2))]
    frames = frames[:6] + wholes([3], scale=(0, 1)) + frames[8:]
    first = Gateway(tmp_path / "a.db")
    first.feed(frames)
    second = restarted(first, "kill")
    results = second.feed(frames) + second.wait(5)
    assert column(results, "series", "window", "norm") == [
        (0, each, 1) for each in range(12) if each != 3
    ]


@each_ending
def test_one_frame_of_an_archived_window_is_a_duplicate(tmp_path, ending):
    first = Gateway(tmp_path / "a.db")
    first.feed(wholes(range(5)))
    second = restarted(first, ending)
    assert second.feed([frame(BITS[:100], window=each) for each in (0, 4)]) + second.wait(10) == []
    assert second.counts == {"duplicate": 2}


@each_ending
def test_a_sensor_is_known_though_the_cap_has_deleted_its_windows(tmp_path, ending):
    first = Gateway(tmp_path / "a.db", max_size_mib=1)
    first.feed(wholes(range(3), sensor=2))
    for _ in range(4):
        first.write(5000)
        first.wait(6)
    first.write(10_000)  # Some of these are deleted before any ledger has them.
    second = restarted(first, ending, max_size_mib=1)
    assert second.feed(wholes(range(3), sensor=2) + wholes([29_999])) + second.wait(10) == []
    assert second.counters.input_gap_windows.count == 0


def test_replay_since_a_time_keeps_the_live_order_and_names(tmp_path):
    gateway = Gateway(tmp_path / "a.db")
    gateway.feed(wholes([*range(4), *range(5, 10)], scale=(0, 1)))
    gateway.wait(3)
    gateway.wait(100)
    gateway.feed(wholes([10, 11, 12, 13, 4], scale=(0, 1)) + wholes(range(4), scale=(0, 2)))
    gateway.stop()
    _, rows, warnings = replayed(tmp_path, "--since", 1e9 + 50)
    names = [(int(row["series"]), int(row["window"])) for row in rows]
    assert names == [(0, each) for each in (4, 10, 11, 12, 13)] + [(1, each) for each in range(4)]
    assert ({row["status"] for row in rows}, "boot id" in warnings) == ({"ok"}, True)


@each_stop
def test_silence_and_trouble_are_there_at_the_first_status_after_a_restart(daemon, number):
    sensors = {1: {"silence_s": 1}, 2: {"silence_s": 1}, 3: {}, 4: {}}
    rx = daemon(archive=ARCHIVE, sensors=sensors)
    wrong_seed = frame(BITS, sensor=3, profile=SMALL | {"matrix_seed": 9})
    rx.push([frame(BITS), wrong_seed, frame(np.ones(1000), sensor=4)])
    rx.wait_for(lambda status: status["silent_sensors"] == 2)
    before = rx.run_for(0.5)
    rx.restart(number)
    assert len(before["alarms"]) == 2
    assert (rx.last_status["silent_sensors"], rx.last_status["alarms"]) == (2, before["alarms"])


def test_a_rejection_outlasts_a_kill_though_an_earlier_window_was_published_after_it(tmp_path):
    first = Gateway(tmp_path / "a.db")
    wrong = [frame(BITS, window=each, profile=SMALL | {"matrix_seed": 9}) for each in range(2, 6)]
    first.feed([*wholes([0]), frame(BITS[:990], window=1), *wrong])
    first.wait(1)
    assert column(first.wait(2), "window") == [1]
    assert restarted(first, "kill").report()["state"] == "rejected"


def test_silence_adds_up_over_kills_but_not_over_the_time_between_them(tmp_path):
    gateway = Gateway(tmp_path / "a.db", described={1: SensorSettings(silence_s=7200)})
    gateway.feed(wholes([0]))
    for hour in range(3):
        assert not gateway.report()["silent"]
        gateway.wait(3000)
        described = {1: SensorSettings(silence_s=7200)}
        gateway = restarted(gateway, "kill", described=described, epoch=2e9 + 1e5 * hour)
    assert (gateway.report()["silent"], gateway.report()["silence_s"]) == (True, 9000)


def test_many_gaps_that_were_counted_are_not_counted_again(tmp_path):
    first = Gateway(tmp_path / "a.db")
    first.feed(wholes(each for each in range(1000) if each % 200 < 2))
    first.finish()
    assert first.counters.input_gap_windows.count == 4 * 198
    first.stop()
    second = Gateway(tmp_path / "a.db")
    assert (second.wait(100), second.counters.input_gap_windows.count) == ([], 0)
