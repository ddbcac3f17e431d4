"""A subscriber's place, with archives that lack rows, move, or are not the daemon's."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from receiver.clients.follower import Follower
from receiver.clients.place_file import Place, PlaceFile
from receiver.config.schema import SensorSettings
from receiver.errors import InputError
from receiver.protocol.messages import SIGNAL_TOPIC, STATUS_TOPIC, Message, ResultMessage
from tests.archive.rig import BITS, Gateway
from tests.frames import frame


@pytest.fixture
def gateway(tmp_path):
    return Gateway(tmp_path / "a.db", max_size_mib=1)


def follower_of(gateway, place=None, **options):
    return Follower(gateway.supervisor.settings.path, place, {}, **options)


def hear(follower, gateway):
    """The gateway's latest results, live."""
    for each in gateway.archived:
        samples = np.frombuffer(each.samples, "<f4")
        follower.note(ResultMessage(SIGNAL_TOPIC, {}, each.result, samples))


def windows_given(follower, gateway=None, statuses=1):
    windows = []
    for _ in range(statuses):
        if gateway:
            first_place = gateway.supervisor.first_place
            status = {"run": gateway.run, "first_place": first_place, "place": gateway.last_place}
            follower.note(Message(STATUS_TOPIC, status))
        while follower.is_busy:
            if message := follower.take():
                windows.append(message.result.window)
    return windows


def test_with_no_place_it_begins_now_or_with_the_first_run_that_comes(tmp_path):
    early = Follower(tmp_path / "a.db", None, {})
    gateway = Gateway(tmp_path / "a.db")
    gateway.write(5)
    late = follower_of(gateway)
    gateway.write(2)
    assert (windows_given(early, gateway), windows_given(late, gateway)) == ([*range(7)], [5, 6])


def test_it_catches_up_with_no_daemon_and_gives_the_live_results(gateway):
    follower = Follower(gateway.supervisor.settings.path, None, {1: SensorSettings("Pump", "g")})
    gateway.assembler.sensor_table.describe({1: SensorSettings("Pump", "g")}, 0)
    (live,) = gateway.feed([frame(BITS, scale=(1, 2), capture_us=5)])
    gateway.stop()
    assert follower.take() is None  # It has only looked.
    message = follower.take()
    assert (message.topic, message.fields) == (
        live.topic,
        live.fields | {"run": gateway.run, "place": 1},
    )
    np.testing.assert_array_equal(message.samples, live.samples)


def test_what_the_cap_has_deleted_is_counted(gateway):
    follower = follower_of(gateway, sensors=[1])
    gateway.write(8000)
    windows = windows_given(follower, gateway)
    assert 1000 < follower.missed < 4000
    assert windows == list(range(follower.missed, 8000))


def test_only_the_wanted_sensors_are_decoded(gateway):
    follower = follower_of(gateway, sensors=[2])
    gateway.feed([frame(BITS, sensor=each % 2 + 1, window=each) for each in range(10)])
    assert (windows_given(follower, gateway), follower.recalled) == ([1, 3, 5, 7, 9], 5)


def test_live_results_are_held_within_a_bound_and_spare_the_decoding(gateway, monkeypatch):
    monkeypatch.setattr("receiver.clients.follower._LIVE_BYTES", 100 * 4496)
    follower = follower_of(gateway)
    gateway.write(500)
    hear(follower, gateway)
    assert (windows_given(follower), follower.recalled) == ([*range(500)], 400)


def drop_writes(gateway, monkeypatch, windows):
    def fail(*_):
        raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patched:
        patched.setattr("receiver.archive.store.Store.append", fail)
        gateway.write(windows)


@pytest.mark.parametrize("is_there", [True, False], ids=["live", "away"])
def test_results_that_a_full_disk_dropped_come_live_or_are_counted(gateway, monkeypatch, is_there):
    follower = follower_of(gateway)
    gateway.write(2)
    drop_writes(gateway, monkeypatch, 3)
    if is_there:
        hear(follower, gateway)
    gateway.write(2, seconds=5)
    expected = ([*range(7)], 0) if is_there else ([0, 1, 5, 6], 3)
    assert (windows_given(follower, gateway), follower.missed) == expected


