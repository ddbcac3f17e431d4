import gc
import os
import subprocess

import pytest
from hypothesis import HealthCheck, settings

from tests import tools
from tests.hardware import Network
from tests.mosquitto import Mosquitto
from tests.processes import RX
from tests.support import SEED, Daemon

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)  # The tests make many small objects, and few cycles.
# Where CI is set, Hypothesis would derandomize by default, and so ignore the seed.
settings.register_profile(
    "seeded",
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    derandomize=False,
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Other people's recordings and exports, which the repository does not carry."""
    return tools.SHARED


@pytest.fixture
def network():
    with Network() as made:
        yield made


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


@pytest.fixture
def broker(tmp_path):
    """Call it, with any lines for a second listener, to start a Mosquitto."""
    made = []

    def start(*listener):
        made.append(Mosquitto(tmp_path, *listener))
        return made[-1]

    yield start
    for each in made:
        each.close()


def pytest_addoption(parser):
    parser.addoption("--require-tools", action="store_true", help="a missing tool is a failure")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    config.option.hypothesis_seed = config.option.hypothesis_seed or str(SEED)
    if not hasattr(config, "workerinput"):  # Once, with its progress shown, before any test waits
        subprocess.run([RX, "compile"], check=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        for name, tool in tools.TOOLS.items():
            if tool.fixture in item.fixturenames:
                item.add_marker(pytest.mark.needs(name))


def pytest_collection_finish():
    gc.freeze()  # Or each full collection would crawl through Numba and every test again.


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    for name in [name for mark in item.iter_markers("needs") for name in mark.args]:
        if not tools.find(name):
            tool = tools.TOOLS[name]
            # No package brings the recordings, so even CI may be without them.
            is_required = item.config.option.require_tools and tool.packages
            (pytest.fail if is_required else pytest.skip)(f"it needs {tool.title}")
