import queue
import threading
import time

import pytest

from receiver.config.schema import Decoding
from receiver.daemon.scheduler import Scheduler
from tests.frames import frame, measured, parsed
from tests.gate import Gate
from tests.stream.rig import Rig, column, loaded
from tests.support import SMALL

_, BITS = measured()
SLOW = loaded(method="bayes")
QUICK = loaded(matrix_seed=9)


@pytest.fixture
def start(monkeypatch):
    """A scheduler whose `bayes` decodes each wait for a permit."""
    made = []
    permits = threading.Semaphore(0)
    begun = queue.SimpleQueue()
    real = SLOW.engine.recover

    def held(windows):
        begun.put(None)
        assert permits.acquire(timeout=30)
        return real(windows)

    class Held:
        def __init__(self, **settings):
            self.wakes = queue.SimpleQueue()
            self.rig = Rig(SLOW, QUICK)
            self.permits = permits
            self.begun = begun
            patient = {"max_wait_s": 600}  # So that only a test's own `age_s` makes one late
            self.counters = self.rig.assembler.counters
            self.scheduler = Scheduler(
                Decoding(**patient | settings), self.counters, lambda: self.wakes.put(None)
            )
            made.append(self.scheduler)

        def feed(self, *frames, age_s=0):
            for each in frames:
                for closed in self.rig.assembler.ingest(parsed([each]), 0):
                    closed.windows[0].closed_at = time.monotonic() - age_s
                    self.scheduler.submit(closed)

        def collect(self):
            results = [each.result for each in self.scheduler.collect()]
            return [(each.sensor, each.window, each.method, each.fallback) for each in results]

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
    held = start(workers=2)
    quick = SMALL | {"matrix_seed": 9}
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
    assert [each.result.status for each in held.scheduler.collect()] == ["lost"]
    assert held.counters.decode_errors.count == 1


def test_an_overloaded_daemon_falls_back_and_sheds_nothing(daemon):
    gate = Gate("bayes")
    decoding = {"workers": 2, "queue_windows": 16, "max_wait_s": 600}
    rx = daemon(SMALL | {"method": "bayes"}, gate=gate, decoding=decoding)
    with gate.shut():
        rx.push(frame(BITS, sensor=sensor) for sensor in (1, 2))
        for _ in range(2):  # No later result can pass these.
            gate.wait_for_a_decode()
        rx.push(frame(BITS, sensor=sensor, window=n) for n in range(1, 100) for sensor in (1, 2))
        rx.wait_for(lambda status: status["queue_depth"] >= 32)  # More than may wait for a worker
    results = rx.results(200)
    assert set(column(results, "status", "method", "fallback")) == {
        ("ok", "bayes", False),
        ("ok", "history", True),
    }
    for sensor in (1, 2):
        own = [each for each in results if each.fields["sensor"] == sensor]
        assert column(own, "window") == list(range(100))
    status = rx.wait_for(lambda status: status["output_windows"] == 200)
    assert status["output_fallback_windows"] == sum(column(results, "fallback"))


def test_with_nothing_to_fall_back_on_it_holds_sensors_back_and_loses_nothing(daemon):
    gate = Gate("history")
    profile = SMALL | {"sparsity": "auto"}  # With no fixed K, a worker decodes it.
    rx = daemon(profile, gate=gate, decoding={"workers": 1, "queue_windows": 2})
    with gate.shut():
        rx.push(frame(BITS, window=each) for each in range(4))
        (alarm,) = rx.wait_for(lambda status: status["alarms"])["alarms"]
        assert "held back" in alarm

        rx.send("--sensor", 2, "--windows", 50, "--frame-bits", 1000)
        rx.wait_for(lambda status: status["input_disconnections"])  # So it has all 50 frames.
        status = rx.wait_for(lambda status: True)
        assert (status["input_frames"], status["queue_depth"], status["waiting_frames"]) == (
            4,
            4,
            50,
        )
        assert (status["alarms"], rx.results_so_far()) == ([alarm], [])

    results = sorted(rx.results(54), key=lambda each: each.fields["sensor"])
    assert column(results, "window", "status", "fallback") == [
        (each, "ok", False) for each in (*range(4), *range(50))
    ]
    status = rx.wait_for(lambda status: status["output_windows"] == 54)
    assert (status["input_used_frames"], status["alarms"]) == (54, [])
