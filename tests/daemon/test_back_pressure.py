"""Senders that are faster than the daemon, and a daemon that stalls."""

import json
import signal
import sqlite3
import subprocess
from contextlib import closing

import numpy as np
import psutil
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from receiver.daemon.ingest.backlog import Arrival, Backlog
from receiver.daemon.ingest.stream_clock import StreamClock
from tests.frames import frame, frames_of, measured, parsed
from tests.gate import Gate
from tests.processes import SIM, background
from tests.stream.rig import column
from tests.support import PAPER, SMALL

_, BITS = measured()
ARCHIVE = {"path": "a.db"}
TIGHT = {"archive": ARCHIVE, "decoding": {"queue_windows": 16}}


def is_held_back(status):
    return any("held back" in alarm for alarm in status["alarms"])


@given(st.lists(st.none() | st.lists(st.integers(0, 2), min_size=1, max_size=6), max_size=30))
def test_the_backlog_keeps_every_frame_and_each_sensors_order(steps):
    """A step adds a batch with frames of these sensors, or takes one."""
    backlog = Backlog(1 << 20, most_ahead=3)
    added = []
    taken = []
    for time, sensors in enumerate([*steps, *[None] * 60]):
        if sensors:
            frames = [
                frame([1], sensor=each, window=len(added) + at) for at, each in enumerate(sensors)
            ]
            added += zip(sensors, frames, strict=True)
            backlog.add(Arrival(parsed(frames), time))
        elif backlog.frames:
            data, envelopes, headers = backlog.take().batch
            for sensor, (start, size, *_) in zip(
                headers["sensor"], envelopes.tolist(), strict=True
            ):
                taken.append((sensor, data[start : start + size].tobytes()))
    assert sorted(taken, key=lambda each: each[0]) == sorted(added, key=lambda each: each[0])
    assert (backlog.frames, backlog.fullness) == (0, 0)


def test_a_quiet_sensor_passes_a_noisy_one_in_the_backlog():
    backlog = Backlog(1 << 20, most_ahead=4)
    for time, sensor in enumerate([1] * 50 + [2]):
        backlog.add(Arrival(parsed([frame([1], sensor=sensor)] * 4), time))
    assert [backlog.take().time for _ in range(2)] == [0, 50]
    assert backlog.oldest_time == 1


@pytest.mark.parametrize(
    ("frames", "connections", "low_s", "high_s"),
    [(0, 1, 0, 0), (500, 1, 9.9, 10.1), (500, 5000, 0.05, 0.2)],
)
def test_while_senders_are_held_the_clock_moves_as_frames_are_read(
    frames, connections, low_s, high_s
):
    clock = StreamClock(0)
    for step in range(1, 1001):
        clock.advance(step / 100, is_holding_back=True)
        clock.note_read(frames, connections)
    assert low_s <= clock.now <= high_s


@pytest.mark.parametrize("buffer_mib", [1, 32])
def test_all_frames_of_an_ipc_sender_that_exits_arrive(daemon, tmp_path_factory, buffer_mib):
    ingest = {"bind": f"ipc://{tmp_path_factory.mktemp('s')}/in", "buffer_mib": buffer_mib}
    rx = daemon(PAPER, ingest=ingest)
    for sensor, windows in enumerate((300, 3000)):
        rx.send("--sensor", sensor, "--windows", windows, "--distinct", 16)
        assert set(column(rx.results(windows), "status")) == {"ok"}


def test_an_ipc_peer_that_closes_while_it_is_held_back_loses_nothing(daemon, tmp_path_factory):
    gate = Gate("archive")
    ingest = {"bind": f"ipc://{tmp_path_factory.mktemp('s')}/in", "buffer_mib": 1}
    rx = daemon(gate=gate, ingest=ingest, **TIGHT)
    with gate.shut(), zmq.Context() as context, context.socket(zmq.PUSH) as last:
        last.connect(rx.ingest)
        last.send(frame(BITS, sensor=2))
        rx.wait_for(lambda status: status["input_frames"])
        flood = rx.connect(zmq.PUSH, sndhwm=0)
        for window in range(8000):
            flood.send(frame(BITS, window=window))
        rx.wait_for(lambda status: status["waiting_frames"] > 3000)
        for window in range(1, 100):
            last.send(frame(BITS, sensor=2, window=window))
        last.close()
        context.term()
    assert set(column(rx.results(8100), "status")) == {"ok"}


