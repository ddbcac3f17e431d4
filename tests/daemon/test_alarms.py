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
from receiver.config.schema import SensorSettings
from receiver.daemon.alarms import HOLD_S, SignalAlarms
from receiver.service.http_server import MOST_CONNECTIONS
from receiver.statuses import SensorState, trouble_rank
from tests.frames import frame, frames_of, matrix_of, measured
from tests.gate import Gate
from tests.processes import RX, background, run
from tests.stream.rig import Rig, column, loaded
from tests.support import FOLDED, ROOT, SMALL, Daemon, fetch, free_port

_, BITS = measured()
NOISE = np.random.default_rng(0).random(1000) < 0.5
WRONG_SEED = SMALL | {"matrix_seed": 9}
LONG = FOLDED | {"signal_length": 4096, "measurements": 8192}
IN_DCT = SMALL | {"matrix_seed": 5, "basis": "dct"}
CONSTANT = matrix_of(IN_DCT).sum(axis=1) > 0


class Watched(Rig):
    """With the alarms that a daemon would raise."""

    def __init__(self, **limits):
        super().__init__(loaded(), loaded(**IN_DCT), **limits)
        self.alarms = SignalAlarms(self.assembler)
        self.window = 0

    def second(self, *frames, seconds=1):
        """Returns the alarms at its end."""
        self.feed(frames)
        self.wait(seconds)
        self.window += 1
        return self.alarms.review(self.assembler.sensor_table.assess(self.now), self.now)


def good(window, sensor=1, **fields):
    return frames_of(BITS, 125, sensor=sensor, window=window, **fields)


