from hypothesis import given, settings
from hypothesis import strategies as st

from receiver.stream.ledger import BOOT_SHIFT, Ledger

KEYS = st.builds(
    lambda boot, number: boot << BOOT_SHIFT | number,
    st.integers(0, 2),
    st.integers(0, 40) | st.integers(2**32 - 3, 2**32 - 1),
)


@settings(max_examples=300)
@given(st.lists(KEYS | st.none(), min_size=1))
def test_it_remembers_as_a_set_does(steps):
    ledger = Ledger()
    seen = set()
    for key in steps:
        if key is not None:
            assert (ledger.admit(key, 0, 1000) is None) == (key in seen)
            seen.add(key)
        elif seen:
            announced = ledger.settle(0).announce
            assert seen.isdisjoint(announced)
            seen.update(announced)
    assert ledger.boots == len({key >> BOOT_SHIFT for key in seen})


def test_it_forgets_stray_runs_first_and_takes_them_for_no_gap():
    ledger = Ledger()
    for now, key in enumerate([0, 1, *range(1000, 900_000, 1000), 2]):
        assert ledger.admit(key, now, 8)
    assert ledger.admit(1, 1000, 8) is None
    assert ledger.admit(1000, 1000, 8) is not None
    assert ledger.settle(2000).missing == 0
