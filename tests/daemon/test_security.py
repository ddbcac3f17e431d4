"""Keys, and SIGHUP."""

import json
import re
import signal
import stat

import numpy as np
import pytest
import yaml
import zmq
import zmq.auth

from receiver.clients.connection import Target
from receiver.config.loader import load_config
from receiver.counters import DaemonCounters
from receiver.daemon.keyring import load_keyring
from receiver.daemon.sockets import Sockets
from receiver.files.keys import read_public_key, read_secret_key
from tests.frames import frame, measured
from tests.gate import Gate
from tests.processes import RX, SIM, run
from tests.stream.rig import column
from tests.support import PAPER, ROOT, SMALL, write_config

_, BITS = measured()
SECURITY = {
    "secret_key_file": "server.key_secret",
    "senders": {
        "pump": {"public_key_file": "pump.key", "sensors": [1, "5-6"]},
        "operator": {"public_key_file": "operator.key"},
    },
    "subscribers": {
        "operator": {"public_key_file": "operator.key"},
        "guest": {"public_key_file": "guest.key"},
    },
}


@pytest.fixture
def keys(tmp_path):
    names = ("server", "pump", "operator", "guest", "stranger")
    assert run(RX, "keygen", *(tmp_path / name for name in names)).returncode == 0
    return {name: tmp_path / f"{name}.key_secret" for name in names}


@pytest.fixture
def rx(daemon, keys):
    return daemon(security=SECURITY, key=keys["operator"])


def reload(rx, **sections):
    def attempts(status):
        return status["config_reloads"] + status["config_failed_reloads"]

    before = attempts(rx.wait_for(lambda status: True))
    rx.reconfigure(**sections)
    rx.process.send_signal(signal.SIGHUP)
    return rx.wait_for(lambda status: attempts(status) > before)


def test_keygen_keeps_secrets_private_and_overwrites_nothing(keys, tmp_path):
    before = keys["pump"].read_bytes()
    assert stat.S_IMODE(keys["pump"].stat().st_mode) == 0o600
    assert zmq.auth.load_certificate(tmp_path / "pump.key") == (
        zmq.curve_public(read_secret_key(keys["pump"])),
        None,
    )
    assert run(RX, "keygen", tmp_path / "pump").returncode == 1
    assert keys["pump"].read_bytes() == before


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "No such file"), ("pump.key", "holds no secret key")]
)
def test_a_bad_key_file_is_a_config_error(keys, tmp_path, name, cause):
    done = run(
        RX, "check", "--config", write_config(tmp_path, security={"secret_key_file": name})[0]
    )
    assert done.returncode == 78
    assert "security.secret_key_file" in done.stderr
    assert cause in done.stderr


def test_an_unknown_key_or_none_can_neither_send_nor_subscribe(rx, keys):
    listeners = [rx.connect(zmq.SUB, key) for key in (keys["stranger"], keys["pump"], None)]
    for listener in listeners:
        listener.subscribe(b"")
    for key in (keys["stranger"], keys["guest"], None):
        rx.push([frame(BITS, sensor=6)], key)
    rx.wait_for(
        lambda s: (
            s["input_refused_keys"] >= 2
            and s["output_refused_keys"] >= 2
            and min(s["input_disconnections"], s["output_disconnections"]) >= 3
        )
    )
    rx.push([frame(BITS)], keys["pump"])
    assert column(rx.results(1), "sensor") == [1]
    assert rx.wait_for(lambda status: status["output_windows"])["input_frames"] == 1
    assert not any(listener.poll(0) for listener in listeners)
    assert "refused the unknown key" in rx.log


def test_a_key_speaks_only_for_its_own_sensors(rx, keys):
    rx.push([frame(BITS, sensor=each) for each in range(8)], keys["pump"])
    assert column(rx.results(3), "sensor") == [1, 5, 6]
    assert rx.wait_for(lambda status: status["input_frames"] == 8)["input_unauthorized_frames"] == 5


