"""A scale through a real daemon and its clients, across a reload that corrects it."""

import json

import numpy as np
import pytest

from receiver.clients.connection import Target
from receiver.clients.resuming import resuming
from receiver.config.loader import load_config
from receiver.protocol.messages import ResultMessage
from tests.frames import frame, measured
from tests.processes import RX, run
from tests.support import fetch, free_port

_, BITS = measured()


def test_all_outputs_agree_before_and_after_a_reload(daemon, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    sensors = {1: {"unit": "g", "scale": 0.001}}
    rx = daemon(archive={"path": "a.db"}, metrics={"bind": address}, sensors=sensors)
    first_config = load_config(rx.config)
    with resuming(first_config, Target(rx.publish), tmp_path / "place"):
        pass  # That leaves a place from before the first window.
    rx.push([frame(BITS, scale=(500, 6000))])
    (before,) = rx.results(1)
    assert (before.fields["mean"], before.fields["rms"]) == (0.5, 0.6)

    assert rx.reload(sensors={1: {"unit": "mg", "scale": "-1/2"}}).returncode == 0
    status = json.loads(run(RX, "status", "--config", rx.config, "--json").stdout)
    (health,) = status["sensor_health"]
    assert (health["rms"], health["unit"]) == (pytest.approx(300), "mg")
    metrics = fetch(f"http://{address}/metrics")
    assert f'onebit_sensor_rms{{sensor="1"}} {health["rms"]}\n' in metrics
    assert 'unit="mg"' in metrics
    rx.push([frame(BITS, window=1, scale=(500, 6000))])
    (after,) = rx.results(1)
    np.testing.assert_allclose(after.samples, -500 * before.samples, rtol=3e-7)

    # This client read its config before the reload, as one that has been running did.
    with resuming(first_config, Target(rx.publish), tmp_path / "place") as subscription:
        subscription.wants_results = False
        assert subscription.next(60).topic == b"status/"
        subscription.wants_results = True
        while not isinstance(recalled := subscription.next(60), ResultMessage):
            pass
    assert (recalled.result.window, recalled.result.unit, recalled.result.rms) == (0, "mg", 300)
    np.testing.assert_array_equal(recalled.samples, after.samples)
