"""Paced sensors across a network, a bridge to a broker, and seeded faults. Every window is
accounted for.

Twenty sensors send from another network namespace to a daemon whose archive is on a small disk, and
a bridge with `--resume` passes the results to Mosquitto. Ten drop what they cannot send at once,
and never repeat. Five are the simulator's, and five come through the relay: only a full disk may
keep a window of those ten from the broker. Each fault that costs any window must raise a counter or
an alarm.
"""

import contextlib
import json
import math
import random
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from collections import Counter, defaultdict

import numpy as np
import psutil

from tests.gate import Gate
from tests.hardware import Network, fill, small_disk
from tests.mosquitto import Mosquitto
from tests.processes import RX, SIM, background, end, start
from tests.support import ROOT, SMALL, Daemon

RATE = 10  # Windows a second, from each sensor
PROFILE = SMALL | {"deadline_s": 0.5}
# Sensors that drop what they cannot send; the simulator's, which wait; and the relay's, likewise
DROPPING, SIMULATED, RELAYED = range(10), range(10, 15), range(15, 20)
SENSORS = range(20)
LOSS_COUNTERS = (
    "input_gap_windows", "output_lost_windows", "output_partial_windows",
    "archive_dropped_windows", "archive_displaced_windows",
)  # fmt: skip


