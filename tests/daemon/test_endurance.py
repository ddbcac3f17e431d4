import pytest

from tests import endurance
from tests.support import PAPER


@pytest.mark.slow
def test_a_short_soak_balances_and_does_not_grow(tmp_path):
    # A few seconds of warm-up would not fill queues and ledgers of the usual size, so use small
    # ones. The long soak has the usual.
    small = {"limits": {"open_windows": 1200}, "decoding": {"queue_windows": 128}}
    small["ingest"] = {"buffer_mib": 1}
    small["constants"] = {"receiver.stream.shares._STAMPS_IN_ALL": 4096}
    assert endurance.soak(tmp_path, 200, 200, **small)["statuses"]["partial"] > 0


def test_kills_lose_no_published_window(tmp_path):
    assert endurance.kill_repeatedly(tmp_path, 3, sensors=2) >= 900


@pytest.mark.slow
def test_floods_leave_memory_bounded(tmp_path):
    assert endurance.flood(tmp_path, 6)[1] < 400


@pytest.mark.slow
def test_the_memory_that_check_states_holds_with_5000_connections_and_through_reloads(tmp_path):
    figures = endurance.crowd(tmp_path, connections=5000, windows=2)
    assert figures["peak_mib"] <= figures["stated_mib"]


def test_reloads_free_the_old_matrices(daemon):
    rx = daemon(PAPER | {"method": "bayes"}, archive={"path": "a.db"}, fresh=True)
    sizes = []
    for seed in range(2, 8):  # Each leaves a sensor behind on the old matrix.
        rx.send("--sensor", seed, "--windows", 1)
        rx.results(1)
        assert not rx.reload(
            profiles={"default": PAPER | {"method": "bayes", "matrix_seed": seed}}
        ).returncode
        sizes.append(endurance.resident_mib(rx))
    assert sizes[-1] - sizes[1] < 25  # Each profile takes 20 MiB.


def test_more_connections_than_the_limit_are_an_alarm(daemon):
    rx = daemon(limits={"connections": 3})
    senders = [rx.push([]) for _ in range(3)]
    assert "4 connections" in rx.wait_for_alarm("limits.connections")
    senders[0].close()
    rx.wait_until_healthy()
