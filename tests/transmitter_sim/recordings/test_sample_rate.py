"""Time columns: how they are spelt, and what they show."""

import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from receiver.errors import InputError
from transmitter_sim.recordings.axes import TimeAxis
from transmitter_sim.recordings.recording import read_recording
from transmitter_sim.recordings.sample_rate import judge

X = np.round(np.random.default_rng(0).normal(0, 2, 400), 3)
ROWS = np.arange(400)


@pytest.fixture
def read(tmp_path):
    def write_and_read(times, name="time_s", separator=",", encoding="utf-8"):
        quote = '"' if any(separator in str(each) for each in times) else ""
        lines = [f"{quote}{time}{quote}{separator}{x}" for time, x in zip(times, X, strict=True)]
        (tmp_path / "a.csv").write_text("\n".join([f"{name}{separator}x", *lines, ""]), encoding)
        return read_recording(tmp_path / "a.csv")

    return write_and_read


SPELLINGS = [
    "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S%z", "%Y/%m/%d %H:%M:%S",
    "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%-m/%-d/%y %-H:%M:%S", "%d.%m.%Y %H:%M:%S",
    "%d-%b-%Y %H:%M:%S", "%d %B %Y, %H:%M:%S", "%B %-d, %Y at %-I:%M:%S %p", "%a %b %e %H:%M:%S %Y",
    "%a, %d %b %Y %H:%M:%S GMT", "%Y%m%dT%H%M%S", "%Y%m%d %H:%M:%S", "%Y年%-m月%-d日 %H:%M:%S",
    "%H:%M:%S", "%I:%M:%S %p", "[%H:%M:%S]", "%b %d %H:%M:%S",
]  # fmt: skip


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("step_s", [2, 1800])
def test_any_spelling_gives_the_same_rate_across_midnight_and_a_months_end(read, spelling, step_s):
    first = datetime(2025, 1, 31, 23, 55, tzinfo=UTC)
    times = [(first + timedelta(seconds=step_s * row)).strftime(spelling) for row in range(400)]
    for separator, encoding in ((",", "utf-8"), (";", "utf-16"), ("\t", "utf-8-sig")):
        recording = read(times, "when", separator, encoding)
        assert (recording.samples.tolist(), recording.warnings) == (X.tolist(), [])
        assert recording.rate_hz == pytest.approx(1 / step_s)


def test_a_change_of_utc_offset_is_no_gap(read):
    first = datetime(2025, 3, 30, 0, 59, 58, tzinfo=UTC)
    moments = [first + timedelta(seconds=row / 100) for row in range(400)]
    local = [each.astimezone(timezone(timedelta(hours=1 + each.hour))) for each in moments]
    recording = read([each.isoformat() for each in local])
    assert (recording.rate_hz, recording.warnings) == (pytest.approx(100), [])


def test_times_that_cannot_be_read_are_named(read):
    recording = read([f"day 3 of 9 {row}h" for row in range(400)], "time")
    assert (recording.rate_hz, "cannot be read" in recording.warnings[0]) == (None, True)


def test_a_time_with_no_unit_says_how_to_give_one(read):
    recording = read(ROWS * 10, "time")
    assert (recording.rate_hz, "time_ms" in recording.notes[0]) == (None, True)