def test_places_that_the_next_run_uses_again_are_not_skipped(gateway, monkeypatch):
    follower = follower_of(gateway)
    drop_writes(gateway, monkeypatch, 3)
    hear(follower, gateway)
    assert windows_given(follower, gateway) == [0, 1, 2]
    second = Gateway(gateway.supervisor.settings.path)
    second.feed([frame(BITS, window=each) for each in (3, 4)])
    assert (windows_given(follower, second), follower.missed) == ([3, 4], 0)


@pytest.mark.parametrize("restarts", [False, True], ids=["one run", "and a restart"])
def test_what_went_with_a_moved_archive_is_counted(gateway, tmp_path, restarts):
    gateway.write(1)
    place = follower_of(gateway).place
    if restarts:
        gateway.stop()
        gateway = Gateway(tmp_path / "a.db")
        gateway.count = 1
    gateway.write(4)
    (tmp_path / "a.db").rename(tmp_path / "old.db")
    gateway.write(2)
    follower = follower_of(gateway, place)
    assert (windows_given(follower, gateway), follower.missed) == ([5, 6], 4)


def test_an_archive_that_was_begun_anew_is_read_from_its_start(gateway, tmp_path, caplog):
    gateway.write(50)
    follower = follower_of(gateway)
    gateway.stop()
    (tmp_path / "a.db").unlink()
    second = Gateway(tmp_path / "a.db")
    second.write(3)
    assert windows_given(follower, second) == [0, 1, 2]
    assert "has been replaced" in caplog.text


def test_the_rows_of_an_archive_that_takes_the_files_place_are_not_given(gateway, tmp_path):
    other = Gateway(tmp_path / "other.db")
    other.write(50)
    other.stop()
    gateway.write(1)
    follower = follower_of(gateway)
    (tmp_path / "a.db").rename(tmp_path / "old.db")
    (tmp_path / "other.db").rename(tmp_path / "a.db")
    gateway.write(2)
    assert windows_given(follower, gateway) == [1, 2]


def test_an_archive_that_is_not_the_daemons_holds_live_results_up_only_briefly(
    gateway, tmp_path, caplog
):
    Gateway(tmp_path / "other.db").stop()
    follower = Follower(tmp_path / "other.db", Place(gateway.run, 0), {})
    gateway.write(3)
    gateway.write(2)
    hear(follower, gateway)
    assert windows_given(follower, gateway, statuses=5) == []
    assert (windows_given(follower, gateway, statuses=10), follower.missed) == ([3, 4], 3)
    assert "is not the archive that the receiver writes" in caplog.text


@pytest.mark.parametrize("change", ["bits = 'text'", "bits = x'00'", "profile = 9"])
def test_a_damaged_row_is_counted_and_passed(gateway, tmp_path, change):
    follower = follower_of(gateway)
    gateway.write(3)
    with closing(sqlite3.connect(tmp_path / "a.db")) as other:
        other.executescript(f"UPDATE windows SET {change} WHERE number = 1")
    assert (windows_given(follower, gateway), follower.missed) == ([0, 2], 1)


def test_a_place_file_keeps_the_latest_place_for_one_program_at_a_time(tmp_path):
    with PlaceFile(tmp_path / "place") as file:
        assert file.place is None
        file.save(Place(2**53 - 1, 2**63 - 1))
        file.save(Place(1, 2))
        with pytest.raises(InputError, match="another program"):
            PlaceFile(tmp_path / "place")
    with PlaceFile(tmp_path / "place") as file:
        assert file.place == (1, 2)


@pytest.mark.parametrize("text", ["my notes", "[1, 2]", '{"run": 1}', '{"run": 1, "place": "2"}'])
def test_a_file_that_holds_no_place_is_left_alone(tmp_path, text):
    (tmp_path / "place").write_text(text)
    with pytest.raises(InputError, match="does not hold a place"):
        PlaceFile(tmp_path / "place")
    assert (tmp_path / "place").read_text() == text
