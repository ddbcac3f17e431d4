from tests import chaos


def test_a_short_chaos_run_accounts_for_every_window(tmp_path):
    assert chaos.run(tmp_path, seed=1, faults=len(chaos.FAULTS))["windows"] > 1000
