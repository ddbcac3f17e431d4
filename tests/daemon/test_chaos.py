import pytest

from tests import chaos
from tests.support import SEED


@pytest.mark.slow
@pytest.mark.needs("networks", "mounts", "mosquitto")
def test_a_short_chaos_run_accounts_for_every_window(tmp_path):
    figures = chaos.run(tmp_path, seed=1 + SEED, faults=len(chaos.FAULTS), long_stall_s=10)
    assert min(figures["windows"], *figures["relayed, and at the broker"]) > 1000
