"""Health means that signals are arriving."""

import json
import os
import socket
import stat
from contextlib import ExitStack, closing

import numpy as np
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

import receiver
from receiver.daemon.alarms import HOLD_S, SignalAlarms
from receiver.daemon.publisher import Publisher
from receiver.service.http_server import MOST_CONNECTIONS
from tests.frames import frame, frames_of, matrix_of, measured
from tests.processes import RX, background, run
from tests.stream.rig import Rig, column, loaded
from tests.support import ROOT, SMALL, Daemon, fetch, free_port

_, BITS = measured()
NOISE = np.random.default_rng(0).random(1000) < 0.5
WRONG_SEED = SMALL | {"matrix_seed": 9}
IN_DCT = SMALL | {"matrix_seed": 5, "basis": "dct"}
CONSTANT = matrix_of(IN_DCT).sum(axis=1) > 0


class Watched(Rig):
    """With the alarms that a daemon would raise."""

    def __init__(self, **limits):
        super().__init__(loaded(), loaded(**IN_DCT), **limits)
        self.alarms = SignalAlarms(self.assembler.counters)
        self.window = 0

    def second(self, *frames):
        """Returns the alarms at its end."""
        self.feed(frames)
        self.wait(1)
        self.window += 1
        Publisher(None, self.assembler.counters).count(self.take_decoded())
        return self.alarms.review(self.assembler.sensors.values(), self.now)


def good(window, sensor=1, **fields):
    return frames_of(BITS, 125, sensor=sensor, window=window, **fields)


