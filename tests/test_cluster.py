"""`replay` and `sweep` on a two-worker Dask cluster."""

import contextlib
import csv
import os
import signal
from importlib import import_module
from shlex import split

import numpy as np
import pytest

from receiver import parallel
from receiver.errors import InputError
from tests.gate import Gate, install
from tests.processes import RX, SIM, background, run
from tests.support import SMALL, free_endpoint


@pytest.fixture(scope="module")
def distributed():
    return import_module("distributed")  # Only where these tests run, since it is slow to import


@pytest.fixture(scope="module")
def cluster(distributed):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        distributed.Client(local) as client,
    ):
        yield client


def run_and_kill_a_worker(client, *command, **options):
    """Kills a worker in the middle of one of the command's `bayes` decodes."""
    gate = Gate("bayes")
    client.run(install, gate.address, gate.method)
    workers = client.run(os.getpid).values()
    with contextlib.ExitStack() as stack:
        with gate.shut():
            address = client.scheduler.address
            process = stack.enter_context(background(*command, "--scheduler", address, **options))
            victim = gate.wait_for_a_decode()
            assert victim in workers
            os.kill(victim, signal.SIGKILL)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == 0
    client.wait_for_workers(2)


@pytest.mark.slow
def test_replay_gives_the_serial_results(cluster, daemon, tmp_path):
    rx = daemon(SMALL, archive={"path": "a.db"})
    rx.send("--windows", 500, "--flip-rate", 0.1, "--loss-rate", 0.01)
    rx.results(500)
    replay = [RX, "replay", "--config", rx.config, "--method", "bayes", "-o"]
    assert run(*replay, tmp_path / "serial.npy").returncode == 0
    assert (
        run(*replay, tmp_path / "spread.npy", "--scheduler", cluster.scheduler.address).returncode
        == 0
    )
    run_and_kill_a_worker(cluster, *replay, tmp_path / "survived.npy")
    for name in ("spread.npy", "survived.npy"):
        np.testing.assert_array_equal(np.load(tmp_path / name), np.load(tmp_path / "serial.npy"))


@pytest.mark.slow
def test_sweep_gives_the_serial_results(cluster, tmp_path):
    flags = split("--trials 4 --experiments flip_rate --methods history bayes --no-figures")
    sweep = [SIM, "sweep", *flags, "-o"]
    fewer_points = {"transmitter_sim.sweep.paper._FLIP_RATES": (0, 0.1, 0.3)}
    assert run(*sweep, tmp_path / "serial", constants=fewer_points).returncode == 0
    run_and_kill_a_worker(cluster, *sweep, tmp_path / "survived", constants=fewer_points)
    serial, survived = (
        [
            row | {"seconds": None}
            for row in csv.DictReader((tmp_path / name / "paper.csv").read_text().splitlines())
        ]
        for name in ("serial", "survived")
    )
    assert len(serial) == 6
    assert survived == serial


def test_an_absent_scheduler_is_named(tmp_path):
    env = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}
    flags = ["--no-figures", "-o", tmp_path, "--scheduler", free_endpoint()]
    done = run(SIM, "sweep", *flags, env=env)
    assert (done.returncode, "no Dask scheduler answered" in done.stderr) == (1, True)


def test_a_cluster_that_loses_its_last_worker_is_an_error(distributed, monkeypatch):
    monkeypatch.setattr(parallel, "_LOST_WORKERS_S", 2)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **options) as local:

        def tasks():
            local.scale(0)
            local.sync(local._correct_state)
            yield 1

        with pytest.raises(InputError, match="no worker"):
            list(parallel.ordered_map(max, 0, tasks(), local.scheduler_address))
