"""An archive of format 1 goes on as format 2, whatever strikes during the change."""

import shutil
import signal
import sqlite3
import sys
from contextlib import closing
from subprocess import PIPE

import pytest

from receiver.archive.format import migrate
from tests.archive.rig import BITS, Gateway, stored_numbers
from tests.frames import frame
from tests.hardware import fill, small_disk
from tests.processes import background
from tests.release.releases import LATEST, REBOOTED, RELEASES
from tests.stream.rig import column, loaded
from tests.support import ROOT

KILLED_AT_A_STATEMENT = """
import itertools, os, sqlite3, sys
from receiver.archive.format import migrate

for fatal in itertools.count(1):
    if child := os.fork():
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
        input()
        continue
    connection = sqlite3.connect(sys.argv[1])
    statements = itertools.count(1)
    connection.execute("PRAGMA cache_size = 1")  # So that pages reach the disk before the commit
    connection.set_trace_callback(lambda _: next(statements) == fatal and os.kill(os.getpid(), 9))
    migrate(connection, 1)
    os._exit(0)
"""


def copy_of(release, folder):
    return shutil.copy(release.folder / "archive.db", folder / "a.db")


def contents(path):
    """Its format, and its windows as format 1 has them."""
    with closing(sqlite3.connect(path)) as archive:
        assert archive.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        (version,) = archive.execute("PRAGMA user_version").fetchone()
        rows = archive.execute("SELECT * FROM windows").fetchall()
        assert len(rows[0]) == {1: 14, 2: 16}[version]
        return version, [row[:14] for row in rows]


def upgraded(path, after_s=10):
    """A daemon that starts so long after the release has stopped."""
    stopped_at = max(row[1] for row in contents(path)[1])
    profile = loaded(**LATEST.profiles["folded"])
    return Gateway(path, profile, loaded(), epoch=stopped_at + after_s)


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_every_row_and_sensor_is_kept_and_new_windows_follow(release, tmp_path):
    path = copy_of(release, tmp_path)
    _, rows = contents(path)
    gateway = upgraded(path)
    assert set(gateway.assembler.sensors) == {each["sensor"] for each in release.archived}
    gateway.feed([frame(BITS, sensor=99)])
    assert gateway.archived[0].result.place == len(rows) + 1
    gateway.stop()
    version, now = contents(path)
    assert (version, now[:-1], gateway.alarms) == (2, rows, "")


@pytest.mark.parametrize("change", ["", "UPDATE sensors SET runs = '[]'", "DROP TABLE sensors"])
def test_repeats_of_its_windows_are_duplicates_and_its_series_goes_on(tmp_path, change):
    path = copy_of(LATEST, tmp_path)
    with closing(sqlite3.connect(path)) as archive:
        archive.executescript(change)
    gateway = upgraded(path)
    frames = LATEST.messages("rebooted.txt", REBOOTED)
    assert gateway.feed(frames) + gateway.wait(10) == []
    assert gateway.counts == {"duplicate": len(frames)}
    boot = int.from_bytes(frames[-1][8:12], "little")
    later = frame(BITS, sensor=REBOOTED, boot=boot, window=8)
    assert column(gateway.feed([later]), "series") == [1]


def test_a_sensor_with_no_recent_window_is_still_missed(tmp_path):
    path = copy_of(LATEST, tmp_path)
    with closing(sqlite3.connect(path)) as archive:
        archive.executescript("INSERT INTO sensors VALUES (77, 0, 1000, 0, '[]')")
    assert upgraded(path).report(77)["silent"]


def test_a_kill_at_any_statement_leaves_format_1_whole(tmp_path):
    path = copy_of(LATEST, tmp_path)
    before = contents(path)
    kills = 0
    with background(
        sys.executable, "-c", KILLED_AT_A_STATEMENT, path, stdin=PIPE, cwd=ROOT
    ) as child:
        while int(child.stdout.readline()) == -signal.SIGKILL:
            kills += 1
            assert contents(path) == before
            print(file=child.stdin, flush=True)
    assert (kills > 8, contents(path)) == (True, (2, before[1]))


@pytest.mark.parametrize("spare_pages", range(5))
def test_no_room_at_any_page_leaves_format_1_whole(tmp_path, spare_pages):
    path = copy_of(LATEST, tmp_path)
    before = contents(path)
    with closing(sqlite3.connect(path)) as archive:
        archive.execute("VACUUM")
        (pages,) = archive.execute("PRAGMA page_count").fetchone()
        archive.execute(f"PRAGMA max_page_count = {pages + spare_pages}")
        with pytest.raises(sqlite3.OperationalError, match="full"):
            migrate(archive, 1)
    assert contents(path) == before


@pytest.mark.needs("mounts")
def test_on_a_full_disk_it_waits_with_an_alarm_and_migrates_once_there_is_room(tmp_path):
    with small_disk(tmp_path / "disk", 8) as disk:
        path = copy_of(LATEST, disk)
        _, rows = contents(path)
        filler = fill(disk)
        gateway = Gateway(path)
        assert "not being archived" in gateway.write(3)
        filler.unlink()
        assert gateway.write(3, seconds=5) == ""
        gateway.stop()
        version, now = contents(path)
        assert (version, now[:-3], stored_numbers(path)[-3:]) == (2, rows, [3, 4, 5])