@pytest.mark.slow
def test_a_stall_holds_a_fast_sender_back_in_bounded_memory_and_loses_nothing(daemon):
    gate = Gate("archive")
    rx = daemon(
        PAPER | {"deadline_s": 0.5}, gate=gate, fresh=True, ingest={"buffer_mib": 4}, **TIGHT
    )
    memory = psutil.Process(rx.process.pid).memory_info
    idle = memory().rss
    flags = ["--sensors", 1000, "--windows", 60, "--distinct", 16, "--json", "--outage", 120]
    with background(SIM, "send", "--config", rx.config, *flags) as sender:
        with gate.shut():
            rx.wait_for_alarm("has stalled")
            assert sender.poll() is None  # It has 54 MB to send.
            assert memory().rss - idle < 40 << 20
        assert set(column(rx.results(60_000, 120), "status")) == {"ok"}
        sent = json.loads(sender.communicate()[0])["sent_frames"]
    status = rx.wait_until_healthy()
    assert (status["input_frames"], status["input_used_frames"]) == (sent, sent)


@pytest.mark.parametrize("fault", ["the archive stalls", "the process is stopped"])
def test_no_deadline_runs_while_frames_wait(daemon, fault):
    gate = Gate("archive")
    profile = SMALL | {"deadline_s": 4}
    rx = daemon(profile, gate=gate, limits={"silence_s": 4}, **TIGHT)
    halves = [frames_of(BITS, 500, sensor=each) for each in range(200)]
    sender = rx.connect(zmq.PUSH)

    def send(frames):
        for each in frames:
            sender.send(each)

    if fault == "the archive stalls":
        with gate.shut():
            send(
                [first for first, _ in halves]
                + [frame(BITS, sensor=each) for each in range(200, 300)]
            )
            rx.wait_for(is_held_back)
            send(second for _, second in halves)
            assert rx.run_for(5)["silent_sensors"] == 0
    else:
        send(first for first, _ in halves)
        rx.wait_for(lambda status: status["open_windows"] == 200)
        rx.process.send_signal(signal.SIGSTOP)
        send(second for _, second in halves)
        with pytest.raises(subprocess.TimeoutExpired):  # Past the deadline
            rx.process.wait(5)
        rx.process.send_signal(signal.SIGCONT)
    assert set(column(rx.results(200), "status")) == {"ok"}


def test_sensors_with_heartbeats_ride_out_a_stall(daemon):
    gate = Gate("archive")
    rx = daemon(gate=gate, **TIGHT)
    senders = [rx.connect(zmq.PUSH, heartbeat_ivl=100, heartbeat_timeout=2500) for _ in range(30)]
    with gate.shut():
        for window in range(100):
            for sensor, sender in enumerate(senders):
                for each in frames_of(BITS, sensor=sensor, window=window):
                    sender.send(each)
        assert rx.run_for(3)["input_disconnections"] == 0
    assert set(column(rx.results(3000), "status")) == {"ok"}


def test_sensors_whose_heartbeats_time_out_cannot_abort_it(daemon):
    gate = Gate("archive")
    rx = daemon(gate=gate, ingest={"buffer_mib": 1}, **TIGHT)
    options = {"heartbeat_ivl": 5, "heartbeat_timeout": 100, "sndhwm": 0}
    senders = [rx.connect(zmq.PUSH, **options) for _ in range(30)]
    with gate.shut():
        for window in range(1000):
            for sensor, sender in enumerate(senders):
                sender.send(frame(BITS, sensor=sensor, window=window))
        rx.wait_for(is_held_back)
        rx.run_for(1)
        for sender in senders:
            sender.close()
    rx.wait_for(
        lambda status: status["input_disconnections"] >= 30 and not status["waiting_frames"]
    )


