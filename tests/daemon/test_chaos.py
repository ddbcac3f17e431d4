import pytest

from tests import chaos
from tests.support import SEED


@pytest.mark.slow
@pytest.mark.needs("networks", "mounts")
def test_a_short_chaos_run_accounts_for_every_window(tmp_path):
    assert chaos.run(tmp_path, seed=1 + SEED, faults=len(chaos.FAULTS))["windows"] > 1000
