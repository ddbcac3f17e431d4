"""Under systemd, or as near as a test can come."""

import os
import re
import shutil
import socket
import sys

import pytest

from tests.frames import frame, measured
from tests.stream.rig import column
from tests.support import PAPER, ROOT, free_port, run

UNIT = ROOT / "systemd" / "onebit-receiver.service"
_, BITS = measured()

needs_systemd = pytest.mark.skipif(
    not shutil.which("systemd-analyze"), reason="systemd-analyze is absent"
)


@needs_systemd
def test_the_unit_is_valid_and_hardened():
    verified = run("systemd-analyze", "verify", UNIT)
    assert (verified.returncode, UNIT.name in verified.stderr) == (0, False)
    report = run("systemd-analyze", "security", "--offline=true", UNIT).stdout
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.5


@pytest.mark.parametrize("abstract", [False, True])
def test_it_notifies_and_feeds_the_watchdog_also_when_flooded(daemon, tmp_path_factory, abstract):
    name = f"@onebit-{os.getpid()}" if abstract else str(tmp_path_factory.mktemp("s") / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0"))
        manager.settimeout(30)
        slow = PAPER | {"method": "biht-l2"}
        rx = daemon(
            slow,
            env={"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "400000"},
            decoding={"workers": 1, "max_wait_s": 600},
        )
        assert [manager.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]

        rx.send("--windows", 1000, "--flip-rate", 0.2, "--distinct", 5)
        assert rx.wait_for(lambda status: status["input_frames"] == 8000)["queue_depth"] > 0
        assert {manager.recv(99) for _ in range(15)} == {b"WATCHDOG=1"}
        assert rx.wait_for(lambda status: True)["queue_depth"] > 0


def test_it_says_when_it_is_stopping(daemon, tmp_path_factory):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name := str(tmp_path_factory.mktemp("s") / "notify"))
        manager.settimeout(30)
        daemon(env={"NOTIFY_SOCKET": name}).process.terminate()
        assert [manager.recv(99) for _ in range(2)] == [b"READY=1", b"STOPPING=1"]


@needs_systemd
def test_it_works_under_the_units_restrictions(daemon, tmp_path):
    confine = [sys.executable, ROOT / "tests" / "daemon" / "confine.py", UNIT, tmp_path]
    if (tried := run(*confine, "true")).returncode:
        pytest.skip(f"this user cannot make mount namespaces: {tried.stderr}")
    assert "Read-only" in run(*confine, "touch", ROOT / "forbidden").stderr
    assert "not permitted" in run(*confine, "chroot", "/", "true").stderr

    rx = daemon(
        prefix=confine, archive={"path": "a.db"}, metrics={"bind": f"127.0.0.1:{free_port()}"}
    )
    rx.push([frame(BITS)])
    assert column(rx.results(1), "status") == ["ok"]
    assert rx.wait_for(lambda status: status["archive_written_windows"])["alarms"] == []
    assert not list(tmp_path.rglob("*.nbi")), (
        "a cache was writable, so this was no read-only install"
    )
    rx.process.terminate()
    assert rx.process.wait(30) == 0


@pytest.fixture
def installed_copy(tmp_path):
    """The package elsewhere, with its warm cache, and the environment that selects it."""
    shutil.copytree(ROOT / "receiver", tmp_path / "site" / "receiver")
    return tmp_path / "site", {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": ""}


def test_it_starts_with_a_truncated_cache_and_mends_it(daemon, installed_copy):
    site, env = installed_copy
    daemon(env=env).close()
    damaged = [
        *site.rglob("parser.*.nbi"),
        *site.rglob("results.*.nbc"),
        *site.rglob("inlet.*.nbi"),
    ]
    for number, path in enumerate(damaged):
        os.truncate(path, number % 2 * path.stat().st_size // 2)
    rx = daemon(env=env)
    rx.push([frame(BITS)])
    assert column(rx.results(1), "status") == ["ok"]
    assert rx.log.count("damaged Numba cache") == 3
    assert daemon(env=env).log.count("damaged Numba cache") == 3  # The log is shared: no more.


def test_an_edit_to_a_callee_in_another_file_changes_the_cache_name(installed_copy):
    site, env = installed_copy
    script = "from receiver.jit import _cache_tag; print(_cache_tag('receiver.stream.pool'))"

    def tag(**more):
        return run(sys.executable, "-c", script, env=os.environ | env | more, cwd=site).stdout

    before = tag(NUMBA_BOUNDSCHECK="0")
    assert before != tag(NUMBA_BOUNDSCHECK="1")
    with (site / "receiver" / "simd.py").open("a") as file:
        file.write("\n")
    assert before != tag(NUMBA_BOUNDSCHECK="0")