class Chaos:
    def __init__(self, folder, disk, network, rng, long_stall_s):
        self.long_stall_s = long_stall_s
        self.rng = rng
        self.network = network
        self.gate = Gate("archive")
        self.archive = disk / "a.db"
        self.moved = []
        self.folder = folder
        self.rx = Daemon(
            folder,
            PROFILE,
            gate=self.gate,
            network=network.gateway,
            fresh=True,
            ingest={
                "bind": f"tcp://{Network.GATEWAY}:5550",
                "allow_unauthenticated": True,
                "buffer_mib": 4,
            },
            publish={"bind": f"ipc://{disk.parent}/out"},
            archive={"path": str(self.archive)},
            sensors={f"0-{SENSORS[-1]}": {}},
            decoding={"queue_windows": 64},  # So that a stall reaches the backlog
        )
        self.earlier_lives = Counter()
        self.status = None
        self.alarms = set()  # Since the latest fault began
        self.began_at = dict.fromkeys(SENSORS, math.inf)  # At the latest
        self.newest = dict.fromkeys(SENSORS, -1)
        self.whole = defaultdict(set)  # The windows published as `ok`, by sensor
        self.hub = Mosquitto(folder)
        self.bridge = None
        self.at_broker = defaultdict(list)  # The run and place of each `ok` result, by name
        self.place_at_broker = 0
        self.missed_by_bridge = [0]  # In each of its lives

    def close(self):
        if self.bridge:
            end(self.bridge)
        self.hub.close()
        self.rx.close()

    def start_bridge(self):
        flags = ["--config", self.rx.config, "--broker", self.hub.url, "--no-samples"]
        with (self.folder / "bridge.log").open("a") as log:
            self.bridge = start(RX, "bridge", *flags, "--resume", self.folder / "place", stderr=log)
        self.missed_by_bridge.append(0)

    def read_broker(self):
        for message in self.hub.so_far():
            if "/signal/" in message.topic:
                result = json.loads(message.payload)
                self.place_at_broker = result["place"]
                if result["status"] == "ok":
                    name = (result["sensor"], result["series"], result["window"])
                    self.at_broker[name].append((result["run"], result["place"]))
            elif message.topic.endswith("/status"):
                self.missed_by_bridge[-1] = json.loads(message.payload)["bridge"]["missed_results"]

    @property
    def counters(self):
        return self.earlier_lives + Counter(self.status["counters"])

    def note(self, results):
        for _, fields, _ in results:
            if fields["status"] == "ok":
                sensor = fields["sensor"]
                window = fields["window"]
                self.whole[sensor].add(window)
                self.newest[sensor] = max(self.newest[sensor], window)
                self.began_at[sensor] = min(self.began_at[sensor], time.monotonic() - window / RATE)

    def watch_until(self, condition, timeout=90):
        def look(status):
            self.status = status
            self.alarms.update(status["alarms"])
            self.note(self.rx.results_so_far())
            self.read_broker()
            return condition(status)

        self.rx.wait_for(look, timeout)

    def watch_for(self, low_s, high_s, each_second=lambda: None):
        until = time.monotonic() + self.rng.uniform(low_s, high_s)
        self.watch_until(lambda status: (each_second(), time.monotonic() >= until)[1])

    def recover(self):
        """Until every sensor is heard again, and their gaps have had time to show."""
        # What a sensor had sent before the fault ended would prove nothing.
        present = {each: RATE * (time.monotonic() - self.began_at[each]) for each in SENSORS}
        self.watch_until(lambda _: all(self.newest[each] >= present[each] for each in SENSORS))
        self.watch_for(0.9, 0.9)
        place = self.status["place"]
        self.watch_until(lambda _: self.place_at_broker >= place)

    def holes(self):
        """How many windows are not whole so far: of the sensors that drop, and of the others."""
        holes = [
            self.newest[each] + 1 - min(self.whole[each]) - len(self.whole[each])
            for each in SENSORS
        ]
        return np.array([sum(holes[: len(DROPPING)]), sum(holes[len(DROPPING) :])])

    def end_life(self, number):
        rx = self.rx
        rx.process.send_signal(number)
        assert rx.process.wait(90) == (0 if number == signal.SIGTERM else -number)
        self.note(rx.results_in_flight())
        self.earlier_lives += Counter(rx.last_status["counters"])

    def kill(self):
        self.end_life(signal.SIGKILL)
        self.rx.start()

    def restart(self):
        self.end_life(signal.SIGTERM)
        self.rx.start()

    def kill_in_a_stall(self):
        with self.gate.shut():
            self.watch_for(0.5, 2)
            self.end_life(signal.SIGKILL)
        self.rx.start()

    def kill_in_a_long_stall(self):
        with self.gate.shut():
            self.watch_for(self.long_stall_s, self.long_stall_s)
            self.end_life(signal.SIGKILL)
        self.rx.start()

    def long_stall(self):
        with self.gate.shut():
            self.watch_for(self.long_stall_s, self.long_stall_s)

    def kill_the_bridge(self, while_it_is_away=lambda: None):
        self.bridge.kill()
        self.bridge.wait()
        self.watch_for(0.5, 5)
        while_it_is_away()
        self.start_bridge()

    def kill_the_bridge_and_the_daemon(self):
        self.kill_the_bridge(while_it_is_away=self.kill)

    def restart_the_broker(self):
        self.hub.stop()
        self.watch_for(0.5, 3)
        self.hub.start()

    def kill_in_a_partition(self):
        with self.network.cut():
            self.kill()

    def reload(self, **changes):
        spare = SMALL | {"matrix_seed": self.rng.randrange(10, 1000)}
        profiles = {"default": PROFILE | changes, "spare": spare}
        assert self.rx.reload(profiles=profiles).returncode == 0

    def bad_reload(self):
        assert self.rx.reload(profiles={"default": PROFILE | {"folds": 3}}).returncode == 78
        self.watch_until(lambda status: any("refused" in each for each in status["alarms"]))
        self.reload()

    def stall(self):
        with self.gate.shut():
            self.watch_for(1, 6)

    def freeze(self):
        self.rx.process.send_signal(signal.SIGSTOP)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.rx.process.wait(self.rng.uniform(1, 3))
        self.rx.process.send_signal(signal.SIGCONT)

    def full_disk(self):
        self.watch_for(2, 6, each_second=lambda: fill(self.archive.parent))
        fill(self.archive.parent).unlink()

    def move_archive(self):
        before = self.status["archive_new_files"]
        beside = self.archive.rename(self.archive.with_name("moved.db"))
        self.watch_until(lambda status: status["archive_new_files"] > before)
        self.watch_until(lambda status: any("was moved" in each for each in status["alarms"]))
        self.moved.append(shutil.move(beside, self.folder / f"moved-{len(self.moved)}.db"))

    def partition(self):
        """A cut can fall between a window's frames. With a deadline that is shorter than the cut
        and TCP's next try, the rest would rightly be late, and could hide frames that are not."""
        self.reload(deadline_s=15)
        with self.network.cut():
            self.watch_for(0.5, 5)
        self.recover()
        self.reload()

    def archived(self):
        """By sensor: the windows that have bits, and those that were announced as lost."""
        with_bits = defaultdict(set)
        empty = defaultdict(set)
        for path in (*self.moved, self.archive):
            with contextlib.closing(sqlite3.connect(path)) as archive:
                assert archive.execute("PRAGMA quick_check").fetchall() == [("ok",)]
                query = "SELECT sensor, number, received IS zeroblob(length(bits)) FROM windows"
                for sensor, number, is_empty in archive.execute(query):
                    (empty if is_empty else with_bits)[sensor].add(number)
        return with_bits, empty


