"""What the relay and the simulator were given arrives, or they say that it has not."""

import contextlib
import json
import os
import signal
import socket
from subprocess import PIPE

import pytest

from tests.archive.rig import stored_numbers
from tests.gate import Gate
from tests.processes import RX, SIM, background, run
from tests.relay.rig import is_the_tone, relay, stream_of
from tests.stream.rig import column
from tests.support import FOLDED, SMALL, free_port

ARCHIVE = {"path": "a.db"}
BRAKED = {"archive": ARCHIVE, "ingest": {"buffer_mib": 1}, "decoding": {"queue_windows": 16}}
each_stop = pytest.mark.parametrize(
    "number", [signal.SIGTERM, signal.SIGKILL], ids=["stop", "kill"]
)


def packets(rx, tmp_path, windows):
    """A file of them."""
    flags = ["--packets", tmp_path / "raw", "--windows", windows, "--distinct", 4]
    run(SIM, "send", "--config", rx.config, *flags, check=True)
    return tmp_path / "raw"


def assert_all_archived(rx, tmp_path, windows):
    rx.wait_for(lambda status: status["place"] >= windows and not status["waiting_frames"])
    assert sorted(stored_numbers(tmp_path / "a.db")) == list(range(windows))


def test_a_relay_may_restart_between_the_packets_of_a_window(daemon, tmp_path):
    rx = daemon(FOLDED | {"deadline_s": 0.05})
    stream = stream_of(1, packet_bytes=400)
    results = []
    for half in (stream[: len(stream) // 2], stream[len(stream) // 2 :]):
        (tmp_path / "raw").write_bytes(half)
        run(RX, "relay", "--config", rx.config, "--from", tmp_path / "raw", check=True)
        results += rx.results(1)
    assert column(results, "status", "series", "supersedes") == [
        ("partial", 0, False),
        ("ok", 0, True),
    ]
    assert is_the_tone(results[1])
    assert rx.wait_for(lambda status: True)["input_conflicting_windows"] == 0


def test_a_kill_amid_relayed_windows_loses_none_and_repeats_none(daemon, tmp_path):
    gate = Gate("archive")
    rx = daemon(archive=ARCHIVE, gate=gate)
    stream = packets(rx, tmp_path, 1500).read_bytes()
    port = free_port()
    with (
        relay(rx.config, f"tcp-listen://{port}") as running,
        socket.create_connection(("127.0.0.1", port)) as link,
    ):
        link.sendall(stream[: len(stream) // 3])
        rx.results(500)
        with gate.shut():
            link.sendall(stream[len(stream) // 3 :])
            rx.wait_for(lambda status: status["input_frames"] == 1500)
            rx.process.kill()
        assert rx.restart(signal.SIGKILL) == []
        assert_all_archived(rx, tmp_path, 1500)
        assert running.metrics()["resent_frames"] == 1500
        running.process.terminate()
        assert running.process.wait(30) == 0


@pytest.mark.slow
@each_stop
@pytest.mark.parametrize("sender", ["relay", "simulator"])
def test_a_restart_amid_a_file_loses_nothing(daemon, tmp_path, sender, number):
    """libzmq can read a whole file before the daemon stops it. So the file's end is kept back until
    the daemon's buffer is full, which leaves the sender with frames that nobody has read."""
    gate = Gate("archive")
    file_end = Gate("sender")
    rx = daemon(gate=gate, **BRAKED)
    command = [SIM, "send", "--windows", 12_000, "--distinct", 4, "--outage", 200, "--json"]
    if sender == "relay":
        command = [RX, "relay", "--from", packets(rx, tmp_path, 12_000), "--timeout", 200]
    command += ["--config", rx.config]
    with contextlib.ExitStack() as until_the_end:
        with gate.shut():
            with file_end.shut():
                process = until_the_end.enter_context(background(*command, gate=file_end))
                rx.wait_for_alarm("held back")
                rx.wait_for(lambda status: status["waiting_frames"] > 3000)
                rx.run_for(1)
            rx.run_for(0.5)
            assert process.poll() is None
            rx.process.send_signal(number)
        rx.restart(number)
        assert process.wait(100) == 0
        if sender == "simulator" and number == signal.SIGKILL:
            assert json.loads(process.stdout.read())["resent_frames"] > 1000
    assert_all_archived(rx, tmp_path, 12_000)


@pytest.mark.parametrize("sender", ["relay", "simulator"])
def test_a_sender_whose_frames_are_not_read_in_time_exits_1(daemon, tmp_path, sender):
    """They are so few that the kernel takes them all."""
    rx = daemon()
    command = [SIM, "send", "--windows", 20, "--rate", 20, "--outage", 1]
    if sender == "relay":
        command = [RX, "relay", "--from", "-", "--timeout", 1]
    stream = packets(rx, tmp_path, 20).read_bytes()
    with background(*command[:2], "--config", rx.config, *command[2:], stdin=PIPE) as process:
        process.stdin.buffer.write(stream[: len(stream) // 2])
        process.stdin.flush()
        rx.results(1)
        rx.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, rx.process.pid, os.WSTOPPED)  # Until then, it could still read all.
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 1
    assert ("10 may not have arrived" if sender == "relay" else "up to 40 were not") in errors


@pytest.mark.slow
def test_a_stall_that_outlasts_the_connection_loses_nothing(daemon, tmp_path):
    gate = Gate("archive")
    rx = daemon(gate=gate, **BRAKED)
    stream = packets(rx, tmp_path, 40_000).read_bytes()
    port = free_port()
    impatient = {"receiver.relay.forwarder.DEAD_LINK_S": 0.5}
    with (
        relay(rx.config, f"tcp-listen://{port}", constants=impatient) as running,
        socket.create_connection(("127.0.0.1", port)) as link,
    ):
        with gate.shut():
            link.sendall(stream)
            running.wait_for("broke")
        assert_all_archived(rx, tmp_path, 40_000)


def test_an_idle_pipe_outlasts_a_daemon_that_is_away_for_longer_than_its_timeout(daemon, tmp_path):
    rx = daemon(SMALL, archive=ARCHIVE)
    stream = packets(rx, tmp_path, 2).read_bytes()
    with relay(rx.config, "-", "--timeout", 0.5, stdin=PIPE) as running:
        running.process.stdin.buffer.write(stream[: len(stream) // 2])
        running.process.stdin.flush()
        rx.results(1)
        rx.process.kill()
        running.wait_for("holding frames back")
        rx.restart(signal.SIGKILL)
        running.process.stdin.buffer.write(stream[len(stream) // 2 :])
        running.process.stdin.close()
        assert running.process.wait(30) == 0
    assert_all_archived(rx, tmp_path, 2)
