"""Archives that are absent, damaged or odd, as replay reads them."""

import sqlite3
from contextlib import closing

import pytest

from receiver.archive.reader import Reader
from receiver.archive.timeline import MAX_FILLED_GAP, timeline
from receiver.errors import InputError
from tests.archive.rig import BITS, Gateway, stored_numbers
from tests.frames import frame
from tests.processes import RX, run


def archive_of(path, numbers):
    gateway = Gateway(path)
    gateway.feed([frame(BITS, window=each) for each in numbers])
    gateway.stop()
    return path


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE windows SET bits = 'text'", "row 1 is damaged"),
        ("UPDATE windows SET received = x'00'", "row 1 is damaged"),
        ("UPDATE windows SET bits = x'00'", "row 1 is damaged"),
        ("UPDATE profiles SET settings = '{'", "profile 1 is damaged"),
        ("DELETE FROM profiles", "profile 1 is damaged"),
        ("DROP TABLE windows", ".recover"),
        ("DELETE FROM windows", "holds no window"),
    ],
)
def test_damage_is_named(tmp_path, change, cause):
    path = archive_of(tmp_path / "a.db", [0])
    with closing(sqlite3.connect(path)) as other:
        other.executescript(change)
    done = run(RX, "replay", "--archive", path, "-o", tmp_path / "x.npy")
    assert (done.returncode, cause in done.stderr) == (1, True), done.stderr
    assert not (tmp_path / "x.npy").exists()


def test_an_absent_or_empty_file_is_named(tmp_path):
    with pytest.raises(InputError, match="no archive is there"):
        Reader(tmp_path / "a.db")
    (tmp_path / "a.db").touch()
    with pytest.raises(InputError, match="is empty"):
        Reader(tmp_path / "a.db")


def test_a_very_long_gap_gets_one_marker(tmp_path):
    far = MAX_FILLED_GAP + 2
    path = archive_of(tmp_path / "a.db", [0, far])
    assert stored_numbers(path) == [0, far]
    with closing(Reader(path)) as reader:
        listing = reader.listing()
        positions = timeline(reader, listing, listing["sensor"] == 1)
    assert [(each.number, bool(each.rows)) for each in positions] == [
        (0, True),
        (1, False),
        (far, True),
    ]
