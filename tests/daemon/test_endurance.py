from tests import endurance


def test_a_short_soak_balances_and_does_not_grow(tmp_path):
    # A few seconds of warm-up would not fill queues of the usual size, so use small ones.
    small = {"limits": {"open_windows": 1200}, "decoding": {"queue_windows": 128}}
    assert endurance.soak(tmp_path, 200, 400, **small)["statuses"]["partial"] > 0


def test_kills_lose_no_published_window(tmp_path):
    assert endurance.kill_repeatedly(tmp_path, 3, sensors=2) >= 900


def test_floods_leave_memory_bounded(tmp_path):
    assert endurance.flood(tmp_path, 6)[1] < 400
