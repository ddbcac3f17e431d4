"""A stream that begins with what an earlier one knew."""

import numpy as np
import pytest

from receiver.stream.identity import Stamp, key_of
from receiver.stream.ledger import Run
from receiver.stream.sensor import SavedSensor, SavedWindow
from tests.frames import fingerprint, frame, measured
from tests.stream.rig import Rig, column, loaded
from tests.support import SMALL

_, BITS = measured()
OTHER = SMALL | {"matrix_seed": 9}


def packed(bits):
    return np.packbits(bits, bitorder="little").tobytes()


def saved(sensor=1, last_rows=1000):
    """It had sent windows 0 to 4 of boot 7, and so many rows of the last."""
    came = np.arange(1000) < last_rows
    rows = (None, None) if came.all() else (packed(BITS & came), packed(came))
    run = Run(key_of(0, 7, 0), key_of(0, 7, 5), 0, 0, frames=5)
    return SavedSensor(
        sensor, fingerprint(), 0, [run], [SavedWindow(7, 4, fingerprint(), Stamp(), *rows)]
    )


@pytest.mark.parametrize(("profile", "bits"), [(SMALL, 1000), (OTHER, 500)], ids=["own", "other"])
def test_a_window_that_was_cut_goes_on_only_under_its_own_matrix(profile, bits):
    rig = Rig(loaded(), loaded(**OTHER))
    rig.assembler.restore([saved(last_rows=500)], rig.now)
    results = rig.feed([frame(BITS[500:], 500, window=4, profile=profile)]) + rig.finish()
    assert column(results, "bits_received", "supersedes") == [(bits, profile is SMALL)]


def test_a_window_that_was_announced_as_lost_is_superseded():
    rig = Rig()
    rig.assembler.restore([saved(last_rows=0)], rig.now)
    assert column(rig.feed([frame(BITS, window=4)]), "status", "supersedes") == [("ok", True)]


def test_the_first_sensors_win_if_the_table_cannot_hold_all():
    rig = Rig(sensors=2)
    rig.assembler.restore([saved(sensor) for sensor in (3, 1, 2)], rig.now)
    assert list(rig.assembler.sensors) == [3, 1]


def test_a_sensor_whose_profile_is_gone_is_still_expected():
    rig = Rig(loaded(**OTHER))
    rig.assembler.restore([saved()], rig.now)
    health = rig.assembler.sensors[1].health(100, silence_s=60)
    assert (health["profile"], health["silent"]) == ("", True)
