"""`bridge` and `watch` across their own absence, the daemon's restarts and slow spells."""

import contextlib
import json
import re
import signal
import socket
import sys

import psutil
import pytest

from receiver.daemon import loop
from tests.cable import Cable
from tests.frames import frame, measured
from tests.processes import RX, SIM, background, run
from tests.relay.rig import relay
from tests.support import PAPER, ROOT, SMALL, free_port, write_config

_, BITS = measured()
ARCHIVE = {"path": "a.db"}


def wholes(numbers):
    return [frame(BITS, window=each, scale=(0, 1)) for each in numbers]


def bridge(rx, hub, *flags, **options):
    return background(RX, "bridge", "--config", rx.config, "--broker", hub.url, *flags, **options)


def forwarded(hub, count):
    return [json.loads(hub.next("/signal/1").payload) for _ in range(count)]


def windows_at(hub, count):
    return [each["window"] for each in forwarded(hub, count)]


def counts_at(hub, condition=lambda counts: True):
    while not condition(counts := json.loads(hub.next("/status").payload)["bridge"]):
        pass
    return counts


def wait_for_place(rx, path, place):
    rx.wait_for(lambda status: json.loads(path.read_text())["place"] == place)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=["stop", "kill"])
def test_the_bridge_catches_up_on_its_absence_and_on_restarts(broker, daemon, tmp_path, number):
    rx = daemon(archive=ARCHIVE, sensors={1: {"name": "Pump", "unit": "g"}})
    hub = broker()
    place = tmp_path / "place"
    with bridge(rx, hub, "--resume", place) as first:
        hub.next("/state", b"online")
        rx.push(wholes(range(10)))
        assert windows_at(hub, 10) == list(range(10))
        wait_for_place(rx, place, 10)
        first.send_signal(number)
    rx.results(10)
    live = []
    for start in (10, 310):
        rx.push(wholes(range(start, start + 300))).close(5000)
        live += rx.results(300)
        rx.restart(number)
    with bridge(rx, hub, "--resume", place):
        rx.push(wholes(range(610, 620)))
        live += rx.results(10)
        for result, sent in zip(live, forwarded(hub, 610), strict=True):
            assert sent.pop("samples") == pytest.approx(result.samples)
            assert sent == result.fields
        counts = counts_at(hub)
    assert (counts["missed_results"], counts["recalled_results"] >= 600) == (0, True)


def test_the_bridge_keeps_its_place_only_for_what_the_broker_has_answered(broker, daemon, tmp_path):
    rx = daemon(archive=ARCHIVE)
    hub = broker()
    place = tmp_path / "place"
    with bridge(rx, hub, "--resume", place):
        hub.next("/state", b"online")
        hub.process.send_signal(signal.SIGSTOP)
        rx.push(wholes(range(50)))
        rx.results(50)
        rx.run_for(1)
    hub.process.send_signal(signal.SIGCONT)
    assert json.loads(place.read_text())["place"] == 0


def test_an_outage_longer_than_the_backlog_costs_a_bridge_that_resumes_nothing(
    broker, daemon, tmp_path
):
    rx = daemon(archive=ARCHIVE)
    hub = broker()
    with bridge(rx, hub, "--resume", tmp_path / "place", "--backlog-mib", 0.02) as process:
        hub.next("/state", b"online")
        hub.stop()
        assert any("no connection" in line for line in process.stderr)
        rx.push(wholes(range(300)))
        rx.results(300)
        hub.start()
        assert windows_at(hub, 300) == list(range(300))
        assert counts_at(hub)["dropped_results"] == 0


def test_no_samples_leaves_all_else(broker, daemon):
    rx = daemon()
    hub = broker()
    with bridge(rx, hub, "--no-samples"):
        hub.next("/state", b"online")
        rx.push(wholes([0]))
        assert forwarded(hub, 1) == [rx.results(1)[0].fields]
        assert json.loads(hub.next("/sensors/0").payload)["sensors"][0]["state"] == "ok"


def test_a_start_does_not_outrun_a_bridge_that_reconnects(broker, daemon, tmp_path):
    rx = daemon(constants={"receiver.daemon.loop._REJOIN_S": loop._REJOIN_S}, archive=ARCHIVE)
    hub = broker()
    port = free_port()
    raw = tmp_path / "raw"
    with (
        bridge(rx, hub),
        relay(rx.config, f"tcp-listen://{port}") as running,
        socket.create_connection(("127.0.0.1", port)) as link,
    ):
        hub.next("/state", b"online")
        for _ in range(3):
            run(SIM, "send", "--config", rx.config, "--packets", raw, "--windows", 100, check=True)
            rx.process.terminate()
            rx.process.wait()
            link.sendall(raw.read_bytes())
            running.metrics()
            rx.restart()
            assert windows_at(hub, 100) == list(range(100))


