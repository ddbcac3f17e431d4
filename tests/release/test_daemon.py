"""Sensors, subscribers and archives of each release go on working. New keys and metrics pass."""

import contextlib
import csv
import json
import queue
import shutil
import sqlite3

import numpy as np
import paho.mqtt.client as mqtt
import pytest

from receiver.cli import main
from tests import tools
from tests.processes import RX, background, run
from tests.release import session
from tests.release.releases import OVERLOADED, REBOOTED, RELEASES, WINDOWS
from tests.release.session import assert_as_good, row_of
from tests.support import free_port

ESTIMATED = ("flip_rate", "sparsity", "predicted_error")  # A later release may judge better.
LATER_COLUMNS = ["rungs_used", "bits_faded", "series", "warnings"]
with_packets = pytest.mark.parametrize(
    "release", [each for each in RELEASES if each.has_packets], ids=str, indirect=True
)
LISTED = "boot window status archived_at capture_time method bits_received"
COLUMNS = {
    "windows": "id, archived_at, capture_time, sensor, boot, number, sequence, status, fallback, "
    "mean, norm, profile, bits, received",
    "profiles": "id, name, fingerprint",
    "matrices": "fingerprint, first_row, entries",
}


@pytest.fixture(scope="module", params=RELEASES, ids=str)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def rx(release, tmp_path_factory):
    """Today's daemon, on a copy of the release's archive, once it has had the release's frames."""
    folder = tmp_path_factory.mktemp("release")
    for name in ("archive.db", "arrays.npz"):
        shutil.copy(release.folder / name, folder)
    frames = map(bytes.fromhex, release.lines("sent.txt"))
    with session.daemon_in(release, folder, decoding={"max_wait_s": 600}) as daemon:
        daemon.archive = folder / "archive.db"
        daemon.published, daemon.outputs = session.observe(
            release, daemon.start(), frames, len(release.published)
        )
        yield daemon
        assert "Traceback" not in daemon.log, daemon.log


@pytest.fixture
def archive(release, tmp_path):
    """A copy, since even a reader leaves files beside it."""
    return shutil.copy(release.folder / "archive.db", tmp_path)


def query(path, sql):
    with contextlib.closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as connection:
        return connection.execute(sql).fetchall()


def assert_replays(release, archive, sensor, output):
    assert main(["replay", f"--archive={archive}", f"--sensor={sensor}", f"-o{output}"]) == 0
    rows = csv.DictReader(output.with_suffix(".npy.windows.csv").read_text().splitlines())
    released = [fields for fields in release.archived if fields["sensor"] == sensor]
    released.sort(key=row_of)
    for fields, row, samples in zip(released, rows, np.load(output), strict=True):
        assert list(row)[:14] == [*LISTED.split(), *ESTIMATED, *LATER_COLUMNS]
        assert row["series"] == str(fields.get("series", 0))
        for key in ("boot", "window", "status", "method", "bits_received"):
            assert row[key] == str(fields[key]), fields
        if fields["status"] in ("ok", "partial"):
            assert_as_good(samples, fields, release.arrays)
        else:
            assert np.isnan(samples).all()


def test_the_recording_has_every_kind_of_window(release):
    assert {(each["method"], each["status"]) for each in release.published} == {
        (method, status)
        for method in ("history", "bayes")
        for status in ("ok", "partial", "lost", "no_signal")
    }
    assert {each["units"] for each in release.published} == {"sensor", "unit_norm"}
    assert {each["fallback"] for each in release.archived} == {False, True}
    if release.has_packets:
        assert {each["rungs_sent"] for each in release.archived} == {1, 3, 5}
        assert {each["series"] for each in release.archived} == {0, 1}


def test_the_releases_frames_give_the_releases_results(release, rx):
    results = {(each.fields["sensor"], each.fields["window"]): each for each in rx.published}
    for released in release.published:
        topic, fields, samples = results[released["sensor"], released["window"]]
        assert topic == b"signal/%d/" % released["sensor"]
        for key, value in released.items():
            if key in (
                *ESTIMATED,
                "rungs_used",
                "bits_faded",
                "sequence",
            ):  # The order of closing depends on timing.
                assert type(fields[key]) is type(value), (key, released)
            else:
                assert fields[key] == value, (key, released)
        if released["status"] in ("ok", "partial"):
            assert_as_good(samples, released, release.arrays)
        else:
            assert samples.size == 0


def test_no_key_metric_or_route_is_gone_or_has_another_type(release, rx):
    today = rx.outputs | {f"{line.rpartition(': ')[0]}: any" for line in rx.outputs}
    assert [line for line in release.lines("outputs.txt") if line not in today] == []


def test_replay_gives_every_archived_window(release, archive, tmp_path):
    for sensor in {fields["sensor"] for fields in release.archived}:
        assert_replays(release, archive, sensor, tmp_path / "x.npy")