def test_the_commands_take_keys(rx, keys):
    operator = ["--config", rx.config, "--key", keys["operator"]]
    assert run(SIM, "linktest", *operator, "--windows", 3, "--min-delivered", 1).returncode == 0
    server_key = keys["server"].with_suffix(".key")
    explicit = ["--connect", rx.publish, "--key", keys["guest"], "--server-key", server_key]
    assert json.loads(run(RX, "status", *explicit, "--json").stdout)["healthy"]
    refused = run(SIM, "send", "--config", rx.config, "--key", keys["stranger"], "--timeout", 0.5)
    assert (refused.returncode, "allow-list" in refused.stderr) == (1, True)
    assert "--key" in run(RX, "watch", "--config", rx.config).stderr


def test_a_revoked_key_stops_working_on_its_open_connections(rx, keys):
    guest = rx.connect(zmq.SUB, keys["guest"])
    guest.subscribe(b"")
    assert guest.poll(30_000)
    pump = rx.push([frame(BITS)], keys["pump"])
    rx.results(1)

    only = {"operator": {"public_key_file": "operator.key"}}
    reload(rx, security=SECURITY | {"senders": only, "subscribers": only})
    rx.wait_for(lambda status: status["output_refused_keys"])
    while guest.poll(0):
        guest.recv_multipart()
    pump.send(frame(BITS, window=1))
    rx.push([frame(BITS, sensor=9)], keys["operator"])
    assert column(rx.results(1), "sensor") == [9]
    rx.wait_for(lambda status: status["input_unauthorized_frames"] == 1)
    assert not guest.poll(0)


def test_the_servers_own_key_can_be_replaced(rx, keys):
    rx.reconfigure(security=SECURITY | {"secret_key_file": "stranger.key_secret"})
    rx.process.send_signal(signal.SIGHUP)
    rx.subscriber.close()
    for _ in range(100):  # A refused handshake is final, so try anew until the reload is through.
        rx.subscriber = rx.connect(zmq.SUB, keys["operator"])
        rx.subscriber.subscribe(b"")
        if rx.subscriber.poll(1500):
            break
    rx.push([frame(BITS)], keys["pump"])
    assert column(rx.results(1), "status") == ["ok"]


def test_a_reload_cannot_pretend_to_switch_curve_on(daemon, keys):
    assert "needs a restart" in reload(daemon(), security=SECURITY)["alarms"][0]


def test_a_dead_authenticator_lets_nobody_in(keys, tmp_path):
    config = load_config(write_config(tmp_path, security=SECURITY)[0])
    sockets = Sockets(config, load_keyring(config), DaemonCounters())
    sockets._authenticator.stop()
    assert sockets.authenticator_died
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        # If the authenticator's socket is still closing, the question to it is never answered.
        sender.handshake_ivl = 5000
        monitor = sender.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        Target(
            config.ingest.bind, read_public_key(keys["server"]), read_secret_key(keys["stranger"])
        ).connect(sender)
        assert monitor.poll(30_000)
        event = int.from_bytes(monitor.recv()[:2], "little")
        sender.disable_monitor()
        monitor.close()
    sockets.close()
    assert event == zmq.EVENT_DISCONNECTED


def test_a_reload_keeps_open_windows_and_a_bad_one_changes_nothing(daemon):
    patient = SMALL | {"deadline_s": 600}
    added = SMALL | {"matrix_seed": 9}
    rx = daemon(patient)
    sender = rx.push([frame(BITS[:500])])
    rx.wait_for(lambda status: status["open_windows"] == 1)
    status = reload(rx, profiles={"default": patient | {"sparsity": 0}})
    assert "profiles.default.sparsity" in status["alarms"][0]
    sender.send(frame(BITS, window=1))
    assert column(rx.results(1), "sparsity") == [3]

    assert (
        reload(rx, profiles={"default": patient | {"sparsity": 5}, "added": added})["alarms"] == []
    )
    for each in (
        frame(BITS[500:], 500),
        frame(BITS, window=2),
        frame(measured(0, added)[1], sensor=2, profile=added),
    ):
        sender.send(each)
    assert sorted(column(rx.results(3), "profile", "window", "status", "sparsity")) == [
        ("added", 0, "ok", 3),
        ("default", 0, "ok", 3),
        ("default", 2, "ok", 5),
    ]