TROUBLES = {  # The frames of sensor 2 in each second, and what the alarm must name
    "a wrong seed": (lambda n: good(n, 2, profile=WRONG_SEED), "matrix_seed"),
    "a later protocol": (lambda n: good(n, 2, version=2), "version"),
    "junk": (lambda n: [b"junk"] * 8, "malformed"),
    "a bad checksum": (lambda n: [each[:20] + b"?" + each[21:] for each in good(n, 2)], "CRC"),
    "one sensor too many": (lambda n: good(n, 3), "limits.sensors"),
    "noise": (lambda n: [frame(NOISE, sensor=2, window=n)], "sensor 2: every window is no_signal"),
    "a NaN mean": (lambda n: good(n, 2, scale=(np.nan, 1)), "malformed: sensor 2"),
    "a norm of 0": (lambda n: good(n, 2, scale=(5, 0)), "sensor 2: the waveforms are flat"),
    "a stuck comparator": (lambda n: [frame(np.ones(1000), sensor=2, window=n)], "comparator"),
    "most frames lost": (lambda n: good(n, 2)[:1], "sensor 2: every window is lost"),
    "a slow sensor": (lambda n: good(n, 2)[:4] + good(n - 3, 2)[4:], "deadline_s"),
    "a boot id that is kept": (lambda n: good(n - 50, 2), "boot id"),
    "two with one id": (
        lambda n: good(n, 2, scale=(0, 1)) + good(n, 2, scale=(0, 2)),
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
    # Repeats are harmless for a while, since a sender may be repeating on purpose.
    for alarms in seconds[13 if trouble == "a boot id that is kept" else 5 :]:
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


@pytest.mark.parametrize(
    "trouble", ["a bad checksum", "a NaN mean", "a slow sensor", "a wrong seed", "noise"]
)
@pytest.mark.parametrize("was_good", [False, True], ids=["from the start", "later"])
def test_one_sensor_in_trouble_is_named_among_many_good_ones(trouble, was_good):
    frames_at, _ = TROUBLES[trouble]
    rig = Watched()
    for second in range(25):
        others = [frame(BITS, sensor=each, window=second) for each in range(100, 200)]
        own = good(second, 2) if was_good and second < 10 else frames_at(second + 3)
        alarms = rig.second(*others[:50], *own, *others[50:])
    assert len(alarms) == 1
    assert (rig.report(2)["alarm"], "sensor 2" in alarms[0]) == (alarms[0], True)
    assert {rig.report(each)["state"] for each in range(100, 200)} == {"ok"}


@pytest.mark.parametrize("trouble", ["a wrong seed", "a stuck comparator", "a bad checksum"])
@pytest.mark.parametrize("pause_s", [155, 3600])
@pytest.mark.parametrize("was_good", [False, True], ids=["from the start", "later"])
def test_a_slow_sensors_alarm_lasts_until_a_good_window(trouble, pause_s, was_good):
    frames_at, words = TROUBLES[trouble]
    rig = Watched()
    rig.second(*(good(0, 2) if was_good else []), seconds=pause_s)
    rig.second(*frames_at(1), seconds=10)
    for number in range(2, 6):
        for _ in range(5):
            assert words in " ".join(rig.second(seconds=pause_s / 5))
        assert rig.second(*frames_at(number))
    rig.second(*good(6, 2))
    assert rig.report(2)["alarm"] is None
    assert [rig.second() for _ in range(6)][-1] == []


def test_frames_that_name_no_sensor_are_an_alarm_though_they_come_once_an_hour():
    rig = Watched()
    rig.second(*good(0))
    hours = []
    for hour in range(5):
        rig.second(*good(hour, 2, version=2))
        hours.append(rig.second(seconds=3500))
    assert [bool(each) for each in hours] == [False, False, True, True, True]


def test_a_links_errors_make_up_no_sensor():
    rig = Watched()
    rng = np.random.default_rng(0)
    for _ in range(200):
        frames = [bytearray(each) for each in good(rig.window)]
        frames[rng.integers(8)][rng.integers(4, 8)] ^= 1 << rng.integers(8)
        rig.second(*map(bytes, frames))
    assert list(rig.assembler.sensors) == [1]


def test_wild_ids_with_a_wrong_seed_displace_only_each_other():
    rig = Watched(sensors=300)
    wild = [frame(BITS, sensor=each, profile=WRONG_SEED) for each in range(1000, 3000)]
    (alarm,) = rig.second(*good(0), *wild)
    assert (len(rig.assembler.sensors), "256 sensors" in alarm) == (257, True)
    assert len(rig.feed([frame(BITS, sensor=each) for each in range(2, 200)])) == 198


def test_trouble_ends_when_its_sensor_is_retired_or_was_never_expected():
    rig = Watched()
    table = rig.assembler.sensor_table
    table.describe({1: SensorSettings()}, rig.now)
    stuck = [frame(np.ones(1000), sensor=each) for each in (1, 2)]
    assert "2 sensors" in rig.second(*stuck)[0]
    assert "sensor 1:" in rig.second(seconds=4 * 3600)[0]
    table.describe({}, rig.now)
    assert rig.second() == []


@pytest.mark.parametrize("pace_s", [0, 0.1])
@pytest.mark.parametrize("is_lossy", [False, True], ids=["whole", "partial"])
def test_a_resend_of_the_last_windows_is_all_duplicates_and_no_alarm(pace_s, is_lossy):
    rig = Watched()
    windows = [good(each)[is_lossy:] for each in range(100)]
    for each in windows:
        rig.second(*each)
    rig.second(seconds=30)
    for each in windows[-60:]:
        assert rig.second(*each, seconds=pace_s) == []
    assert rig.second(seconds=20) == []
    assert rig.counts == {"used": 100 * len(windows[0]), "duplicate": 60 * len(windows[0])}


def test_a_resend_that_finishes_windows_is_no_sign_of_a_slow_sensor():
    rig = Watched()
    rig.second(*[each for number in range(5) for each in good(number)[number % 2 :: 2]], seconds=5)
    for each in [each for number in range(5) for each in good(number)]:
        assert rig.second(each, seconds=0) == []
    assert rig.second(seconds=20) == []


def test_kept_windows_of_the_last_boot_are_no_alarm():
    rig = Watched()
    for second in range(60):
        boot, number = (7, second) if second < 10 else (8, second - 10)
        kept = good(10 + second // 20, boot=7) if second % 20 == 15 else []
        assert rig.second(*good(number, boot=boot), *kept) == []


def test_each_sensor_has_its_own_limit_of_silence():
    rig = Watched()
    described = {1: SensorSettings(silence_s=7200), 2: SensorSettings()}
    rig.assembler.sensor_table.describe(described, rig.now)
    states = []
    rig.feed(good(0, 1) + good(0, 2))
    for seconds in (59, 2, 7200):
        rig.wait(seconds)
        states.append([rig.report(each)["state"] for each in (1, 2)])
    assert states == [["ok", "ok"], ["ok", "silent"], ["silent", "silent"]]


@pytest.mark.parametrize(
    ("counter", "words"),
    [("output_fallback_windows", "HISTORY stands in"), ("output_delayed_windows", "are late")],
)
def test_overload_is_an_alarm_while_it_lasts_but_not_for_a_moment(counter, words):
    rig = Watched()
    seconds = []
    for second in range(60):
        getattr(rig.assembler.counters, counter).count += 100 * (second == 0 or 20 <= second < 40)
        seconds.append(words in " ".join(rig.second()))
    assert seconds == [22 <= second < 39 + HOLD_S for second in range(60)]


@pytest.mark.parametrize(
    ("profile", "words"),
    [(SMALL, "HISTORY stands in"), (FOLDED, "HISTORY stands in"), (LONG, "are late")],
    ids=["plain", "folded", "with no fallback"],
)
def test_a_daemon_that_cannot_keep_up_says_so(daemon, profile, words):
    gate = Gate("bayes")
    constants = {"receiver.daemon.alarms._LASTING_S": 0.5, "receiver.daemon.alarms.HOLD_S": 2}
    constants["receiver.daemon.publisher._LEAST_DELAY_S"] = 0.1
    decoding = {"workers": 1, "max_wait_s": 0.1}
    rx = daemon(profile | {"method": "bayes"}, gate=gate, decoding=decoding, constants=constants)
    for _ in range(100):
        with gate.shut():
            rx.send("--windows", 2, "--source", "vibration")
            rx.run_for(0.3)
        rx.results(2)
        if words in " ".join(rx.wait_for(lambda status: True)["alarms"]):
            break
    else:
        pytest.fail("no alarm came")
    rx.wait_for(lambda status: not status["alarms"])


def test_status_the_page_and_the_metrics_give_one_state(daemon):
    metrics, page = (f"127.0.0.1:{free_port()}" for _ in range(2))
    rx = daemon(metrics={"bind": metrics}, sensors={"1-4": {}, 5: {"silence_s": 0.1}})
    rx.push([frame(BITS), frame(BITS, sensor=2, profile=WRONG_SEED), frame(NOISE, sensor=3)])
    rx.wait_for(lambda status: len(status["alarms"]) == 2 and status["silent_sensors"])
    expected = {1: "ok", 2: "rejected", 3: "no signal", 4: "waiting", 5: "silent"}
    status = json.loads(run(RX, "status", "--config", rx.config, "--json").stdout)
    assert {each["sensor"]: each["state"] for each in status["sensor_health"]} == expected
    assert [each["alarm"] for each in status["sensor_health"] if each["alarm"]] == status["alarms"]
    families = text_string_to_metric_families(fetch(f"http://{metrics}"))
    (states,) = (each.samples for each in families if each.name == "onebit_sensor_state")
    assert {int(each.labels["sensor"]): each.labels["state"] for each in states} == expected
    with background(RX, "view", "--config", rx.config, "--bind", page) as view:
        view.stdout.readline()

        def shown():
            return json.loads(fetch(f"http://{page}/api/sensors"))["sensors"]

        rx.wait_for(lambda status: shown())
        assert {each["sensor"]: each["state"] for each in shown()} == expected


def test_the_page_and_the_manual_know_every_state():
    script = (ROOT / "receiver" / "clients" / "view" / "text.js").read_text()
    troubles = json.loads(script.partition("TROUBLES = ")[2].partition(";")[0])
    assert troubles == [each for each in SensorState if trouble_rank(each) < trouble_rank("ok")]
    manual = (ROOT / "docs" / "operating.md").read_text()
    assert [each for each in SensorState if f"`{each}`" not in manual] == []


def test_status_fails_while_nothing_usable_comes(daemon):
    rx = daemon()
    rx.push(frames_of(BITS, profile=WRONG_SEED))
    rx.wait_for_alarm("matrix_seed", timeout=10)
    done = run(RX, "status", "--config", rx.config)
    assert done.returncode == 1
    assert done.stdout.startswith("UNHEALTHY: frames are being rejected as unknown_matrix")
    assert done.stdout.endswith("no usable frame: rejected\n")
    rx.push(frames_of(BITS))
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
    for name in ("onebit-receiver.service", "onebit-relay@.service"):
        unit = (ROOT / "systemd" / name).read_text()
        assert "ExecReload=/usr/bin/env onebit-rx reload $MAINPID" in unit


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
