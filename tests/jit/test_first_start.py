"""Starting with a cache that is incomplete or damaged."""

import os
import pty
import shutil
import socket
import subprocess

import pytest

from tests.frames import frame, measured
from tests.processes import RX, run
from tests.stream.rig import column
from tests.support import ROOT, SMALL, write_config

_, BITS = measured()


class Install:
    """The package elsewhere, with a copy of its warm cache."""

    def __init__(self, folder, original=ROOT / "receiver"):
        self.package = shutil.copytree(original, folder / "site" / "receiver")
        self.env = {"PYTHONPATH": str(folder / "site"), "NUMBA_CACHE_DIR": ""}

    def compile(self, *flags):
        return run(RX, "compile", *flags, env=os.environ | self.env, fresh=True)

    def cached(self, *modules):
        return sorted(path for name in modules for path in self.package.rglob(f"{name}.*.nb?"))

    def forget(self, *modules):
        for path in self.cached(*modules):
            path.unlink()


@pytest.fixture(scope="module")
def warm_package(tmp_path_factory):
    if not os.environ.get("NUMBA_CACHE_DIR"):
        return ROOT / "receiver"
    install = Install(tmp_path_factory.mktemp("warm"))
    assert install.compile().returncode == 0
    return install.package


@pytest.fixture
def install(tmp_path, warm_package):
    return Install(tmp_path, warm_package)


def test_only_what_the_config_needs_is_compiled(install, tmp_path):
    install.forget("results", "chain", "shortcut")
    done = install.compile("--config", write_config(tmp_path)[0])
    assert done.returncode == 0
    assert done.stderr.endswith("compiling kernels: 1 of 1\n")
    assert install.cached("results")
    assert not install.cached("chain", "shortcut")
    assert install.compile("--config", write_config(tmp_path)[0]).stderr == ""


def test_systemd_sees_the_progress_and_nothing_compiles_once_ready(daemon, install, tmp_path):
    install.forget("results", "chain")
    name = f"@onebit-progress-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0"))
        manager.settimeout(30)
        rx = daemon(
            SMALL | {"method": "bayes"}, env=install.env | {"NOTIFY_SOCKET": name}, fresh=True
        )
        told = list(iter(lambda: manager.recv(999), b"READY=1"))
    progress = [each for each in told if each.startswith(b"STATUS=compiling")]
    assert progress == [b"STATUS=compiling kernels: %d of 2" % done for done in range(3)]
    assert any(each.startswith(b"EXTEND_TIMEOUT_USEC=") for each in told)

    install.forget("*")
    rx.send("--source", "vibration", "--windows", 3, "--loss-rate", 0.3)
    assert len(rx.results(3)) == 3
    assert not install.cached("*")


def test_a_terminal_gets_a_bar(install):
    install.forget("results")
    screen, terminal = pty.openpty()
    environment = os.environ | install.env | {"TQDM_NCOLS": "100", "TQDM_NROWS": "24"}
    subprocess.run([RX, "compile"], stderr=terminal, env=environment, check=True)
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen)
    os.close(terminal)
    assert "\rcompiling kernels" in shown
    assert "0 of 1" in shown
    assert "1 of 1" in shown


def test_it_starts_with_a_truncated_cache_and_mends_it(daemon, install):
    for module, suffix, share in (("parser", ".nbi", 0), ("results", ".nbc", 0.5)):
        for path in install.cached(module):
            if path.suffix == suffix:
                os.truncate(path, int(share * path.stat().st_size))
    rx = daemon(env=install.env, fresh=True)
    rx.push([frame(BITS)])
    assert column(rx.results(1), "status") == ["ok"]
    assert rx.log.count("damaged Numba cache") == 2
    assert (
        daemon(env=install.env, fresh=True).log.count("damaged Numba cache") == 2
    )  # The log is shared.


def test_a_zeroed_block_in_the_cache_is_noticed(daemon, install):
    for path in install.cached("parser", "pool"):
        if path.suffix == ".nbc":
            with path.open("r+b") as file:
                file.seek(4096)
                file.write(bytes(4096))
    rx = daemon(env=install.env, fresh=True)
    rx.push([frame(BITS)])
    assert column(rx.results(1), "status") == ["ok"]
    assert rx.log.count("damaged Numba cache") == 3
