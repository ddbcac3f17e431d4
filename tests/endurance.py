"""The long runs, `make soak`, or some by name: `make soak ARGS=chaos`.

The test suite runs each at a small size.
"""

import contextlib
import json
import re
import resource
import sqlite3
import sys
import tempfile
import time
import zlib
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import psutil
import zmq

from receiver.statuses import VERDICTS
from tests import chaos
from tests.frames import frame, frames_of, measured
from tests.gate import Gate
from tests.processes import RX, SIM, background, run
from tests.simulation import lives
from tests.support import PAPER, Daemon, fetch, free_port

FAULTS = ["--flip-rate", 0.1, "--loss-rate", 0.01, "--duplicate-rate", 0.01, "--reorder-rate", 0.05]


def resident_mib(rx):
    return psutil.Process(rx.process.pid).memory_info().rss / 2**20


def soak(folder, sensors, windows, **sections):
    """Flat out, with every kind of fault. Asserts that all balances, and returns the figures."""
    with contextlib.closing(
        Daemon(folder, PAPER, archive={"path": "a.db", "max_size_mib": 16}, fresh=True, **sections)
    ) as rx:
        rx.start()
        flags = [*FAULTS, "--sensors", sensors, "--windows", windows]
        flags += ["--reorder-depth", 8 * sensors, "--reboot-every", windows // 10]
        seen = set()
        bits = 0
        statuses = Counter()
        warm_mib = None
        began = time.monotonic()
        with background(SIM, "send", "--config", rx.config, "--json", *flags) as sender:
            while len(seen) < sensors * windows:
                for each in rx.results(sensors):
                    seen.add(
                        hash((each.fields["sensor"], each.fields["boot"], each.fields["window"]))
                    )
                    bits += each.fields["bits_received"]
                    statuses[each.fields["status"]] += 1
                assert len(seen) == statuses.total(), "a window was published twice"
                if warm_mib is None and len(seen) >= sensors * windows // 4:
                    warm_mib = resident_mib(rx)
            sent = json.loads(sender.communicate()[0])
            seconds = time.monotonic() - began
        status = rx.wait_for(lambda status: status["output_windows"] == len(seen))
        verdicts = {name: count for name in VERDICTS if (count := status[f"input_{name}_frames"])}
        assert sum(verdicts.values()) == status["input_frames"] == sent["sent_frames"]
        assert verdicts == {
            "used": sent["frames"] - sent["lost_frames"],
            "duplicate": sent["duplicated_frames"],
        }
        assert 416 * verdicts["used"] < bits < 512 * verdicts["used"]
        assert (status["archive_written_windows"], status["alarms"]) == (len(seen), [])
        end_mib = resident_mib(rx)
        assert end_mib < 1.05 * warm_mib, (warm_mib, end_mib)
        return {
            "sent": sent,
            "verdicts": verdicts,
            "statuses": statuses,
            "seconds": seconds,
            "mib": (warm_mib, end_mib),
        }


def kill_repeatedly(folder, kills, sensors=4):
    """`kill -9` under load, with one sender throughout. Returns how many windows were compared."""
    rng = np.random.default_rng(0)
    live = defaultdict(dict)
    with contextlib.closing(Daemon(folder, PAPER, archive={"path": "a.db"})) as rx:
        rx.start()
        flags = [*FAULTS, "--sensors", sensors, "--windows", 10**8, "--rate", 500, "--outage", 300]
        with background(SIM, "send", "--config", rx.config, *flags):
            for kill in range(kills):
                results = rx.results(int(rng.integers(300, 1500)))
                rx.process.kill()
                rx.process.wait()
                with contextlib.closing(
                    sqlite3.connect(f"file:{folder}/a.db?mode=ro", uri=True)
                ) as archive:
                    assert archive.execute("PRAGMA quick_check").fetchall() == [("ok",)]
                    stored = set(archive.execute("SELECT sensor, number, sequence FROM windows"))
                for _, fields, samples in results + rx.results_in_flight():
                    assert (fields["sensor"], fields["window"], fields["sequence"]) in stored
                    live[fields["sensor"]].setdefault(fields["window"], set()).add(
                        zlib.crc32(samples)
                    )
                if kill + 1 < kills:
                    rx.start()

    for sensor, windows in live.items():
        output = folder / "replayed.npy"
        assert (
            run(
                RX, "replay", "--archive", folder / "a.db", "--sensor", sensor, "-o", output
            ).returncode
            == 0
        )
        numbers = np.loadtxt(f"{output}.windows.csv", int, delimiter=",", skiprows=1, usecols=1)
        replayed = {
            number: zlib.crc32(b"" if np.isnan(row[0]) else row)
            for number, row in zip(numbers.tolist(), np.load(output), strict=True)
        }
        # A window that a kill took is published as lost, and again if more of its frames come.
        assert all(replayed[number] in checksums for number, checksums in windows.items())
    return sum(map(len, live.values()))


def flood(folder, rounds):
    """New sensors, wild window numbers and a deaf subscriber. Returns MiB halfway and after."""
    limits = {"sensors": 1000, "open_windows": 2000}
    with contextlib.closing(
        Daemon(folder, PAPER, limits=limits, publish={"queue_messages": 500}, fresh=True)
    ) as rx:
        rx.start()
        rx.subscriber.unsubscribe(b"signal/")
        deaf = rx.context.socket(zmq.SUB)
        deaf.rcvhwm = 1
        deaf.subscribe(b"")
        deaf.connect(rx.publish)
        rng = np.random.default_rng(0)
        sender = rx.connect(zmq.PUSH)
        sizes = []
        for done in range(1, rounds + 1):
            for sensor, boot, window in rng.integers(0, 2**32, (20_000, 3)).tolist():
                known = sensor % 500 if sensor % 2 else sensor
                sender.send(frame([1], sensor=known, boot=boot % 50, window=window, profile=PAPER))
            status = rx.wait_for(lambda status, goal=20_000 * done: status["input_frames"] == goal)
            assert (status["sensors"], status["open_windows"] <= 2000) == (1000, True)
            sizes.append(resident_mib(rx))
        assert sizes[-1] < 1.05 * sizes[rounds // 2]
        return sizes[rounds // 2], sizes[-1]


def crowd(folder, connections, windows):
    """Every connection floods a stalled daemon, which reloads meanwhile, and has a deaf
    subscriber. Returns the memory that `check` states, and the most that was resident."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    gate = Gate("archive")
    profiles = {"default": PAPER, "spare": PAPER | {"matrix_seed": 2, "method": "bayes"}}
    metrics = f"127.0.0.1:{free_port()}"
    sections = {"archive": {"path": "a.db"}, "metrics": {"bind": metrics}, "profiles": profiles}
    sections["limits"] = {"sensors": connections, "open_windows": connections}
    with contextlib.closing(Daemon(folder, gate=gate, fresh=True, **sections)) as rx:
        rx.start()
        stated = re.search(r"(\d+) MiB with every", run(RX, "check", "--config", rx.config).stdout)
        rx.subscriber.unsubscribe(b"signal/")
        rx.connect(zmq.SUB, rcvhwm=1).subscribe(b"")
        senders = [rx.connect(zmq.PUSH) for _ in range(connections)]
        rx.wait_for(lambda status: status["input_connections"] == connections)
        bits = measured(0, PAPER)[1]
        with gate.shut():
            for window in range(windows):
                for sensor, sender in enumerate(senders):
                    for each in frames_of(bits, 512, sensor=sensor, window=window, profile=PAPER):
                        sender.send(each)
            for seed in (3, 4):
                profiles["spare"]["matrix_seed"] = seed
                assert rx.reload(profiles=profiles).returncode == 0
            assert "onebit_waiting_frames" in fetch(f"http://{metrics}/metrics")
        status = rx.wait_for(lambda status: status["output_windows"] >= connections * windows, 200)
        assert status["input_used_frames"] == 8 * connections * windows
        fetch(f"http://{metrics}/metrics")
        assert rx.peak_mib <= int(stated[1])
        return {"stated_mib": int(stated[1]), "peak_mib": rx.peak_mib}


LONG_RUNS = {
    "lives": lambda folder: lives.long_run(100_000),
    "soak": lambda folder: soak(folder, 1000, 1250),
    "kills": lambda folder: kill_repeatedly(folder, 50),
    "flood": lambda folder: flood(folder, 100),
    "crowd": lambda folder: crowd(folder, 5000, 40),
    "chaos": lambda folder: chaos.run(folder, seed=0, faults=100, seconds=1200),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or LONG_RUNS:
        with tempfile.TemporaryDirectory() as scratch:
            print(name, LONG_RUNS[name](Path(scratch)), flush=True)
