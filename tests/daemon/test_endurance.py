from tests import endurance


def test_a_short_soak_balances_and_does_not_grow(tmp_path):
    assert endurance.soak(tmp_path, 200, 400)["statuses"]["partial"] > 0


def test_kills_lose_no_published_window(tmp_path):
    assert endurance.kill_repeatedly(tmp_path, 3, sensors=2) >= 900


def test_floods_leave_memory_bounded(tmp_path):
    assert endurance.flood(tmp_path, 6)[1] < 400
