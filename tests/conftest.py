import os
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import RX, Daemon

SHARED = Path(__file__).parents[2] / "shared"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Other people's recordings and exports, which the repository does not carry."""
    if not (SHARED / "recordings").is_dir():
        pytest.skip("the third-party data in ../shared is absent")
    return SHARED


@pytest.fixture
def daemon(tmp_path):
    """Call it with a profile and config sections to start a receiver."""
    started = []

    def start(*profile, **options):
        started.append(Daemon(tmp_path, *profile, **options))
        return started[-1].start()

    yield start
    for each in started:
        each.close()
        assert "Traceback" not in each.log, each.log


def pytest_configure(config):
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not hasattr(config, "workerinput"):  # Once, with its progress shown, before any test waits
        subprocess.run([RX, "compile"], check=True)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("ONEBIT_FORBID_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nONEBIT_FORBID_SKIPS is set, so a skipped test is a failure")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
