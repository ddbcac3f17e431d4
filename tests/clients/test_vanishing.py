"""Peers that vanish without a word, and clients that fall behind."""

import json
import re
import signal
import sys

import pytest
import zmq

from receiver.clients.connection import Target
from receiver.clients.subscription import Subscription
from tests.hardware import Network
from tests.processes import RX, SIM, background, run
from tests.support import PAPER, ROOT, free_endpoint


def exposed(port):
    return {"bind": f"tcp://{Network.GATEWAY}:{port}", "allow_unauthenticated": True}


def next_line(stream, words):
    return next(line for line in stream if words in line)


@pytest.mark.parametrize(
    "flags", [["--windows", 10**6], ["--windows", 100]], ids=["amid", "at the end"]
)
def test_the_simulator_notices_a_cut(network, daemon, tmp_path_factory, flags):
    publish = {"bind": f"ipc://{tmp_path_factory.mktemp('s')}/out"}
    rx = daemon(network=network.gateway, ingest=exposed(5550), publish=publish)
    send = [SIM, "send", "--config", rx.config, "--rate", 20, "--outage", 3, *flags]
    with background(*send, network=network.field) as sender:
        rx.results(1)
        with network.cut():
            assert sender.wait(60) == 1
        assert "not delivered" in sender.stderr.read()


def test_the_simulator_resumes_after_a_cut_and_says_so(network, daemon, tmp_path_factory):
    publish = {"bind": f"ipc://{tmp_path_factory.mktemp('s')}/out"}
    rx = daemon(network=network.gateway, ingest=exposed(5550), publish=publish)
    send = [SIM, "send", "--config", rx.config, "--rate", 20, "--windows", 10**6, "--json"]
    with background(*send, "--outage", 200, network=network.field) as sender:
        rx.results(1)
        with network.cut():  # The gateway loses its power, so no connection is ended.
            rx.restart(signal.SIGKILL)
        next_line(sender.stderr, "broke")
        rx.results(1)
        sender.send_signal(signal.SIGINT)
        assert json.loads(sender.stdout.read())["broken_connections"] == 1


def test_subscribers_resume_after_the_gateway_loses_power(network, tmp_path):
    config = tmp_path / "c.yaml"
    config.write_text(json.dumps({"profiles": {"default": PAPER}, "publish": exposed(5551)}))
    endpoint = exposed(5551)["bind"]
    gateway = [RX, "run", "--config", config]
    example = [sys.executable, ROOT / "examples" / "subscriber.py", endpoint]
    with (
        background(*gateway, network=network.gateway) as first,
        background(*example, network=network.field) as subscriber,
        background(RX, "watch", "--connect", endpoint, network=network.field) as watch,
    ):
        next_line(subscriber.stderr, "subscribed")
        next_line(watch.stderr, "watching")
        with network.cut():
            first.kill()
            first.wait()
            # Or the kernel would end the connections properly, once the cable is back.
            run("ss", "--kill", "--tcp", "state", "all", network=network.gateway)
            next_line(watch.stderr, "still trying")
        with background(*gateway, network=network.gateway):
            next_line(subscriber.stderr, "subscribed")
            next_line(watch.stderr, "watching")
            run(SIM, "send", "--config", config, "--windows", 1, network=network.gateway)
            assert "window 0" in subscriber.stdout.readline()
            assert "window 0" in watch.stdout.readline()


def test_a_dead_subscriber_is_reaped(network, tmp_path):
    config = tmp_path / "c.yaml"
    config.write_text(json.dumps({"profiles": {"a": PAPER}, "publish": exposed(5551)}))
    impatient = {"receiver.daemon.sockets.DEAD_PEER_MS": 1000}
    watch = [RX, "watch", "--config", config]
    with (
        background(RX, "run", "--config", config, network=network.gateway, constants=impatient),
        background(*watch, network=network.field) as doomed,
    ):
        next_line(doomed.stderr, "watching")
        with network.cut():
            for _ in range(300):  # Each look waits for a status, and is a subscriber itself.
                done = run(RX, "status", "--config", config, "--json", network=network.gateway)
                counters = json.loads(done.stdout)["counters"]
                if counters["output_connections"] - counters["output_disconnections"] == 1:
                    return
    pytest.fail("it is still connected")


def test_a_subscription_connects_again_when_nothing_comes(monkeypatch):
    """As behind a proxy, whose own kernel answers for a host that has gone."""
    monkeypatch.setattr("receiver.clients.subscription._DEAD_S", 0.4)
    with zmq.Context() as context, context.socket(zmq.XPUB) as mute:
        mute.xpub_verbose = True
        mute.bind(endpoint := free_endpoint())
        with Subscription(Target(endpoint), []) as subscription:
            subscribed = 0
            for _ in range(60):
                subscription.next(0.5)
                subscribed += mute.poll(0) and mute.recv() == b"\1status/"
                if subscribed == 2:
                    return
    pytest.fail("it kept its first connection")


@pytest.mark.parametrize("flags", [[], ["--sensor", 1]], ids=["all sensors", "one"])
def test_watch_says_how_many_results_it_skipped(daemon, tmp_path, flags):
    rx = daemon(PAPER, publish={"queue_messages": 100})
    rx.subscriber.unsubscribe(b"signal/")
    output = tmp_path / "output"

    def accounted():
        text = output.read_text()
        return text.count("  ok  "), sum(map(int, re.findall(r"skipped (\d+)", text)))

    with (
        output.open("w") as file,
        background(RX, "watch", "--config", rx.config, *flags, stdout=file, stderr=file) as watch,
    ):
        rx.wait_for(lambda status: "watching" in output.read_text())
        watch.send_signal(signal.SIGSTOP)
        rx.send("--windows", 5000, "--distinct", 4)
        rx.wait_for(lambda status: status["output_windows"] == 5000)
        watch.send_signal(signal.SIGCONT)
        sent = 5000
        while flags and not accounted()[1]:  # Only a later result of that sensor can tell.
            rx.run_for(0.5)
            sent += rx.send("--windows", 1)["windows"]
            assert sent < 5100
        rx.wait_for(lambda status: sum(accounted()) == sent)
    assert accounted()[1] > 1000
