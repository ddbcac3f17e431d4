"""Other programs move, delete and pin the archive, and its disk fills."""

import os
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

from tests.archive.rig import BITS, Gateway, stored_numbers
from tests.frames import frame
from tests.hardware import fill, small_disk
from tests.processes import RX, run


def replace(path, target):
    path.rename(target)
    Gateway(path.with_name("other.db")).stop()
    path.with_name("other.db").rename(path)


def move_folder(path, target):
    path.parent.rename(target.parent / "folder")
    target.symlink_to(target.parent / "folder" / path.name)


def move_with_log(path, target):
    for suffix in ("", "-wal", "-shm"):
        os.replace(f"{path}{suffix}", f"{target}{suffix}")  # noqa: PTH105


@pytest.mark.parametrize("move", [shutil.move, replace, move_folder, move_with_log])
def test_a_moved_archive_is_whole_and_a_new_one_begins(tmp_path, move):
    path = tmp_path / "data" / "a.db"
    gateway = Gateway(path)
    gateway.write(30)
    gateway.write(60)
    move(path, tmp_path / "old.db")
    assert "was moved" in gateway.write(10)
    assert stored_numbers(tmp_path / "old.db") == list(range(90))
    gateway.stop()
    assert stored_numbers(path) == list(range(90, 100))


def test_a_move_to_another_disk_loses_nothing(tmp_path):
    path = tmp_path / "a.db"
    gateway = Gateway(path)
    gateway.write(30)
    gateway.write(60)
    assert run("cp", path, tmp_path / "old.db").returncode == 0
    path.unlink()
    gateway.write(10)
    gateway.stop()
    assert {*stored_numbers(tmp_path / "old.db"), *stored_numbers(path)} == set(range(100))


@pytest.mark.parametrize("suffix", ["-wal", "-shm"])
def test_a_deleted_log_loses_nothing(tmp_path, suffix):
    gateway = Gateway(tmp_path / "a.db")
    gateway.write(30)
    gateway.write(60)
    (tmp_path / f"a.db{suffix}").unlink()
    assert "log" in gateway.write(10)
    assert stored_numbers(tmp_path / "a.db") == list(range(100))


def test_an_emptied_file_is_set_aside(tmp_path):
    gateway = Gateway(tmp_path / "a.db")
    gateway.write(30)
    gateway.write(1)
    os.truncate(tmp_path / "a.db", 0)
    assert "a.db.1.damaged" in gateway.write(10)
    assert stored_numbers(tmp_path / "a.db") == list(range(31, 41))


@pytest.mark.parametrize("moves", [True, False], ids=["moved", "deleted"])
def test_an_idle_daemon_notices_and_the_alarm_clears(daemon, tmp_path, moves):
    rx = daemon(archive={"path": "a.db"}, constants={"receiver.archive.supervisor._NOTICE_S": 2})
    rx.push(frame(BITS, window=each) for each in range(90))
    rx.results(90)
    path = tmp_path / "a.db"
    path.rename(tmp_path / "old.db") if moves else path.unlink()
    rx.wait_for_alarm("moved, deleted", timeout=10)
    rx.push([frame(BITS, window=90)])
    rx.results(1)
    if moves:
        done = run(RX, "replay", "--archive", tmp_path / "old.db", "-o", tmp_path / "x.npy")
        assert done.stdout.startswith("wrote 90 windows")
        assert rx.wait_until_healthy()["archive_new_files"] == 1
    assert stored_numbers(path)[-1] == 90


def test_a_log_that_a_move_after_a_kill_left_behind_is_kept(daemon, tmp_path):
    rx = daemon(archive={"path": "a.db"})
    rx.push(frame(BITS, window=each) for each in range(90))
    rx.results(90)
    rx.process.send_signal(signal.SIGSTOP)
    (tmp_path / "a.db").rename(tmp_path / "old.db")
    rx.restart(signal.SIGKILL)
    assert "a.db.1.orphan-wal" in rx.wait_for_alarm("NAME-wal")
    (tmp_path / "a.db.1.orphan-wal").rename(tmp_path / "old.db-wal")
    assert stored_numbers(tmp_path / "old.db") == list(range(90))