ENDING = (
    Chaos.kill, Chaos.restart, Chaos.kill_in_a_stall, Chaos.kill_in_a_long_stall,
    Chaos.kill_in_a_partition, Chaos.kill_the_bridge_and_the_daemon,
)  # fmt: skip
HARMLESS = (
    Chaos.reload, Chaos.bad_reload, Chaos.stall, Chaos.freeze, Chaos.move_archive,
    Chaos.kill_the_bridge, Chaos.restart_the_broker,
)  # fmt: skip
FAULTS = (*ENDING, *HARMLESS, Chaos.long_stall, Chaos.full_disk, Chaos.partition)


@contextlib.contextmanager
def sensors(chaos):
    """Gives a function that ends them, and says how many windows the waiting ones have had."""
    rx = chaos.rx
    field = {"network": chaos.network.field}
    send = [SIM, "send", "--config", rx.config, "--rate", RATE, "--windows", 10**8]
    send += ["--sensors", 5, "--flip-rate", 0.05, "--outage", 600]
    quiet = {"stderr": subprocess.DEVNULL}
    dropping = [sys.executable, "-m", "tests.paced_sensor", rx.ingest, 0, len(DROPPING), RATE]
    relay = [RX, "relay", "--config", rx.config, "--from", "-", "--timeout", 600]
    relay_log = chaos.folder / "relay.log"
    with (
        relay_log.open("w") as log,
        background(*dropping, cwd=ROOT, **field),
        background(*send, "--sensor", SIMULATED[0], "--json", **field, **quiet) as simulator,
        background(*send, "--sensor", RELAYED[0], "--packets", "-", **quiet) as radio,
        background(*relay, stdin=radio.stdout, stderr=log, **field) as relaying,
    ):

        def finish():
            simulator.send_signal(signal.SIGINT)
            radio.send_signal(signal.SIGINT)
            assert relaying.wait(60) == 0
            relayed = re.findall(r"found_packets (\d+)", relay_log.read_text())[-1]
            return {
                SIMULATED: json.loads(simulator.stdout.read())["windows"],
                RELAYED: int(relayed),
            }

        yield finish


def shuffled_rounds(rng, faults):
    while True:
        yield from rng.sample(faults, len(faults))


