import json
import queue
import threading
import time

import pytest

from receiver.config.schema import Decoding
from receiver.daemon.scheduler import Scheduler
from tests.frames import frame, measured, parsed
from tests.stream.rig import Rig, column, loaded
from tests.support import PAPER, SMALL

_, BITS = measured()
SLOW, QUICK = loaded(method="bayes"), loaded(matrix_seed=9)


@pytest.fixture
def start(monkeypatch):
    """A scheduler whose `bayes` decodes each wait for a permit."""
    made, permits, begun, real = (
        [],
        threading.Semaphore(0),
        queue.SimpleQueue(),
        SLOW.engine.recover,
    )

    def held(windows):
        begun.put(None)
        assert permits.acquire(timeout=30)
        return real(windows)

    class Held:
        def __init__(self, **settings):
            self.wakes, self.rig, self.permits, self.begun = (
                queue.SimpleQueue(),
                Rig(SLOW, QUICK),
                permits,
                begun,
            )
            self.scheduler = Scheduler(Decoding(**settings), lambda: self.wakes.put(None))
            made.append(self.scheduler)

        def feed(self, *frames, age_s=0):
            for each in frames:
                for closed in self.rig.assembler.ingest(parsed([each]), time.monotonic() - age_s):
                    self.scheduler.submit(closed)

        def collect(self):
            fields = [json.loads(each.header) for each in self.scheduler.collect()]
            return [
                (each["sensor"], each["window"], each["method"], each["fallback"])
                for each in fields
            ]

        def drain(self):
            permits.release(1000)
            results = self.collect()
            while self.scheduler.depth:
                self.wakes.get(timeout=30)
                results += self.collect()
            return results

    monkeypatch.setattr(SLOW.engine, "recover", held)
    yield Held
    permits.release(1000)
    for scheduler in made:
        scheduler.close()


def test_a_slow_decode_holds_up_only_its_own_sensor(start):
    held, quick = start(workers=2), SMALL | {"matrix_seed": 9}
    held.feed(
        frame(BITS),
        frame(BITS, window=1),
        frame(BITS, window=2, profile=quick),
        frame(BITS, sensor=2, profile=quick),
    )
    for _ in range(2):  # Both workers serve the one sensor.
        held.begun.get(timeout=30)
    assert [each.window.sensor.id for each in held.scheduler.collect()] == [2]
    assert [each[:3] for each in held.drain()] == [
        (1, 0, "bayes"),
        (1, 1, "bayes"),
        (1, 2, "history"),
    ]


def test_a_noisy_sensor_falls_back_while_a_quiet_one_keeps_its_method_and_its_turn(start):
    held = start(workers=1, queue_windows=8)
    held.feed(frame(BITS))
    held.begun.get(timeout=30)
    held.feed(*(frame(BITS, window=each) for each in range(1, 30)), frame(BITS, sensor=2))
    held.permits.release(3)  # For the one in hand, the noisy sensor's next, and the quiet one's
    for _ in range(3):
        held.wakes.get(timeout=30)
    results = held.collect()
    assert (2, 0, "bayes", False) in results
    results += held.drain()
    noisy = [each[1:] for each in results if each[0] == 1]
    assert noisy == [
        (n, *(("history", True) if 1 <= n <= 21 else ("bayes", False))) for n in range(30)
    ]


def test_a_window_that_has_waited_too_long_falls_back(start):
    held = start(max_wait_s=5)
    held.feed(frame(BITS), age_s=6)
    assert held.drain() == [(1, 0, "history", True)]


def test_a_failing_decode_costs_one_window(start, monkeypatch):
    held = start()
    monkeypatch.setattr(SLOW.engine, "recover", lambda windows: 1 / 0)
    held.feed(frame(BITS))
    held.wakes.get(timeout=30)
    assert [each.status for each in held.scheduler.collect()] == ["lost"]
    assert held.scheduler.errors == 1


def test_an_overloaded_daemon_falls_back_and_sheds_nothing(daemon):
    rx = daemon(
        PAPER | {"method": "bayes", "basis": "dct"}, decoding={"workers": 2, "queue_windows": 16}
    )
    rx.send("--source", "vibration", "--sensors", 2, "--windows", 500, "--distinct", 20)
    results = rx.results(1000)
    assert set(column(results, "status", "method", "fallback")) == {
        ("ok", "bayes", False),
        ("ok", "history", True),
    }
    assert [
        window for sensor, window in column(results, "sensor", "window") if sensor == 2
    ] == list(range(500))
    assert rx.wait_for(lambda status: status["output_windows"] == 1000)[
        "output_fallback_windows"
    ] == sum(column(results, "fallback"))


def test_with_nothing_to_fall_back_on_it_holds_sensors_back_and_loses_nothing(daemon):
    rx = daemon(PAPER | {"sparsity": 200}, decoding={"workers": 1, "queue_windows": 2})
    rx.send("--windows", 500, "--distinct", 5)
    assert column(rx.results(500), "window", "status") == [(each, "ok") for each in range(500)]
