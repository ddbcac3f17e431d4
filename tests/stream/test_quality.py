"""The warning `poor`, its likely cause, and what it makes of a sensor's health."""

from itertools import pairwise

import numpy as np
import pytest

from receiver import Encoder
from receiver.stream.health import Expectation, Health
from tests.problems import generator
from tests.sensing.windows import lifelike
from tests.stream.rig import Rig, column, loaded
from tests.support import AUTO, SEED


def profile_with(**changes):
    return loaded(**AUTO | {"sparsity": None} | changes)


def spikes(length, seed):
    samples = np.zeros(length)
    samples[np.random.default_rng(seed).choice(length, 8)] = np.resize([1, -1], 8)
    return samples


class Link:
    def __init__(self, **changes):
        self.profile = profile_with(**changes)
        self.rig = Rig(self.profile)
        self._encoder = Encoder(1, matrix=self.profile.sensing)
        self._rng = generator(0)

    def send(self, kind, count, flip_rate=0.1, frames=8):
        results = []
        for _ in range(count):
            seed = self._rng.integers(2**32) + SEED
            samples = spikes(1000, seed) if kind == "spikes" else lifelike(1000, seed)[kind]
            sent = self._encoder.encode(samples)[:frames]
            results += self.rig.feed([self._flipped(each, flip_rate) for each in sent])
            results += self.rig.wait(0.1 if frames == 8 else 3)
        return results

    def _flipped(self, frame, flip_rate):
        payload = np.frombuffer(frame[48:], np.uint8)
        flips = np.packbits(self._rng.random(8 * payload.size) < flip_rate)
        return frame[:48] + (payload ^ flips).tobytes()


CAUSES = {
    "too many folds": ({"folds": 3}, "resonance", {}),
    "more flips than designed for": ({"least_snr_db": 20}, "harmonics", {"flip_rate": 0.22}),
    "the wrong basis; try dct": (
        {"folds": 0, "method": "history", "basis": "identity", "sparsity": 10}, "tone", {},
    ),
    "or identity for spikes": ({"folds": 0, "least_snr_db": 25}, "spikes", {}),
    "a signal like noise": ({"least_snr_db": 10}, "white", {}),
    "reads only the sign rows": ({"method": "history", "least_snr_db": 20}, "tone", {}),
    "lost or faded": ({"least_snr_db": 70}, "tone", {"frames": 3}),
}  # fmt: skip


@pytest.mark.parametrize("words", CAUSES)
def test_a_sensor_that_stays_poor_is_in_trouble_with_the_likely_cause(words):
    changes, kind, how = CAUSES[words]
    link = Link(**changes)
    link.send(kind, 12, **how)
    report = link.rig.report()
    assert report["state"] == "poor"
    assert words in report["alarm"]


@pytest.mark.parametrize("kind", ["resonance", "white", "spikes", "clipped"])
def test_the_recommended_profile_is_not_poor_on_its_design_link(kind):
    link = Link()
    results = link.send(kind, 10)
    assert sum(map(bool, column(results, "warnings"))) <= 1
    assert link.rig.report()["state"] == "ok"


def test_the_warning_follows_the_predicted_snr():
    link = Link(least_snr_db=20)
    results = link.send("tone", 3, 0) + link.send("white", 3)
    assert column(results, "warnings", "cause") == [([], None)] * 3 + [(["poor"], "noise")] * 3
    assert [error > 0.1 for error in column(results, "predicted_error")] == [False] * 3 + [True] * 3
    assert set(column(results, "status")) == {"ok"}


def test_a_few_poor_windows_are_no_trouble_but_every_other_one_is():
    link = Link(least_snr_db=20)

    def state_after(kind, count):
        link.send(kind, count, 0)
        return link.rig.report()["state"]

    state_after("tone", 1)
    for _ in range(3):
        assert (state_after("white", 4), state_after("tone", 4)) == ("ok", "ok")
    states = [state_after(kind, 1) for kind in ("white", "tone") * 6]
    assert states == ["ok"] * 8 + ["poor"] * 4
    assert (state_after("tone", 4), state_after("tone", 1)) == ("poor", "ok")  # After a relapse
    assert state_after("white", 20) == "poor"
    assert (state_after("tone", 3), state_after("tone", 1)) == ("poor", "ok")
    assert state_after("white", 20) == "poor"
    assert (state_after("tone", 1), state_after("white", 2)) == ("poor", "poor")
    assert (state_after("tone", 5), state_after("tone", 1)) == ("poor", "ok")


def test_a_sensor_that_is_poor_half_of_the_time_stays_in_trouble():
    link = Link(least_snr_db=20)
    link.send("tone", 1, 0)
    link.send("white", 1, 0)
    good, poor = (each.result for each in link.rig.take_decoded())
    health = Health(heard_at=0)
    states = []
    for is_poor in generator(0).random(2000) < 0.5:
        health.note_result(poor if is_poor else good, 0)
        states.append(health.assess(0, Expectation(True, 60, 60)).state)
    assert sum(before != after for before, after in pairwise(states)) < 20
    assert states[-1000:].count("poor") > 950


def test_rows_that_a_restart_reads_do_not_count_as_good_windows():
    link = Link(least_snr_db=20)
    link.send("white", 5, 0)
    for _ in range(10):
        link.rig.assembler.sensors[1].health.note_window(None, False, link.rig.now)
    assert link.rig.report()["state"] == "poor"


def test_a_slow_sensor_is_poor_after_two_windows():
    link = Link(least_snr_db=20)
    link.send("tone", 1, 0)
    for state in ("ok", "poor"):
        link.send("white", 1)
        link.rig.wait(30)
        assert link.rig.report()["state"] == state


def test_poor_windows_do_not_count_towards_another_trouble():
    link = Link(least_snr_db=20)
    link.send("tone", 1, 0)
    link.send("white", 3)
    assert column(link.send("white", 1, flip_rate=0.5), "status") == ["no_signal"]
    assert link.rig.report()["state"] == "ok"
    link.send("white", 2)
    assert link.rig.report()["state"] == "poor"