TROUBLES = {  # The frames of sensor 2 in each second, and what the alarm must name
    "a wrong seed": (lambda n: good(n, 2, profile=WRONG_SEED), "matrix_seed"),
    "a later protocol": (lambda n: good(n, 2, version=2), "version"),
    "junk": (lambda n: [b"junk"] * 8, "malformed"),
    "a bad checksum": (lambda n: [each[:20] + b"?" + each[21:] for each in good(n, 2)], "CRC"),
    "one sensor too many": (lambda n: good(n, 3), "limits.sensors"),
    "noise": (lambda n: [frame(NOISE, sensor=2, window=n)], "sensor 2: every window is no_signal"),
    "a stuck comparator": (lambda n: [frame(np.ones(1000), sensor=2, window=n)], "comparator"),
    "most frames lost": (lambda n: good(n, 2)[:1], "sensor 2: every window is lost"),
    "a slow sensor": (lambda n: good(n, 2)[:4] + good(n - 3, 2)[4:], "deadline_s"),
    "a boot id that is kept": (lambda n: good(n - 50, 2), "boot id"),
    "two with one id": (
        lambda n: good(n, 2, capture_us=1) + good(n, 2, capture_us=2),
        "share an id",
    ),
    "an offset": (
        lambda n: [frame(CONSTANT, sensor=2, window=n, profile=IN_DCT, scale=(2048, 1))],
        "not subtracted",
    ),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_trouble_is_named_within_seconds_and_the_alarm_clears(trouble):
    frames_at, words = TROUBLES[trouble]
    rig = Watched(sensors=2)
    for _ in range(50):
        assert rig.second(*good(rig.window), *good(rig.window, 2)) == []
    seconds = [rig.second(*good(rig.window), *frames_at(rig.window)) for _ in range(20)]
    for alarms in seconds[5:]:
        alarm = " ".join(alarms)
        assert words in alarm
        assert "boot id" not in alarm or trouble in ("a boot id that is kept", "two with one id")
    for _ in range(round(HOLD_S) + 3):
        alarms = rig.second(*good(rig.window), *good(rig.window, 2))
    assert alarms == []


def test_a_constant_signal_and_a_little_loss_are_no_fault():
    rig = Watched()
    rng = np.random.default_rng(0)
    for _ in range(60):
        lossy = [each if rng.random() < 0.97 else b"junk" for each in good(rig.window)]
        constant = frame(np.ones(1000), sensor=2, window=rig.window, scale=(5, 0))
        assert rig.second(*lossy, lossy[0], constant) == []


def test_a_slow_sensors_alarm_lasts_between_its_windows():
    rig = Watched()
    seconds = [
        rig.second(*([] if second % 40 else good(second, profile=WRONG_SEED)))
        for second in range(200)
    ]
    assert all(seconds[40:])


def test_status_fails_while_nothing_usable_comes(daemon):
    rx = daemon(constants={"receiver.daemon.alarms.HOLD_S": 3})
    rx.push(frames_of(BITS, profile=WRONG_SEED))
    rx.wait_for_alarm("matrix_seed", timeout=10)
    done = run(RX, "status", "--config", rx.config)
    assert done.returncode == 1
    assert done.stdout.startswith("UNHEALTHY: frames are being rejected as unknown_matrix")
    rx.wait_until_healthy()


def test_only_expected_sensors_are_missed_and_a_reload_retires_one(daemon):
    rx = daemon(limits={"silence_s": 0.5}, sensors={7: {"name": "Pump"}, 8: {"expected": False}})
    rx.push([frame(BITS, sensor=8), frame(BITS, sensor=9)])
    rx.results(2)
    for life in range(2):
        assert rx.wait_for(lambda status: status["uptime_s"] > 1.5)["silent_sensors"] == 1
        done = run(RX, "status", "--config", rx.config)
        assert (done.returncode, "never heard, Pump" in done.stdout) == (1, True)
        if not life:
            rx.restart()
    assert rx.reload(sensors={}).returncode == 0
    assert rx.wait_until_healthy()["sensors"] == 0


def test_names_and_units_reach_every_output_as_text(daemon):
    name = 'Pümp "3" {window} \\ <b>%s #/+'
    unit = "m/s²"
    address = f"127.0.0.1:{free_port()}"
    sensors = {"1-2": {"name": name, "unit": unit}, 3: {"name": "007"}}
    rx = daemon(sensors=sensors, metrics={"bind": address})
    with background(RX, "watch", "--config", rx.config, "--count", 1) as watch:
        assert "watching" in watch.stderr.readline()
        rx.push([frame(BITS, scale=(1, 2)), frame(BITS, sensor=2), frame(BITS, sensor=3)])
        line = watch.stdout.readline()
    assert (f"sensor 1 ({name})" in line, f"RMS 0.2 {unit}" in line) == (True, True)
    # Samples at unit norm are in no unit.
    assert column(rx.results(3), "name", "unit") == [(name, unit), (name, None), ("007", None)]
    assert f"{name} [{unit}]" in run(RX, "status", "--config", rx.config).stdout
    health = json.loads(run(RX, "status", "--config", rx.config, "--json").stdout)["sensor_health"]
    assert (health[0]["name"], health[0]["unit"]) == (name, unit)
    families = {
        each.name: each for each in text_string_to_metric_families(fetch(f"http://{address}"))
    }
    assert [each.value for each in families["onebit_sensor_rms"].samples] == [2 / 100**0.5]
    assert families["onebit_sensor_info"].samples[0].labels == {
        "sensor": "1",
        "name": name,
        "unit": unit,
    }


def test_reload_tells_the_operator_what_the_daemon_made_of_it(daemon, tmp_path):
    rx = daemon()
    done = rx.reload(limits={"sensors": 5})
    assert (done.returncode, "limits need a restart" in done.stderr) == (0, True)
    run(RX, "keygen", tmp_path / "server")
    done = rx.reload(security={"secret_key_file": "server.key_secret"})
    assert run(RX, "check", "--config", rx.config).returncode == 0
    assert (done.returncode, "switching CURVE" in done.stderr) == (78, True)
    for unit in (ROOT / "systemd").glob("*.service"):
        assert "ExecReload=/usr/bin/env onebit-rx reload $MAINPID" in unit.read_text()


def test_paths_that_are_not_utf8_make_alarms_and_no_crash(tmp_path):
    folder = tmp_path / os.fsdecode(b"caf\xe9")
    folder.mkdir()
    (folder / "a.db").mkdir()
    with closing(Daemon(folder, archive={"path": "a.db"})) as rx:
        rx.start().wait_for_alarm("not being archived")
        assert rx.reload(limits={"sensors": "many"}).returncode == 78
        assert "caf" in rx.wait_for_alarm("was refused")


def test_idle_connections_to_the_metrics_take_few_threads_and_are_dropped(daemon):
    port = free_port()
    rx = daemon(
        metrics={"bind": f"127.0.0.1:{port}"}, constants={"receiver.service.http_server.IDLE_S": 6}
    )
    threads = psutil.Process(rx.process.pid).num_threads
    before = threads()
    with ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(("127.0.0.1", port), 30))
            for _ in range(300)
        ]
        assert "onebit_alarms 0" in fetch(f"http://127.0.0.1:{port}/metrics")
        rx.wait_for(lambda status: threads() <= before + MOST_CONNECTIONS, timeout=4)
        assert idle[-1].recv(1) == b""


def test_the_units_umask_lets_the_group_connect_and_no_one_else(daemon, tmp_path_factory):
    unit = (ROOT / "systemd" / "onebit-receiver.service").read_text()
    umask = unit.partition("\nUMask=")[2].split()[0]
    path = tmp_path_factory.mktemp("s") / "in"
    daemon(ingest={"bind": f"ipc://{path}"}, prefix=["sh", "-c", f'umask {umask}; exec "$@"', "sh"])
    assert path.stat().st_mode & (stat.S_IWGRP | stat.S_IRWXO) == stat.S_IWGRP


def test_a_profile_needs_only_its_sizes_and_seed(daemon):
    rx = daemon({key: SMALL[key] for key in ("signal_length", "measurements", "matrix_seed")})
    rx.push([frame(BITS)])
    (result,) = rx.results(1)
    assert column([result], "status", "method") == [("ok", "history")]
    np.testing.assert_allclose(
        result.samples, receiver.Decoder(matrix_of()).decode(BITS).signal, atol=1e-6
    )