@pytest.mark.parametrize(
    ("flags", "skipped"), [([], 20 + 30), (["--sensor", 1], 30)], ids=["all sensors", "one"]
)
def test_without_resume_what_a_restart_has_cost_is_counted(daemon, tmp_path, flags, skipped):
    """The results come while a proxy is down. Only the places can tell of the first run's."""
    rx = daemon(archive=ARCHIVE)
    proxy_port = free_port()
    output = tmp_path / "output"

    def proxy():
        return contextlib.closing(Cable(int(rx.publish.rpartition(":")[2]), own_port=proxy_port))

    watch = [RX, "watch", "--connect", f"tcp://127.0.0.1:{proxy_port}", *flags]
    with output.open("w") as file, background(*watch, stdout=file, stderr=file):
        with proxy():
            rx.wait_for(lambda status: "watching" in output.read_text())
        rx.push(wholes(range(20))).close(5000)
        rx.results(20)
        rx.restart()
        rx.push(wholes(range(20, 50)))
        rx.results(30)
        with proxy():
            rx.wait_for(lambda status: status["output_connections"] >= 2)
            rx.run_for(0.5)
            rx.push(wholes([50]))
            rx.wait_for(lambda status: "window 50" in output.read_text())
    assert sum(map(int, re.findall(r"skipped (\d+)", output.read_text()))) == skipped


def test_watch_resumes_just_after_its_last_line_also_while_the_daemon_is_away(daemon, tmp_path):
    rx = daemon(archive=ARCHIVE)
    watch = [RX, "watch", "--config", rx.config, "--resume", tmp_path / "place", "--json"]
    with background(*watch, "--count", 3) as first:
        assert "watching" in first.stderr.readline()
        rx.push([*wholes(range(10)), frame(BITS, sensor=2)]).close(5000)
        lines = first.communicate(timeout=60)[0]
    live = rx.results(11)
    lines += run(*watch, "--count", 4).stdout
    rx.process.terminate()
    rx.process.wait()
    lines += run(*watch, "--count", 1, "--sensor", 2).stdout
    assert list(map(json.loads, lines.splitlines())) == [
        each.fields for each in live[:7] + live[10:]
    ]


@pytest.mark.slow
def test_watch_gets_all_of_a_slow_spell_in_bounded_memory(daemon, tmp_path):
    rx = daemon(PAPER, archive=ARCHIVE, publish={"queue_messages": 100})
    rx.subscriber.unsubscribe(b"signal/")
    few = {"receiver.clients.follower._LIVE_BYTES": 1 << 20}
    watch = [RX, "watch", "--config", rx.config, "--resume", tmp_path / "place"]
    with background(*watch, constants=few) as process:
        assert "watching" in process.stderr.readline()
        memory = psutil.Process(process.pid).memory_full_info
        rx.send("--windows", 20_000, "--distinct", 4)  # Its output is not read, so it must wait.
        windows = [int(process.stdout.readline().split()[3]) for _ in range(5000)]
        before = memory().uss
        windows += [int(process.stdout.readline().split()[3]) for _ in range(15_000)]
        assert memory().uss - before < 20 << 20  # The results come to 60 MB.
    assert windows == list(range(20_000))


def test_a_daemon_with_no_archive_open_is_followed_live_with_a_warning(daemon, tmp_path):
    (tmp_path / "a.db").mkdir()
    rx = daemon(archive=ARCHIVE)
    with background(RX, "watch", "--config", rx.config, "--resume", tmp_path / "place") as watch:
        assert "no archive open" in watch.stderr.readline()
        rx.push(wholes([0]))
        assert "window 0" in watch.stdout.readline()


@pytest.mark.parametrize(
    ("sections", "place", "cause"),
    [
        ({}, "place", "archive section"),
        ({"archive": ARCHIVE}, "absent/place", "cannot keep a place"),
        ({"archive": ARCHIVE}, "config.yaml", "does not hold a place"),
    ],
)
def test_what_cannot_resume_is_one_clear_error(tmp_path, sections, place, cause):
    config, _ = write_config(tmp_path, SMALL, **sections)
    done = run(RX, "watch", "--config", config, "--resume", tmp_path / place)
    assert (done.returncode, cause in done.stderr) == (1, True)


@pytest.mark.slow  # It has no cache, so it compiles its kernels.
@pytest.mark.needs("systemd", "mounts")
def test_the_bridge_catches_up_under_its_units_restrictions(broker, daemon, tmp_path):
    """The archive is on a read-only file system for it."""
    rx = daemon(archive=ARCHIVE)
    hub = broker()
    rx.push(wholes(range(5)))
    run_id = rx.results(5)[0].fields["run"]
    (state := tmp_path / "state").mkdir()
    (state / "place").write_text(json.dumps({"run": run_id, "place": 0}))
    unit = ROOT / "systemd" / "onebit-bridge.service"
    confine = [sys.executable, ROOT / "tests" / "daemon" / "confine.py", unit, state]
    with bridge(rx, hub, "--resume", state / "place", prefix=confine):
        rx.wait_for(lambda status: status["output_connections"] > 1, timeout=240)
        assert windows_at(hub, 5) == list(range(5))
