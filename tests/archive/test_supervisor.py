"""Other programs move, delete and pin the archive, and its disk fills."""

import os
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

from receiver.archive.supervisor import Supervisor
from receiver.config.schema import Archive
from receiver.counters import DaemonCounters
from tests.archive.test_archiver import BITS, results_of, stored_numbers
from tests.frames import frame
from tests.hardware import fill, small_disk
from tests.processes import RX, run
from tests.stream.rig import Rig


class Writer:
    """A supervisor, and windows with consecutive numbers to give it."""

    def __init__(self, path, **settings):
        self.counters = DaemonCounters()
        self.supervisor = Supervisor(Archive(path, **settings), 100, self.counters)
        self.count = 0
        self._rig = Rig()

    def write(self, windows):
        for start in range(self.count, self.count + windows, 500):
            numbers = range(start, min(start + 500, self.count + windows))
            self.supervisor.write(results_of(self._rig, numbers))
        self.count += windows
        return " ".join(self.supervisor.alarms)


def replace(path, target):
    path.rename(target)
    Writer(path.with_name("other.db")).supervisor.close()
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
    writer = Writer(path)
    writer.write(30)
    writer.write(60)
    move(path, tmp_path / "old.db")
    assert "was moved" in writer.write(10)
    assert stored_numbers(tmp_path / "old.db") == list(range(90))
    writer.supervisor.close()
    assert stored_numbers(path) == list(range(90, 100))


def test_a_move_to_another_disk_loses_nothing(tmp_path):
    path = tmp_path / "a.db"
    writer = Writer(path)
    writer.write(30)
    writer.write(60)
    assert run("cp", path, tmp_path / "old.db").returncode == 0
    path.unlink()
    writer.write(10)
    writer.supervisor.close()
    assert {*stored_numbers(tmp_path / "old.db"), *stored_numbers(path)} == set(range(100))


@pytest.mark.parametrize("suffix", ["-wal", "-shm"])
def test_a_deleted_log_loses_nothing(tmp_path, suffix):
    writer = Writer(tmp_path / "a.db")
    writer.write(30)
    writer.write(60)
    (tmp_path / f"a.db{suffix}").unlink()
    assert "log" in writer.write(10)
    assert stored_numbers(tmp_path / "a.db") == list(range(100))


def test_an_emptied_file_is_set_aside(tmp_path):
    writer = Writer(tmp_path / "a.db")
    writer.write(30)
    writer.write(1)
    os.truncate(tmp_path / "a.db", 0)
    assert "a.db.1.damaged" in writer.write(10)
    assert stored_numbers(tmp_path / "a.db") == list(range(31, 41))


@pytest.mark.parametrize("moves", [True, False], ids=["moved", "deleted"])
def test_an_idle_daemon_notices_and_the_alarm_clears(daemon, tmp_path, moves):
    rx = daemon(archive={"path": "a.db"})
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


def test_a_reader_that_pins_the_log_is_an_alarm_while_it_lasts(daemon, tmp_path):
    rx = daemon(archive={"path": "a.db", "max_size_mib": 1})
    rx.send("--windows", 10)
    rx.results(10)
    with closing(sqlite3.connect(tmp_path / "a.db")) as other:
        cursor = other.execute("SELECT * FROM windows")
        rx.send("--windows", 15_000, "--distinct", 4, "--frame-bits", 1000)
        rx.wait_for(lambda status: status["archive_written_windows"] == 15_010)
        rx.wait_for_alarm("keeps a read")
        cursor.close()
        rx.wait_until_healthy()
        assert (tmp_path / "a.db-wal").stat().st_size < 9 << 20


@pytest.mark.needs("mounts")
@pytest.mark.parametrize("size_mib", [3, 8])
def test_it_prunes_before_it_fills_its_disk_and_recovers_with_a_lower_cap(tmp_path, size_mib):
    with small_disk(tmp_path / "disk", size_mib) as disk:
        writer = Writer(disk / "a.db")
        assert "the disk is full" in writer.write(7000 * size_mib)
        supervisor = writer.supervisor
        kept = stored_numbers(disk / "a.db")
        assert kept == list(range(writer.counters.archive_displaced_windows.count, writer.count))
        assert (writer.counters.archive_errors.count, len(kept) > 3000 * size_mib) == (0, True)
        supervisor.close()

        fill(disk).unlink()
        writer = Writer(disk / "a.db", max_size_mib=1)
        assert writer.write(2000) == ""
        assert 5000 < len(stored_numbers(disk / "a.db")) < 7000
        assert writer.counters.archive_errors.count == 0


@pytest.mark.needs("mounts")
def test_it_goes_on_when_another_program_fills_the_disk(tmp_path):
    with small_disk(tmp_path / "disk", 32) as disk:
        writer = Writer(disk / "a.db")
        writer.write(20_000)
        filler = fill(disk)
        assert writer.write(2000) == ""  # The reserve serves.
        for _ in range(30):
            fill(disk)
            alarms = writer.write(500)
        assert "disk is full" in alarms  # If the other takes the log's room too, commits fail.
        filler.unlink()
        while writer.write(50):
            pass
        stored = stored_numbers(disk / "a.db")
        assert (
            len(stored)
            + writer.counters.archive_displaced_windows.count
            + writer.counters.archive_dropped_windows.count
            == writer.count
        )
        assert (len(stored) > 20_000, stored[-1]) == (True, writer.count - 1)


def test_a_reload_changes_the_caps(daemon, tmp_path):
    rx = daemon(archive={"path": "a.db"})
    rx.send("--windows", 20_000, "--distinct", 4, "--frame-bits", 1000)
    rx.wait_for(lambda status: status["archive_written_windows"] == 20_000)
    assert rx.reload(archive={"path": "a.db", "max_size_mib": 1}).stderr == ""
    rx.wait_for(lambda status: len(stored_numbers(tmp_path / "a.db")) < 7000)