def test_a_flat_out_sender_with_heartbeats_loses_nothing(daemon):
    rx = daemon(PAPER)
    bits = np.random.default_rng(0).random(4000) < 0.5
    frames = [each for n in range(10_000) for each in frames_of(bits, 500, window=n, profile=PAPER)]
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.heartbeat_ivl = 100
        sender.heartbeat_timeout = 20_000
        sender.connect(rx.ingest)
        for each in frames:
            sender.send(each)
        # Before it closes: the protocol page says what an answer to a closed socket costs.
        assert set(column(rx.results(10_000), "bits_received")) == {4000}


@pytest.mark.parametrize("buffer_mib", [1, 32])
def test_a_stop_while_saturated_finishes_all_that_was_sent(daemon, tmp_path, buffer_mib):
    gate = Gate("archive")
    rx = daemon(gate=gate, ingest={"buffer_mib": buffer_mib}, **TIGHT)
    with gate.shut():
        sender = rx.connect(zmq.PUSH, sndhwm=0)
        for window in range(12_000):
            sender.send(frame(BITS, window=window))
        rx.wait_for(is_held_back)
        rx.process.terminate()
        rx.run_for(3)
    assert rx.process.wait(60) == 0
    with closing(sqlite3.connect(tmp_path / "a.db")) as archive:
        assert archive.execute("SELECT count(*) FROM windows").fetchone() == (12_000,)


def test_what_a_stop_gives_up_is_logged(daemon):
    gate = Gate("archive")
    rx = daemon(gate=gate, constants={"receiver.daemon.loop.PATIENCE_S": 0.5}, **TIGHT)
    with gate.shut():
        sender = rx.push(frame(BITS, window=each) for each in range(32))
        rx.wait_for(is_held_back)
        sender.send(frame(BITS, window=32))
        rx.process.terminate()
        while "gave up" not in rx.log:
            rx.subscriber.poll(100) and rx.subscriber.recv_multipart()
    assert rx.process.wait(60) == 1
    assert "gave up 32 windows and 1 further frames" in rx.log


@pytest.mark.parametrize("outlasts", [False, True], ids=["ends in time", "outlasts its patience"])
def test_a_stop_waits_for_a_stall_that_holds_senders_back_or_exits_1(daemon, tmp_path, outlasts):
    gate = Gate("archive")
    constants = {"receiver.daemon.loop.PATIENCE_S": 1 if outlasts else 60}
    constants["receiver.daemon.archiver._WAIT_S"] = 1
    rx = daemon(gate=gate, ingest={"buffer_mib": 1}, constants=constants, **TIGHT)
    with gate.shut():
        sender = rx.connect(zmq.PUSH, sndhwm=0)
        for window in range(30_000):
            sender.send(frame(BITS, window=window))
        rx.wait_for(lambda status: status["waiting_frames"] > 3000)
        rx.process.terminate()
        rx.process.wait(30) if outlasts else rx.run_for(3)
    assert (rx.process.wait(60), "gave up" in rx.log) == (outlasts, outlasts)
    with closing(sqlite3.connect(tmp_path / "a.db")) as archive:
        assert outlasts or archive.execute("SELECT count(*) FROM windows").fetchone() == (30_000,)


def test_a_stop_amid_sensors_that_keep_their_pace_warns_of_nothing(daemon):
    rx = daemon(constants={"receiver.daemon.loop._DRAIN_S": 0.5})
    with background(SIM, "send", "--config", rx.config, "--rate", 50, "--windows", 10**6):
        rx.results(1)
        rx.process.terminate()
        assert rx.process.wait(30) == 0
    assert ("WARNING" in rx.log, "ERROR" in rx.log) == (False, False)


def test_a_stop_amid_a_flood_ends_and_exits_1(daemon):
    constants = {"receiver.daemon.loop._FLOOD_S": 0.02, "receiver.daemon.loop._QUIET_S": 60}
    gate = Gate("archive")
    rx = daemon(gate=gate, ingest={"buffer_mib": 1}, constants=constants, **TIGHT)
    with background(SIM, "send", "--config", rx.config, "--windows", 10**8, "--distinct", 4):
        with gate.shut():
            rx.wait_for(lambda status: status["waiting_frames"] > 3000)
            rx.process.terminate()
        assert rx.process.wait(60) == 1
    assert "gave up the frames that were on their way" in rx.log
