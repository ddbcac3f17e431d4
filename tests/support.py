"""A running daemon for tests, with its config and its sockets, all on loopback."""

import json
import os
import re
import signal
import socket
import time
import urllib.request
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
import zmq
import zmq.auth

from tests.processes import RX, SIM, START_S, end, run, start

ROOT = Path(__file__).parents[1]
SEED = int(os.environ.get("ONEBIT_TEST_SEED", "0"))  # The tests must hold for any.
PAPER = {"signal_length": 1000, "measurements": 4000, "matrix_seed": 1, "sparsity": 10}
SMALL = {"signal_length": 100, "measurements": 1000, "matrix_seed": 2, "sparsity": 3}
_RECOMMENDED = yaml.safe_load((ROOT / "config" / "folded.yaml").read_text())["profiles"]
AUTO = _RECOMMENDED["default"]
FOLDED = _RECOMMENDED["two-folds"]


_handed_out = set()


def free_port(host="127.0.0.1"):
    """Each worker has ports of its own, or one's subscriber could meet another's daemon."""
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw")) % workers
    while True:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.bind((host, 0))
            port = probe.getsockname()[1]
            # Halved, since Linux hands out odd ports first.
            if port // 2 % workers == worker and port not in _handed_out:
                _handed_out.add(port)
                return port


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def fetch(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=60) as answer:
        return answer.read().decode()


def write_config(folder, profile=SMALL, **sections):
    """A config file on free ports, and its content."""
    settings = {"profiles": {"default": dict(profile)}} | sections
    for name in ("ingest", "publish"):
        settings[name] = {"bind": free_endpoint()} | settings.get(name, {})
    path = folder / "config.yaml"
    path.write_text(yaml.safe_dump(settings))
    return path, settings


class Published(NamedTuple):
    topic: bytes
    fields: dict
    samples: np.ndarray


class Daemon:
    """A ready `onebit-rx run`, with a plain pyzmq subscriber.

    `key` is a client's secret file. Other options are for `processes.start`, or config sections.
    """

    def __init__(self, folder, profile=SMALL, *, env=None, key=None, **sections):
        launch = sections.keys() & {"constants", "gate", "network", "prefix", "fresh"}
        self._launch = {name: sections.pop(name) for name in launch}
        self.config, self.settings = write_config(folder, profile, **sections)
        self.ingest, self.publish = (self.settings[name]["bind"] for name in ("ingest", "publish"))
        self.log_path = folder / "daemon.log"
        self._env = env or {}
        self.context = zmq.Context()
        self.context.max_sockets = 10_000
        self.process = None
        self.last_status = None
        self._unread = []
        self._sockets = []
        self.subscriber = self.connect(zmq.SUB, key)
        self.subscriber.subscribe(b"signal/")
        self.subscriber.subscribe(b"status/")

    def start(self):
        with self.log_path.open("a") as log:
            options = {"stderr": log, "env": os.environ | self._env, **self._launch}
            self.process = start(RX, "run", "--config", self.config, **options)
        self.wait_for(lambda status: True, START_S)
        return self

    def restart(self, number=signal.SIGTERM):
        """Returns the results that were still unread."""
        self.process.send_signal(number)
        self.process.wait(60)
        results = self.results_in_flight()
        self.start()
        return results

    def wait_for_alarm(self, words, timeout=60):
        """The first alarm from now on that holds these words."""
        status = self.wait_for(lambda status: words in "\n".join(status["alarms"]), timeout)
        return next(each for each in status["alarms"] if words in each)

    def wait_until_healthy(self):
        return self.wait_for(lambda status: not status["alarms"] and not status["silent_sensors"])

    def run_for(self, seconds):
        """Returns its status once so much of its own time has passed."""
        until = self.wait_for(lambda status: True)["uptime_s"] + seconds
        return self.wait_for(lambda status: status["uptime_s"] >= until)

    def connect(self, kind, key=None, **options):
        client = self.context.socket(kind)
        client.linger = 0
        client.sndtimeo = 30_000
        client.rcvhwm = 0
        client.ipv6 = True
        client.reconnect_ivl = 20
        for name, value in options.items():
            setattr(client, name, value)
        if key:
            client.curve_publickey, client.curve_secretkey = zmq.auth.load_certificate(key)
            server = self.config.parent / self.settings["security"]["secret_key_file"]
            client.curve_serverkey = zmq.auth.load_certificate(server)[0]
        client.connect(self.ingest if kind == zmq.PUSH else self.publish)
        self._sockets.append(client)
        return client

    def push(self, frames, key=None):
        sender = self.connect(zmq.PUSH, key)
        for frame in frames:
            sender.send(frame)
        return sender

    def send(self, *flags):
        """Run `onebit-sim send`, which must succeed, and return its totals."""
        done = run(SIM, "send", "--config", self.config, "--json", *flags)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def results(self, count, timeout=60):
        """The next `count` windows."""
        give_up = time.monotonic() + timeout
        while len(self._unread) < count:
            self._receive(give_up, f"{len(self._unread)} of {count} results")
        taken = self._unread[:count]
        self._unread = self._unread[count:]
        return taken

    def results_so_far(self):
        return self.results(len(self._unread))

    def results_in_flight(self):
        """All that a daemon that has exited had published."""
        while self.subscriber.poll(100):
            self._receive(time.monotonic() + 60, "draining")
        return self.results_so_far()

    def wait_for(self, condition, timeout=60):
        """The first status from now on that meets the condition, with its counters merged in."""
        give_up = time.monotonic() + timeout
        status = None
        while True:
            if fields := self._receive(give_up, f"the last status was {status}"):
                status = fields | fields["counters"]
                if condition(status):
                    return status

    def reconfigure(self, **sections):
        self.settings |= sections
        self.config.write_text(yaml.safe_dump(self.settings))

    @property
    def log(self):
        return self.log_path.read_text()

    def reload(self, **sections):
        """The outcome of `onebit-rx reload`."""
        self.reconfigure(**sections)
        return run(RX, "reload", self.process.pid, network=self._launch.get("network"))

    @property
    def peak_mib(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024

    def close(self):
        if self.process:
            end(self.process)
        if not self.context.closed:
            self.context.destroy(0)

    def _receive(self, give_up, progress):
        while not self.subscriber.poll(100):
            assert self.process.poll() is None, f"the daemon exited; {progress}\n{self.log}"
            assert time.monotonic() < give_up, f"timed out; {progress}\n{self.log}"
        assert time.monotonic() < give_up, f"timed out; {progress}\n{self.log}"
        topic, header, *rest = self.subscriber.recv_multipart()
        if topic == b"status/":
            self.last_status = json.loads(header)
            return self.last_status
        self._unread.append(Published(topic, json.loads(header), np.frombuffer(rest[0], "<f4")))
        return None