def run(folder, seed, faults, seconds=0, long_stall_s=60):
    """At least so many faults and seconds. In a timed run, one process lives through the last
    third, so that its memory can be judged. Returns the figures."""
    rng = random.Random(seed)
    phases = {2 / 3: FAULTS, 1: FAULTS[len(ENDING) :]} if seconds else {1: FAULTS}
    costs = defaultdict(list)
    with (
        Network() as network,
        small_disk(folder / "disk", 32) as disk,
        contextlib.closing(Chaos(folder, disk, network, rng, long_stall_s)) as chaos,
    ):
        rx = chaos.rx.start()
        chaos.start_bridge()
        chaos.hub.next("/state", b"online")
        with sensors(chaos) as finish_sensors:
            chaos.watch_until(lambda _: min(chaos.newest.values()) > RATE)
            began = time.monotonic()
            count = 0
            for share, kinds in phases.items():
                sizes = []
                order = shuffled_rounds(rng, kinds)
                while count < share * faults or time.monotonic() - began < share * seconds:
                    fault = next(order)
                    costs[fault.__name__].append(inflict(chaos, fault))
                    sizes.append(psutil.Process(rx.process.pid).memory_info().rss / 2**20)
                    count += 1
            figures = {"faults": count, "seconds": round(time.monotonic() - began)}
            chaos.watch_until(lambda status: not status["alarms"] and not status["silent_sensors"])
            received = finish_sensors()
            chaos.watch_for(2, 2)
            place = chaos.status["place"]
            chaos.watch_until(lambda _: chaos.place_at_broker >= place)
            chaos.end_life(signal.SIGTERM)
        assert "Traceback" not in rx.log + (folder / "bridge.log").read_text()
        if seconds:
            early = len(phases[1])  # Once it has met each kind of fault
            figures["mib"] = {"faults": len(sizes) - early, "from": sizes[early], "to": sizes[-1]}
            assert sizes[-1] < 1.03 * sizes[early], sizes
        for name, each in costs.items():
            figures[name] = {"count": len(each), "mean": np.mean(each, 0), "most": np.max(each, 0)}
        return figures | audit(chaos) | audit_the_broker(chaos, received)


def inflict(chaos, fault):
    """Returns how many windows it kept from being published whole, as `holes` counts them."""
    holes = chaos.holes()
    counters = chaos.counters
    chaos.alarms.clear()
    fault(chaos)
    chaos.recover()
    cost = chaos.holes() - holes
    if cost.sum() > 0:
        assert fault not in HARMLESS, f"{fault.__name__} lost {cost} windows"

        def has_said_so(_):
            has_counted = any(chaos.counters[name] > counters[name] for name in LOSS_COUNTERS)
            return has_counted or chaos.alarms

        chaos.watch_until(has_said_so, timeout=30)  # A gap is counted once its deadline has passed.
    return cost


def audit(chaos):
    with_bits, empty = chaos.archived()
    totals = Counter()
    for sensor in SENSORS:
        heard = with_bits[sensor] | chaos.whole[sensor]
        span = set(range(min(heard), max(heard) + 1))
        absent = span - with_bits[sensor] - empty[sensor]
        totals["windows"] += len(span)
        totals["archived"] += len(with_bits[sensor])
        totals["announced as lost"] += len(span & empty[sensor] - with_bits[sensor])
        totals["absent"] += len(absent)
    counters = chaos.earlier_lives
    unarchived = counters["archive_dropped_windows"] + counters["archive_displaced_windows"]
    long_gaps = max(counters["input_gap_windows"] - sum(map(len, empty.values())), 0)
    assert totals["absent"] <= unarchived + long_gaps, (totals, counters)
    assert counters["input_late_frames"] == counters["input_conflicting_windows"] == 0
    return dict(totals) | {name: counters[name] for name in LOSS_COUNTERS}


def audit_the_broker(chaos, received):
    """Only a full disk may keep a window from it, or have the daemon publish one twice."""
    counters = chaos.earlier_lives
    unarchived = counters["archive_dropped_windows"] + counters["archive_displaced_windows"]
    missed = sum(chaos.missed_by_bridge)
    figures = {"missed by the bridge": missed}
    for label, ids in (("simulated", SIMULATED), ("relayed", RELAYED)):
        arrived = sum(sensor in ids for sensor, _, _ in chaos.at_broker)
        figures[f"{label}, and at the broker"] = (received[ids], arrived)
        assert 0 <= received[ids] - arrived <= missed <= unarchived, figures
    copies = chaos.at_broker.values()
    figures["published twice"] = sum(len(set(each)) - 1 for each in copies)
    figures["forwarded twice"] = sum(len(each) - len(set(each)) for each in copies)
    figures["whole at the broker"] = len(copies)
    assert figures["published twice"] <= counters["archive_dropped_windows"], figures
    assert {series for _, series, _ in chaos.at_broker} == {0}
    return figures