@pytest.mark.parametrize(
    ("name", "times", "rate_hz"),
    [
        ("micros", (2**32 - 70_000 + 500 * ROWS) % 2**32, 2000),
        ("t_ms", (65_000 + 250 * ROWS) % 2**16, 4),
        ("seconds", np.round((50 + ROWS / 10) % 60, 1), 10),
        ("t_ms", np.rint(ROWS * 1000 / 360).astype(int), 360),
        ("t_ms", ROWS * 1000 // 1200, 1200),
        ("t_ms", ROWS * 1000 // 3200, 3200),
        ("timestamp", 1_700_000_000 + (ROWS + 37) // 50, 50),
        ("timestamp", 1_700_000_000 * 10**9 + ROWS * 10**7, 100),
        ("time_s", np.round(ROWS / 100 + np.random.default_rng(0).uniform(0, 0.002, 400), 6), 100),
        ("Time", [f"{45800.5 + row / 864_000:.10f}" for row in range(400)], 10),
        ("date", 45800 + ROWS, 1 / 86400),
        ("Time", [f"{45800.5 + row / 100:.2f}" for row in range(400)], 100),
    ],
)
def test_wraps_rounding_and_a_little_jitter_are_no_fault(read, name, times, rate_hz):
    recording = read(times, name)
    assert (recording.rate_hz, recording.warnings) == (pytest.approx(rate_hz, rel=3e-3), [])


def changed(times, **cells):
    times = list(times)
    for row, cell in cells.items():
        times[int(row[1:])] = cell
    return times


EVEN = np.round(ROWS / 100, 2)


@pytest.mark.parametrize(
    ("times", "warning"),
    [
        (changed(EVEN, r0="NaN"), "line 2, .*no time"),
        (changed(EVEN, r0="about 0.0"), "line 2, .*no time"),
        (changed(EVEN, r50=""), "line 52, .*no time"),
        (changed(EVEN, r50=0), "line 52, .*out of place"),
        (changed(EVEN, r50=9999.5), "line 52, .*out of place"),
        (changed(EVEN, r399=0), "line 401, .*out of order"),
        (changed(EVEN, r50=0.51, r51=0.5), "line 53, .*out of order"),
        (np.round(EVEN + 0.01 * (ROWS >= 50), 2), "line 52, .*a gap of 0.02 s"),
        (np.round(EVEN + ROWS // 100 * 7, 2), "line 102 and 2 more, .*gaps"),
        (np.round(ROWS % 300 / 100 + 0.37, 2), "line 302, .*out of order"),
        (ROWS // 100 + 60 * (ROWS >= 300), "line 302, .*a gap of 61 s"),
        (np.round(EVEN + np.random.default_rng(0).uniform(0, 0.0099, 400), 6), "uneven.*mean step"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_named_with_its_line_and_leaves_the_rate_alone(read, times, warning):
    recording = read(times)
    assert recording.samples.tolist() == X.tolist()
    assert recording.rate_hz == pytest.approx(100, rel=3e-3)
    assert len(recording.warnings) == 1
    assert re.search(warning, recording.warnings[0])


def test_a_rate_that_drifts_or_changes_draws_a_warning(read):
    for steps in (np.linspace(0.01, 0.014, 400), np.repeat([0.01, 0.05], 200)):
        assert "uneven" in read(np.round(steps.cumsum(), 6)).warnings[0]


def test_a_gap_in_a_counter_draws_a_warning(read):
    assert "line 52" in read(ROWS + 3 * (ROWS >= 50), "sample").warnings[0]


@pytest.mark.parametrize(
    ("head", "row", "is_refused"),
    [
        ("t_s,sensor_id,v", "{shared},{source},{v}", True),
        ("t_s,what,v", "{own},pump{source},{v}", False),
        ("t_s,what,v", "{own},{label},{v}", False),
        ("node,v", "{source},{v}", False),
        ("t_s,v", "{shared},{v}", False),
    ],
)
def test_interleaved_sensors_are_noticed(tmp_path, head, row, is_refused):
    lines = [
        row.format(
            shared=at // 2 / 100,
            own=at / 200,
            source=at % 2,
            label="ab"[at % 2] * (1 + (at == 9)),
            v=X[at] + 30 * (at % 2),
        )
        for at in range(400)
    ]
    (tmp_path / "a.csv").write_text("\n".join([head, *lines, ""]))
    if is_refused:
        with pytest.raises(InputError, match=r"line 3: .*interleaved"):
            read_recording(tmp_path / "a.csv", "v")
    else:
        assert "interleaved" in read_recording(tmp_path / "a.csv", "v").warnings[0]


def test_a_counter_beside_shared_stamps_is_no_second_sensor(tmp_path):
    lines = [f"{1_700_000_000 + at // 50},{at % 16},{X[at]}\n" for at in range(400)]
    (tmp_path / "a.csv").write_text("".join(["timestamp,seq,v\n", *lines]))
    assert read_recording(tmp_path / "a.csv", "v").warnings == []


@settings(max_examples=300)
@given(st.lists(st.integers(-3, 9) | st.floats(-1e9, 1e9, width=32) | st.just(np.nan), max_size=30))
@pytest.mark.filterwarnings("error")
def test_any_times_give_a_positive_rate_or_none(times):
    rate = judge(TimeAxis(np.array(times, float), "t", 1.0), str).rate
    assert rate is None or 0 < rate.hz < np.inf


@pytest.mark.parametrize(("name", "rate_hz"), [("time_s", 100), ("time", 500)])
def test_times_overrule_a_stated_rate_only_if_their_unit_is_known(tmp_path, name, rate_hz):
    rows = [f"{at / 100},{np.sin(at):.4f}" for at in range(200)]
    (tmp_path / "a.csv").write_text("\n".join(["Sample rate: 500 Hz", f"{name},v", *rows]) + "\n")
    recording = read_recording(tmp_path / "a.csv")
    assert recording.rate_hz == pytest.approx(rate_hz)
    assert "the rates differ" in " ".join(recording.warnings)