@with_packets
def test_the_releases_packets_give_the_releases_results(release, tmp_path):
    sensors = release.encoded_sensors
    stream = b"".join(each for key in sensors for each in release.messages("packets.txt", key))
    (tmp_path / "raw").write_bytes(stream)
    released = {(each["sensor"], each["window"]): each for each in release.published}
    with session.daemon_in(release, tmp_path) as rx:
        rx.start()
        assert run(RX, "relay", "--config", rx.config, "--from", tmp_path / "raw").returncode == 0
        for _, fields, samples in rx.results(2 * len(sensors)):
            expected = released.pop((fields["sensor"], fields["window"]))
            assert fields["boot"] == expected["boot"] % 2**24
            for key in ("status", "profile", "mean"):
                assert fields[key] == expected[key], (key, expected)
            growth = expected["norm"] / fields["norm"]  # A packet's norm has fewer digits.
            assert growth == pytest.approx(1, abs=1e-4)
            rescaled = fields["mean"] + growth * (samples - fields["mean"])
            assert_as_good(rescaled, expected, release.arrays)


@with_packets
def test_a_reboot_that_keeps_its_boot_id_gives_a_second_series(release, tmp_path):
    with session.daemon_in(release, tmp_path) as rx:
        rx.start().push(release.messages("rebooted.txt", REBOOTED))
        results = rx.results(2 * WINDOWS)
    assert sorted(row_of(each.fields) for each in results) == list(range(2 * WINDOWS))
    for _, fields, samples in results:
        assert_as_good(samples, fields, release.arrays)


def test_a_daemon_appends_to_the_archive(release, rx, archive, tmp_path):
    status = rx.wait_for(lambda status: status["archive_written_windows"] >= len(release.published))
    assert (status["alarms"], status["archive_errors"]) == ([], 0)
    for table, columns in COLUMNS.items():  # Other programs may read these.
        sql = f"SELECT {columns} FROM {table}"
        assert set(query(archive, sql)) <= set(query(rx.archive, sql))
    sql = "SELECT sensor, boot, number, status, mean, norm, bits, received FROM windows"
    old = query(archive, f"{sql} WHERE sensor < {OVERLOADED} ORDER BY sensor, number")
    appended = f"id > {len(release.archived)} AND sensor < {OVERLOADED}"
    new = f"{sql} WHERE {appended} ORDER BY sensor, number"
    assert query(rx.archive, new) == old
    assert_replays(release, rx.archive, OVERLOADED, tmp_path / "x.npy")


def test_a_profiles_defaults(rx, archive):
    """The archive shows them, since it keeps every setting of a profile."""
    sql = "SELECT name, settings FROM profiles ORDER BY id"
    newest = dict(query(rx.archive, sql))
    for name, settings in query(archive, sql):
        assert json.loads(settings).items() <= json.loads(newest[name]).items()


@pytest.mark.needs("mosquitto")
def test_the_mqtt_topics(release, rx, tmp_path):
    mosquitto = tools.find("mosquitto")
    port = free_port()
    (tmp_path / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    messages = queue.SimpleQueue()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
    client.on_message = lambda _, __, message: messages.put(message)
    client.on_subscribe = lambda *_: messages.put(None)
    retained = {"state": True, "status": True, "sensors/0": False, "signal/100": False}
    seen = {}

    def wait_for(topic):
        for _ in range(100):  # Health goes on coming, so a timeout alone would never end this.
            if (message := messages.get(timeout=60)).topic == f"onebit/hall/{topic}":
                return message
        pytest.fail(f"nothing came on {topic}")

    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(background(mosquitto, "-c", tmp_path / "broker.conf"))
        assert any("running" in line for line in broker.stderr)
        client.connect("127.0.0.1", port)
        client.subscribe("#", options=mqtt.SubscribeOptions(qos=1, retainAsPublished=True))
        client.loop_start()
        stack.callback(client.loop_stop)
        stack.callback(client.disconnect)
        assert messages.get(timeout=60) is None
        flags = ["--config", rx.config, "--broker", f"mqtt://127.0.0.1:{port}", "--gateway", "hall"]
        stack.enter_context(background(RX, "bridge", *flags))
        for topic in retained:
            if topic == "signal/100":
                rx.send("--sensor", 100, "--windows", 1)
            seen[topic] = wait_for(topic)

    assert {topic: each.retain for topic, each in seen.items()} == retained
    assert {each.qos for each in seen.values()} == {1}
    assert seen["state"].payload in (b"online", b"no_receiver")
    assert {"backlog_results", "dropped_results"} <= set(
        json.loads(seen["status"].payload)["bridge"]
    )
    assert {*release.published[0], "samples"} <= set(json.loads(seen["signal/100"].payload))
