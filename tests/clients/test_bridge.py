"""Against a real Mosquitto."""

import contextlib
import json

import numpy as np
import pytest

from tests.cable import Cable
from tests.frames import frame, measured
from tests.processes import RX, background, run
from tests.support import PAPER, SMALL, free_endpoint, free_port

_, BITS = measured()


def test_results_health_and_the_last_will(broker, daemon):
    rx = daemon()
    hub = broker()
    with background(
        RX, "bridge", "--config", rx.config, "--broker", hub.url, "--gateway", "hall/#1+"
    ) as bridge:
        hub.next("/state", b"online")
        rx.push([frame(BITS, sensor=4)])
        message = hub.next("/signal/4")
        (published,) = rx.results(1)
        assert (message.topic, message.qos) == ("onebit/hall%2F%231%2B/signal/4", 1)
        forwarded = json.loads(message.payload)
        np.testing.assert_array_equal(np.float32(forwarded.pop("samples")), published.samples)
        assert forwarded == published.fields
        assert json.loads(hub.next("/sensors/0").payload)["sensors"][0]["sensor"] == 4
        assert json.loads(hub.next("/status").payload)["counters"]["output_windows"] == 1
        rx.process.kill()
        hub.next("/state", b"no_receiver")
        bridge.kill()
        hub.next("/state", b"offline")


@pytest.mark.parametrize("backlog_mib", [64, 0.02])
def test_through_a_broker_restart(broker, daemon, backlog_mib):
    rx = daemon()
    hub = broker()
    with background(
        RX, "bridge", "--config", rx.config, "--broker", hub.url, "--backlog-mib", backlog_mib
    ) as bridge:
        hub.next("/state", b"online")
        hub.stop()
        assert any("no connection" in line for line in bridge.stderr)
        rx.push([frame(BITS, window=each) for each in range(300)])
        rx.wait_for(lambda status: status["output_windows"] == 300)
        rx.run_for(1)  # For the bridge to take them all
        hub.start()
        windows = [json.loads(hub.next("/signal/1").payload)["window"]]
        while windows[-1] < 299:
            windows.append(json.loads(hub.next("/signal/1").payload)["window"])
        dropped = json.loads(hub.next("/status").payload)["bridge"]["dropped_results"]
        assert windows == list(range(dropped, 300))
        assert dropped == 0 if backlog_mib > 1 else dropped > 250
        bridge.terminate()
        hub.next("/state", b"offline")
        assert bridge.wait(30) == 0


@pytest.mark.needs("openssl")
def test_tls_and_credentials(broker, daemon, tmp_path):
    certificate = tmp_path / "cert.pem"
    key = tmp_path / "key.pem"
    passwords = tmp_path / "passwords"
    login = tmp_path / "login"
    subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes"]
    run(*request, "-keyout", key, "-out", certificate, *subject, check=True)
    run("mosquitto_passwd", "-c", "-b", passwords, "gateway", "pass:word", check=True)
    rx = daemon()
    hub = broker(f"certfile {certificate}", f"keyfile {key}", f"password_file {passwords}")
    url = f"mqtts://127.0.0.1:{hub.guarded_port}"
    bridge = [RX, "bridge", "--config", rx.config, "--broker", url, "--credentials", login]

    login.write_text("gateway:wrong")
    for flags, cause in (([], "not trusted"), (["--ca-file", certificate], "refused")):
        done = run(*bridge, *flags)
        assert (done.returncode, cause in done.stderr) == (1, True)
    login.write_text("gateway:pass:word\r\n", "utf-8-sig")
    with background(*bridge, "--ca-file", certificate):
        hub.next("/state", b"online")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--broker", "http://127.0.0.1"], "mqtt://HOST"),
        (["--broker", "mqtt://me:secret@127.0.0.1"], "--credentials"),
        (["--prefix", "a/#"], "prefix"),
    ],
)
def test_bad_flags_are_named(flags, cause):
    done = run(
        RX, "bridge", "--connect", free_endpoint(), "--broker", f"127.0.0.1:{free_port()}", *flags
    )
    assert (done.returncode, cause in done.stderr, "secret" in done.stderr) == (1, True, False)


def bridge_counts(hub, condition):
    while not condition(counts := json.loads(hub.next("/status").payload)["bridge"]):
        pass
    return counts


@pytest.mark.parametrize(
    ("version", "limit"),
    [(5, "max_packet_size"), (3, "max_packet_size"), (5, "message_size_limit")],
)
def test_a_result_that_is_too_large_for_the_broker_is_dropped_and_counted(
    broker, daemon, version, limit
):
    rx = daemon(profiles={"default": SMALL, "long": PAPER | {"basis": "dct"}})
    hub = broker("allow_anonymous true", f"{limit} 6000")
    with (
        contextlib.closing(Cable(hub.port, refuses_version_5=version == 3)) as cable,
        background(RX, "bridge", "--config", rx.config, "--broker", cable.url),
    ):
        hub.next("/state", b"online")
        rx.send("--profile", "long", "--sensor", 2, "--windows", 2)
        rx.results(2)
        rx.push([frame(BITS)])
        hub.next("/signal/1")
        counts = bridge_counts(hub, lambda counts: counts["dropped_results"] == 2)
        assert (counts["refused_results"], counts["backlog_results"]) == (2, 0)


def test_results_that_the_brokers_acl_denies_are_counted(broker, daemon, tmp_path):
    (tmp_path / "acl").write_text("topic onebit/+/state\ntopic onebit/+/status\n")
    rx = daemon()
    hub = broker("allow_anonymous true", f"acl_file {tmp_path / 'acl'}")
    url = f"mqtt://127.0.0.1:{hub.guarded_port}"
    with background(RX, "bridge", "--config", rx.config, "--broker", url) as bridge:
        hub.next("/state", b"online")
        rx.push(frame(BITS, window=each) for each in range(5))
        assert (
            bridge_counts(hub, lambda counts: counts["refused_results"] == 5)["dropped_results"]
            == 5
        )
        assert any("Not authorized" in line for line in bridge.stderr)


def test_results_go_ahead_of_health_pages_on_a_slow_uplink(broker, daemon):
    rx = daemon(sensors={"1-1000": {"name": "a/#+", "unit": "g"}})
    hub = broker()
    with (
        contextlib.closing(Cable(hub.port, bytes_a_second=125_000)) as cable,
        background(RX, "bridge", "--config", rx.config, "--broker", cable.url),
    ):
        hub.next("/sensors/30")  # The pages now fill the link.
        rx.push(frame(BITS, sensor=each, scale=(0, 1)) for each in range(1, 201))
        assert json.loads(hub.next("/signal/1").payload)["name"] == "a/#+"
        topics = [hub.next("").topic]
        while not topics[-1].endswith("/signal/200"):
            topics.append(hub.next("").topic)
        assert sum("/sensors/" in each for each in topics) <= 10
        hub.next("/sensors/39")
