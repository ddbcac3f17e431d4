"""Under systemd, or as near as a test can come."""

import contextlib
import os
import queue
import re
import socket
import sys
import threading

import pytest

from tests.frames import frame, measured
from tests.gate import Gate
from tests.processes import RX, run
from tests.stream.rig import column
from tests.support import ROOT, SMALL, free_port

UNIT = ROOT / "systemd" / "onebit-receiver.service"
SAMPLE_CONFIGS = [
    *sorted(ROOT.glob("config/*.yaml")),
    *sorted(ROOT.glob("tests/release/*/config/gateway.yaml")),  # What earlier releases installed
]
_, BITS = measured()


@pytest.mark.needs("systemd")
@pytest.mark.parametrize("unit", sorted(UNIT.parent.glob("*.service")), ids=lambda unit: unit.stem)
def test_a_unit_is_valid_and_hardened(unit):
    verified = run("systemd-analyze", "verify", unit)
    assert (verified.returncode, "onebit-" in verified.stderr) == (0, False)
    report = run("systemd-analyze", "security", "--offline=true", unit).stdout
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.5


@contextlib.contextmanager
def notifications(name):
    """A queue of the states sent to this socket, without the reports of progress."""
    states = queue.SimpleQueue()

    def read():  # All the time, as systemd does: the socket holds few datagrams, and drops more.
        while state := manager.recv(4096):
            if not state.startswith((b"STATUS=", b"EXTEND_TIMEOUT_USEC=")):
                states.put(state)

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0"))
        reader = threading.Thread(target=read)
        reader.start()
        try:
            yield states
        finally:
            manager.shutdown(socket.SHUT_RD)
            reader.join()


def take(states, count):
    return [states.get(timeout=30) for _ in range(count)]


@pytest.mark.parametrize("abstract", [False, True])
def test_it_notifies_and_feeds_the_watchdog_also_when_flooded(daemon, tmp_path_factory, abstract):
    name = f"@onebit-{os.getpid()}" if abstract else str(tmp_path_factory.mktemp("s") / "notify")
    gate = Gate("biht-l2")
    with notifications(name) as states:
        rx = daemon(
            SMALL | {"method": "biht-l2"},
            gate=gate,
            env={"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "400000"},
            decoding={"workers": 1, "queue_windows": 50, "max_wait_s": 600},
        )
        assert take(states, 3) == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]

        with gate.shut():
            rx.push([frame(BITS)])
            gate.wait_for_a_decode()  # No later result can pass this one.
            rx.push(frame(BITS, window=each) for each in range(1, 100))
            assert rx.wait_for(lambda status: status["input_frames"] == 100)["queue_depth"] == 100
            assert set(take(states, states.qsize() + 15)) == {b"WATCHDOG=1"}  # 15 that are new
            assert "held back" in rx.wait_for(lambda status: True)["alarms"][0]


def test_it_says_when_it_is_stopping(daemon, tmp_path_factory):
    name = str(tmp_path_factory.mktemp("s") / "notify")
    with notifications(name) as states:
        daemon(env={"NOTIFY_SOCKET": name}).process.terminate()
        assert take(states, 2) == [b"READY=1", b"STOPPING=1"]


@pytest.mark.slow  # It has no cache, so it compiles every kernel.
@pytest.mark.needs("systemd", "mounts")
def test_it_works_under_the_units_restrictions(daemon, tmp_path):
    confine = [sys.executable, ROOT / "tests" / "daemon" / "confine.py", UNIT, tmp_path]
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


@pytest.mark.parametrize("config", SAMPLE_CONFIGS, ids=lambda path: str(path.relative_to(ROOT)))
def test_the_units_memory_limit_is_above_what_any_sample_config_can_take(config):
    stated = run(RX, "check", "--config", config).stdout
    limit = re.search(r"(?m)^MemoryMax=(\d+)M", UNIT.read_text())
    assert int(re.search(r"(\d+) MiB with every", stated)[1]) < int(limit[1])
