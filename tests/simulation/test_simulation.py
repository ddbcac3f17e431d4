"""The short form of the simulation, and proof that it can fail."""

import inspect
import sys
import textwrap
from pkgutil import resolve_name

import pytest

from tests.simulation.lives import violation_in
from tests.support import SEED

LIVES = 400
# The function in which each is planted, the text that it replaces there, and its own
PLANTED = {
    "a snapshot keeps open windows": (
        "receiver.stream.ledger:Ledger.snapshot", "without(unpublished)", "without([])",
    ),
    "a restart forgets the series": (
        "receiver.stream.ledger:Ledger.restore", "= snapshot.series_counts", "= {}",
    ),
    "a window is published again with no more bits": (
        "receiver.stream.ledger:Ledger.close", "bit_count <= window", "bit_count < window",
    ),
    "a lone frame begins a series": (
        "receiver.stream.admission:_is_sustained", "return not window.is_one_frame", "return True",
    ),
    "the time overrules mean and norm": (
        "receiver.stream.likeness:compare",
        "if scales_differ(mark, group)",
        "if scales_differ(mark, group) or abs(mark.capture_time - group.capture_time) > 0",
    ),
    "a ledger is saved before its windows are": (
        "receiver.archive.checkpoints:Checkpointer._published_ledgers", "< count", "< 0",
    ),
    "health is saved only at a stop": (
        "receiver.archive.checkpoints:Checkpointer.review",
        "sign != self._signs.get(each)", "False",
    ),
    "a restart skips the rows after the snapshot": (
        "receiver.archive.restart_state:_Restorer._recall_rows", "min(series, default=0) - 1",
        "min(series, default=0)",
    ),
    "replay takes windows outside its range for gaps": (
        "receiver.archive.timeline:_positions_in_series", 'listing["number"]', "list(rows)",
    ),
    "a sender repeats too little": (
        "receiver.clients.send_queue:SendQueue.send", "- KEEP_S", "- 0.01",
    ),
    "a subscriber resumes one place too far": (
        "receiver.clients.follower:Follower._read_on", "max(place.place,", "max(place.place + 1,",
    ),
    "a good window does not end an alarm": (
        "receiver.stream.health:Health.note_window", "if self.streaks else", "if fault else",
    ),
}  # fmt: skip


@pytest.mark.parametrize("quarter", range(4))
def test_no_life_violates_the_model(quarter):
    seeds = range(SEED * LIVES, (SEED + 1) * LIVES)[quarter::4]
    assert list(filter(None, map(violation_in, seeds))) == []


@pytest.mark.slow
@pytest.mark.parametrize("fault", PLANTED)
def test_the_short_form_finds_a_planted_fault(fault, monkeypatch):
    name, right, wrong = PLANTED[fault]
    function = resolve_name(name)
    source = textwrap.dedent(inspect.getsource(function))
    assert source.count(right) == 1
    defined = {}
    exec(source.replace(right, wrong), vars(sys.modules[function.__module__]).copy(), defined)
    monkeypatch.setattr(function, "__code__", defined[function.__name__].__code__)
    assert any(map(violation_in, range(LIVES)))