def test_a_reader_that_pins_the_log_is_an_alarm_while_it_lasts(tmp_path):
    gateway = Gateway(tmp_path / "a.db", max_size_mib=1)
    gateway.write(10)
    log_size = (tmp_path / "a.db-wal").stat
    with closing(sqlite3.connect(tmp_path / "a.db")) as other:
        cursor = other.execute("SELECT * FROM windows")
        assert "keeps a read" in gateway.write(50_000, seconds=0.1)
        assert gateway.counters.archive_written_windows.count == 50_010
        assert log_size().st_size > 9 << 20
        cursor.close()
        gateway.wait(1)
        assert gateway.alarms == ""
        assert log_size().st_size < 9 << 20


@pytest.mark.needs("mounts")
@pytest.mark.parametrize("size_mib", [3, 8])
def test_it_prunes_before_it_fills_its_disk_and_recovers_with_a_lower_cap(tmp_path, size_mib):
    with small_disk(tmp_path / "disk", size_mib) as disk:
        gateway = Gateway(disk / "a.db")
        assert "the disk is full" in gateway.write(7000 * size_mib)
        kept = stored_numbers(disk / "a.db")
        assert kept == list(range(gateway.counters.archive_displaced_windows.count, gateway.count))
        assert (gateway.counters.archive_errors.count, len(kept) > 3000 * size_mib) == (0, True)
        gateway.stop()

        fill(disk).unlink()
        gateway = Gateway(disk / "a.db", max_size_mib=1)
        gateway.count = kept[-1] + 1
        assert gateway.write(2000) == ""
        assert 5000 < len(stored_numbers(disk / "a.db")) < 7000
        assert gateway.counters.archive_errors.count == 0


@pytest.mark.needs("mounts")
@pytest.mark.parametrize("seconds", [0, 1.3, 6], ids="{} s a batch".format)
def test_it_goes_on_when_another_program_fills_the_disk(tmp_path, seconds):
    with small_disk(tmp_path / "disk", 32) as disk:
        gateway = Gateway(disk / "a.db")
        gateway.write(20_000, seconds)
        filler = fill(disk)
        assert gateway.write(2000, seconds) == ""  # The reserve serves.
        for _ in range(30):
            fill(disk)
            alarms = gateway.write(500, seconds)
        assert "the disk is full" in alarms
        filler.unlink()
        assert gateway.write(500, seconds) == ""
        displaced = gateway.counters.archive_displaced_windows.count
        assert stored_numbers(disk / "a.db") == list(range(displaced, gateway.count))


@pytest.mark.needs("mounts")
def test_a_disk_that_fills_while_it_is_idle_costs_nothing(tmp_path):
    with small_disk(tmp_path / "disk", 32) as disk:
        gateway = Gateway(disk / "a.db")
        gateway.write(2000)  # These are still in the log, so the file has yet to grow.
        fill(disk)
        gateway.wait(6)
        assert (gateway.write(500), gateway.counters.archive_errors.count) == ("", 0)


def test_a_reload_changes_the_caps(daemon, tmp_path):
    rx = daemon(archive={"path": "a.db"}, constants={"receiver.archive.store._CHECKPOINT_S": 0.2})
    rx.send("--windows", 20_000, "--distinct", 4, "--frame-bits", 1000)
    rx.wait_for(lambda status: status["archive_written_windows"] == 20_000)
    assert rx.reload(archive={"path": "a.db", "max_size_mib": 1}).stderr == ""
    rx.wait_for(lambda status: len(stored_numbers(tmp_path / "a.db")) < 7000)


def test_a_damaged_file_that_cannot_be_set_aside_is_an_alarm(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError("Permission denied")

    (tmp_path / "a.db").write_bytes(b"\x55" * 8192)
    monkeypatch.setattr("pathlib.Path.rename", refuse)
    gateway = Gateway(tmp_path / "a.db")
    assert "Permission denied" in gateway.write(3)
    assert gateway.counters.archive_dropped_windows.count == 3
    assert (tmp_path / "a.db").read_bytes() == b"\x55" * 8192


def test_on_a_disk_that_does_not_state_its_size_it_writes_and_keeps_no_reserve(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("os.statvfs", lambda _: os.statvfs_result([0] * 10))
    assert Gateway(tmp_path / "a.db").write(1000) == ""
    assert stored_numbers(tmp_path / "a.db") == list(range(1000))
    assert not list(tmp_path.glob(".*.reserve"))