def test_a_subscriber_that_is_behind_gets_its_results_when_another_is_revoked(daemon, keys):
    rx = daemon(PAPER, security=SECURITY, key=keys["operator"])
    slow = rx.connect(zmq.SUB, keys["operator"], rcvhwm=10)
    slow.subscribe(b"")
    assert slow.poll(30_000)
    rx.send("--key", keys["operator"], "--windows", 4000, "--distinct", 4)
    rx.results(4000)
    reload(
        rx, security=SECURITY | {"subscribers": {"operator": SECURITY["subscribers"]["operator"]}}
    )
    count = 0
    while count < 4000:
        assert slow.poll(5000)
        topic, header, *_ = slow.recv_multipart()
        count += topic.startswith(b"signal/")
        assert topic != b"status/" or json.loads(header)["counters"]["output_windows"] == count


def test_a_sender_with_an_unknown_key_is_an_alarm(rx, keys):
    rx.connect(zmq.PUSH, keys["stranger"])
    assert "security.senders" in rx.wait_for_alarm("connections are being refused")


def test_linktest_works_with_the_security_pages_config(daemon, tmp_path):
    page = (ROOT / "docs" / "security.md").read_text()
    security = yaml.safe_load(page.partition("```yaml")[2].partition("```")[0])["security"]
    names = re.search("onebit-rx keygen (.*)", page)[1].split()
    assert run(RX, "keygen", *names, cwd=tmp_path).returncode == 0
    key = tmp_path / "keys" / "operator.key_secret"
    rx = daemon(SMALL | {"deadline_s": 0.2}, security=security, key=key)
    linktest = [SIM, "linktest", "--config", rx.config, "--key", key, "--windows", 3]
    assert run(*linktest).returncode == 0
    done = run(*linktest, "--sensor", 77)
    assert (done.returncode, "add 77-77 to the key's sensors" in done.stdout) == (1, True)


BRAKED = {
    "archive": {"path": "a.db"},
    "ingest": {"buffer_mib": 1},
    "decoding": {"queue_windows": 16},
}


def flood(rx, key, windows):
    sender = rx.connect(zmq.PUSH, key, sndhwm=0)
    for window in range(windows):
        sender.send(frame(BITS, window=window))
    rx.wait_for(lambda status: status["waiting_frames"] > 3000)


def test_a_new_server_key_takes_in_what_was_held_back_and_counts_who_is_cut_off(
    daemon, keys, tmp_path
):
    gate = Gate("archive")
    publish = {"allow_unauthenticated": True}
    rx = daemon(security=SECURITY, publish=publish, gate=gate, **BRAKED)
    with gate.shut():
        flood(rx, keys["pump"], 12_000)
        status = reload(rx, security=SECURITY | {"secret_key_file": "stranger.key_secret"})
    assert status["input_cut_connections"] == 1
    assert set(column(rx.results(12_000), "status")) == {"ok"}
    assert "cut off by the new key" in rx.log


def test_a_revocation_does_not_wait_for_an_earlier_reload_that_a_stall_holds_up(daemon, keys):
    gate = Gate("archive")
    patient = SMALL | {"deadline_s": 600}
    rx = daemon(patient, security=SECURITY, key=keys["operator"], gate=gate, **BRAKED)
    pump = rx.push([frame(BITS[:500], sensor=5)], keys["pump"])
    rx.wait_for(lambda status: status["open_windows"])
    with gate.shut():
        flood(rx, keys["operator"], 5000)
        reload(rx, profiles={"default": patient | {"sparsity": 5}})
        rx.reconfigure(
            security=SECURITY | {"senders": {"operator": SECURITY["senders"]["operator"]}}
        )
        rx.process.send_signal(signal.SIGHUP)
        rx.wait_for(lambda status: "reloaded the keys; the rest waits" in rx.log)
        pump.send(frame(BITS, sensor=6))
    status = rx.wait_for(lambda status: status["config_reloads"] == 2)
    assert status["input_unauthorized_frames"] == 1


def test_a_key_cannot_spoil_the_health_of_a_sensor_that_is_not_its_own(rx, keys):
    rx.push(
        [frame(BITS, sensor=9, window=each, scale=(np.nan, 1)) for each in range(5)], keys["pump"]
    )
    assert rx.wait_for(lambda status: status["input_malformed_frames"] == 5)["sensors"] == 0
