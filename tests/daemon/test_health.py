"""Metrics, `status`, `watch` and the log."""

import json
import logging

import pytest
from prometheus_client.parser import text_string_to_metric_families

from receiver.logs import RateLimit
from tests.frames import frame, measured
from tests.processes import RX, background, run
from tests.support import fetch, free_endpoint, free_port

_, BITS = measured()


@pytest.fixture
def scraped(daemon):
    address = f"127.0.0.1:{free_port()}"
    rx = daemon(metrics={"bind": address})
    rx.push([frame(BITS, sensor=4, window=each) for each in (0, 1, 900, 901)] + [b"junk"])
    rx.wait_for(lambda status: status["input_gap_windows"])
    return fetch(f"http://{address}/metrics")


def test_metrics(scraped):
    samples = [
        each for family in text_string_to_metric_families(scraped) for each in family.samples
    ]
    values = {
        (each.name.removeprefix("onebit_"), *each.labels.values()): each.value for each in samples
    }
    assert (
        values["input_frames_total", "used"] == values["decode_latency_seconds_bucket", "+Inf"] == 4
    )
    assert values["input_frames_total", "malformed"] == 1
    assert values["sensor_gap_windows_total", "4"] == 898
    assert values["sensor_flip_ratio", "4"] == pytest.approx(0.05, abs=0.02)
    assert values["sensor_silence_seconds", "4"] > 1
    assert values[("queue_depth",)] == 0


@pytest.mark.needs("promtool")
def test_promtool_accepts_the_metrics(scraped):
    done = run("promtool", "check", "metrics", input=scraped)
    assert done.returncode == 0, done.stderr


def test_status_is_a_health_check(daemon):
    rx = daemon(limits={"silence_s": 0.5})
    assert run(RX, "status", "--config", rx.config).stdout.startswith("healthy")
    rx.push([frame(BITS, sensor=each) for each in range(60)] + [frame([1], version=3)])
    rx.wait_for(lambda status: status["silent_sensors"] == 60)
    done = run(RX, "status", "--config", rx.config)
    assert (done.returncode, done.stdout.splitlines()[0]) == (
        1,
        "UNHEALTHY: 60 of 60 sensors are silent",
    )
    assert "latest unknown_version frame" in done.stdout
    done = run(RX, "status", "--connect", rx.publish, "--json", "--ignore-silence")
    assert done.returncode == 0
    assert [each["sensor"] for each in json.loads(done.stdout)["sensor_health"]] == list(range(60))


def test_status_without_a_receiver():
    done = run(RX, "status", "--connect", free_endpoint(), "--timeout", 0.2)
    assert (done.returncode, "no receiver answered" in done.stderr) == (1, True)


def test_watch(daemon):
    rx = daemon()
    watch = [RX, "watch", "--config", rx.config]
    with (
        background(*watch, "--count", 2) as lines,
        background(*watch, "--samples", "--sensor", 2) as objects,
    ):
        assert all(each.stderr.readline().startswith("watching") for each in (lines, objects))
        rx.push([frame(BITS), frame(BITS[:9], sensor=3), frame(BITS, sensor=2)])
        assert lines.stdout.readline().startswith(
            "sensor 1  window 0  ok  1000/1000 bits  history  K 3"
        )
        assert lines.wait(30) == 0
        fields = json.loads(objects.stdout.readline())
        assert (fields["sensor"], len(fields["samples"])) == (2, 100)
        objects.terminate()
        assert objects.wait(30) == 0


def test_a_flood_makes_few_log_lines_in_journalds_form(daemon):
    rx = daemon(env={"JOURNAL_STREAM": "8:1"})
    for _ in range(2):
        before = rx.wait_for(lambda status: True)["input_frames"]
        rx.push([b"junk"] * 20_000)
        rx.wait_for(lambda status, goal=before + 20_000: status["input_frames"] == goal)
    assert [line[:3] for line in rx.log.splitlines()] == ["<6>", "<6>", "<4>"]


@pytest.mark.parametrize("later_s", [61, -3600])
def test_the_rate_limit_says_what_it_held_back_also_when_the_clock_steps(later_s):
    limit = RateLimit()
    records = [
        logging.makeLogRecord({"msg": "bad", "levelno": logging.WARNING, "created": 5000 + at})
        for at in [0] * 12 + [later_s]
    ]
    assert [each.msg for each in records if limit.filter(each)] == ["bad"] * 5 + [
        "bad (7 like it were not logged)"
    ]
