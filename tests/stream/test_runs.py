from hypothesis import given, settings
from hypothesis import strategies as st

from receiver.stream.identity import BOOT_SHIFT
from receiver.stream.key_ranges import KeyRanges
from receiver.stream.runs import Runs

KEYS = st.builds(
    lambda boot, number: boot << BOOT_SHIFT | number,
    st.integers(0, 2),
    st.integers(0, 40) | st.integers(2**32 - 3, 2**32 - 1),
)


@settings(max_examples=300)
@given(st.lists(KEYS | st.none(), min_size=1))
def test_it_remembers_as_a_set_does(steps):
    runs = Runs()
    seen = set()
    for key in steps:
        if key is not None:
            assert (runs.admit(key, 0, 1000) is None) == (key in seen)
            seen.add(key)
        elif seen:
            announced = [key for gap in runs.settle(0).small_gaps for key in gap]
            assert seen.isdisjoint(announced)
            seen.update(announced)
    assert runs.boots == len({key >> BOOT_SHIFT for key in seen})


def test_it_forgets_stray_runs_first_and_takes_them_for_no_gap():
    runs = Runs()
    strays = range(1000, 900_000, 1000)
    for now, key in enumerate([0, 1, 10, 20, 21, *strays, 2]):
        assert runs.admit(key, now, 8)
    assert runs.admit(1, 1000, 8) is None
    assert runs.admit(1000, 1000, 8) is not None
    assert (10 in runs, 20 in runs) == (False, True)
    assert runs.settle(2000)[:2] == ([], [])  # Window 10 did come.


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 8))))
def test_key_ranges_are_a_set(steps):
    """A step adds so many keys, or with none, takes one."""
    ranges = KeyRanges()
    keys = set()
    for start, count in steps:
        if count:
            added = range(start, start + count)
            assert ranges.add(added, 1000) == len(set(added) - keys)
            keys.update(added)
        else:
            assert ranges.take(start, 1000) == (start in keys)
            keys.discard(start)
        assert {key for key in range(40) if key in ranges} == keys
        assert ranges.edges == sorted(set(ranges.edges))


def test_key_ranges_forget_the_farthest():
    ranges = KeyRanges()
    for start in (500, 0, 10, 20):
        ranges.add(range(start, start + 2), 3)
    assert ranges.edges == [0, 2, 10, 12, 20, 22]
    ranges.add(range(500, 502), 3)
    assert ranges.edges == [10, 12, 20, 22, 500, 502]
