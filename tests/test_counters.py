"""The table of counters gives the status, the log and the metrics alike."""

import logging
import re

import pytest

from receiver.counters import Counter, DaemonCounters, RelayCounters
from receiver.logs import RiseLog
from receiver.service.metrics import metrics_of
from tests.support import ROOT

each_table = pytest.mark.parametrize("table", [DaemonCounters, RelayCounters])


def raised(table):
    """With another count in each plain counter. Returns those, by name, too."""
    counters = table()
    plain = {name: each for name, each in vars(counters).items() if isinstance(each, Counter)}
    for count, counter in enumerate(plain.values(), 1):
        counter.count = count
        counter.example = "an example" if "%s" in counter.warning else ""
    return counters, plain


@each_table
def test_totals_and_metrics_agree_and_each_instance_counts_apart(table):
    counters, plain = raised(table)
    expected = {name: each.count for name, each in plain.items() if not each.is_only_logged}
    metrics = {each.name: each.samples[0].value for each in metrics_of("", counters, {})}
    assert expected.items() <= counters.totals().items()
    assert expected.items() <= metrics.items()
    assert not any(table().totals().values())


@each_table
def test_each_warning_is_logged_once_with_its_count(table, caplog):
    counters, plain = raised(table)
    log = RiseLog(logging.getLogger("test"))
    for now in (0, 1):
        counters.log_rises(log, now)
    counts = [int(re.match(r"\d+", each)[0]) for each in caplog.messages]
    assert counts == [each.count for each in plain.values() if each.warning]


@pytest.mark.parametrize(
    ("table", "page"), [(DaemonCounters, "operating.md"), (RelayCounters, "links.md")]
)
def test_every_counter_is_documented(table, page):
    text = (ROOT / "docs" / page).read_text()
    assert [name for name, _ in table().published() if f"`{name}`" not in text] == []
