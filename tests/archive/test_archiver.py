import contextlib
import resource
import sqlite3

import pytest

from receiver.archive.store import Store
from receiver.config.schema import Archive
from tests.archive.rig import results_of, stored_numbers
from tests.frames import frame, measured
from tests.processes import RX, run
from tests.stream.rig import Rig, column

_, BITS = measured()
ARCHIVE = {"path": "a.db"}


def test_the_size_cap_drops_the_oldest(tmp_path):
    rig = Rig()
    path = tmp_path / "a.db"
    with contextlib.closing(Store(Archive(path, max_size_mib=1))) as store:
        for start in range(0, 20_000, 500):
            store.append(results_of(rig, range(start, start + 500)), 1.0)
    numbers = stored_numbers(path)
    assert numbers == list(range(numbers[0], 20_000))
    assert 0.9 < path.stat().st_size / 2**20 < 1.2


def test_the_age_cap_drops_the_old_and_survives_a_clock_that_steps_back(tmp_path):
    rig = Rig()
    path = tmp_path / "a.db"
    with contextlib.closing(Store(Archive(path, max_age_days=2, synchronous="full"))) as store:
        for day, numbers in ((100, range(200)), (101, [200]), (1, [201]), (102.5, [202])):
            store.append(results_of(rig, numbers), day * 86400)
    assert stored_numbers(path) == [200, 202]


def test_a_full_disk_is_an_alarm_while_it_lasts(daemon, tmp_path):
    timers = {"receiver.archive.supervisor._RETRY_S": 0.2}
    rx = daemon(archive=ARCHIVE, constants=timers)
    limit = resource.prlimit(
        rx.process.pid, resource.RLIMIT_FSIZE, (60_000, resource.RLIM_INFINITY)
    )
    rx.send("--windows", 2000)
    assert set(column(rx.results(2000), "status")) == {"ok"}
    status = rx.wait_for(lambda status: status["output_windows"] == 2000)
    assert "not being archived" in status["alarms"][0]
    assert status["archive_dropped_windows"] + status["archive_written_windows"] == 2000
    assert run(RX, "status", "--config", rx.config).returncode == 1

    resource.prlimit(rx.process.pid, resource.RLIMIT_FSIZE, limit)
    while rx.wait_for(lambda status: True)["alarms"]:
        rx.push([frame(BITS, sensor=2, window=len(rx.results_so_far()) + status["archive_errors"])])
        status["archive_errors"] += 2
    assert not list(tmp_path.glob("*.damaged"))


@pytest.mark.parametrize("kept_bytes", [0, 4096], ids=["no database at all", "damaged pages"])
def test_a_damaged_archive_is_kept_and_a_new_one_begun(daemon, tmp_path, kept_bytes):
    with contextlib.closing(Store(Archive(tmp_path / "a.db"))) as store:
        store.append(results_of(Rig(), range(300)), 1.0)
    content = (tmp_path / "a.db").read_bytes()
    damaged = content[:kept_bytes].ljust(len(content), b"\x55")
    (tmp_path / "a.db").write_bytes(damaged)
    rx = daemon(archive=ARCHIVE)
    rx.push([frame(BITS, window=5)])
    assert column(rx.results(1), "status") == ["ok"]
    assert (
        "a.db.1.damaged"
        in rx.wait_for(lambda status: status["archive_written_windows"])["alarms"][0]
    )
    assert (tmp_path / "a.db.1.damaged").read_bytes() == damaged
    assert stored_numbers(tmp_path / "a.db") == [5]
    (tmp_path / "a.db.1.damaged").rename(tmp_path / "elsewhere")
    rx.wait_for(lambda status: not status["alarms"])


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("CREATE TABLE mine (x)", "another program's"),
        ("PRAGMA application_id = 826435956; PRAGMA user_version = 3", "newer release"),
    ],
)
def test_a_foreign_or_newer_file_is_left_alone(daemon, tmp_path, script, cause):
    with contextlib.closing(sqlite3.connect(tmp_path / "a.db")) as other:
        other.executescript(script)
    before = (tmp_path / "a.db").read_bytes()
    rx = daemon(archive=ARCHIVE)
    rx.push([frame(BITS)])
    assert column(rx.results(1), "status") == ["ok"]
    assert cause in rx.wait_for(lambda status: status["archive_dropped_windows"])["alarms"][0]
    assert cause in run(RX, "replay", "--config", rx.config, "-o", tmp_path / "x.npy").stderr
    assert (tmp_path / "a.db").read_bytes() == before
