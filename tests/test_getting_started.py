"""The commands of docs/getting-started.md work, in their order, as a reader would type them."""

import contextlib
import re
import shlex
from pathlib import Path

import numpy as np
import soundfile
import yaml

from receiver import Encoder, Hadamard
from receiver.clients.connection import Target
from receiver.clients.subscription import Subscription
from receiver.protocol.messages import ResultMessage
from tests import tools
from tests.processes import RX, SIM, START_S, background, run
from tests.support import ROOT, fetch, free_endpoint, free_port
from transmitter_sim.sources import Vibration

PAGE = (ROOT / "docs" / "getting-started.md").read_text()
PROGRAMS = {"onebit-rx": RX, "onebit-sim": SIM}
RATE_HZ = 12000
MACHINE = Vibration(1000, np.random.default_rng(0)).windows(np.arange(3))  # In g


def commands_in(text):
    blocks = re.findall(r"(?s)```sh\n(.*?)```", text)
    return [shlex.split(line, comments=True) for block in blocks for line in block.splitlines()]


class Reader:
    """Follows the page in a folder. Each method is a command, with what the page says it does.

    Only the ports differ, so that tests can run side by side, and a file stands in for the board.
    """

    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "pump" / "config.yaml"
        self.terminals = contextlib.ExitStack()
        self.receiver = None
        self.installed_units = []

    def type(self, words):
        is_ours = words[0] in PROGRAMS
        name = words[1] if is_ours or words[0] == "sudo" else words[0]
        getattr(self, name)([PROGRAMS[words[0]], *words[1:]] if is_ours else words)

    def finish(self, words):
        return run(*words, cwd=self.folder, check=True)

    def leave_running(self, words):
        return self.terminals.enter_context(background(*words, cwd=self.folder))

    def take(self, count):
        results = []
        while len(results) < count:
            message = self.subscription.first(60)
            if isinstance(message, ResultMessage):
                results.append(message)
            else:
                assert not message.fields["alarms"]
        return results

    def init(self, words):
        printed = re.findall(r"(?m)^    (?:\S*/)?(onebit-.*)", self.finish(words).stdout)
        on_the_page = [sorted(each) for each in commands_in(PAGE)]
        assert [sorted(shlex.split(each)) in on_the_page for each in printed] == [True, True]
        binds = {name: {"bind": free_endpoint()} for name in ("ingest", "publish")}
        self.config.write_text(self.config.read_text() + yaml.safe_dump(binds))
        self.publish = Target(binds["publish"]["bind"])

    def run(self, words):
        self.run_command = words
        self.receiver = self.leave_running(words)
        assert any("ready" in line for line in self.receiver.stderr)
        self.subscription = self.terminals.enter_context(Subscription(self.publish, [b"signal/"]))
        assert self.subscription.next(START_S)

    def restart_receiver(self):
        self.receiver.terminate()
        assert self.receiver.wait(60) == 0
        self.run(self.run_command)

    def view(self, words):
        self.page = f"127.0.0.1:{free_port()}"
        viewer = self.leave_running([*words, "--bind", self.page])
        assert self.page in viewer.stdout.readline()

    def send(self, words):
        is_recording = "--input" in words
        done = self.finish(words if is_recording else [*words, "--windows", "3"])
        assert "warning" not in done.stderr
        results = self.take(3)
        assert {(each.result.unit, each.result.sample_rate_hz) for each in results} == {
            ("g", RATE_HZ)
        }
        if is_recording:
            assert_is_the_machine(results)
        else:
            self.simulated = np.concatenate([each.samples for each in results])
            assert "First sensor" in fetch(f"http://{self.page}/api/sensors/1")

    def replay(self, words):
        self.finish(words)
        samples, rate_hz = soundfile.read(self.folder / words[-1])
        assert rate_hz == RATE_HZ
        assert np.corrcoef(samples, self.simulated)[0, 1] > 0.99

    def sweep(self, words):
        np.savetxt(self.folder / "pump.csv", MACHINE.ravel())
        said = self.finish([*words, "--no-figures"]).stdout
        _, *command = shlex.split(re.search(r"onebit-rx init .*", said)[0])
        self.finish([RX, *command])
        printed = yaml.safe_load(said[said.index("profiles:") :])
        assert yaml.safe_load((self.folder / command[1] / "config.yaml").read_text()) == printed

    def header(self, words):
        scale = re.search(r"`(scale: [\d.]+)`", PAGE)[1]
        self.config.write_text(self.config.read_text().replace("scale: 1 ", f"{scale} "))
        self.finish(words)

    def check(self, words):
        assert self.finish(words).stderr == ""

    def make(self, words):
        if tools.find("cortex-m"):
            self.finish(words)
            assert (self.folder / re.search(r"Flash `(.*?)`", PAGE)[1]).is_file()

    def relay(self, words):
        self.restart_receiver()
        encoder = Encoder(1, matrix=Hadamard(4000, 1000, 1, "auto"))
        packets = [each for window in MACHINE for each in encoder.encode_packets(1000 * window)]
        (self.folder / "board").write_bytes(b"".join(packets))
        self.finish([word.replace("/dev/ttyUSB0", "board") for word in words])
        assert_is_the_machine(self.take(3))

    def apt(self, words):
        assert set(words[3:]) <= {"make", *tools.TOOLS["cortex-m"].packages.split()}

    def cp(self, words):
        self.installed_units = list(self.folder.glob(words[2]))

    def systemctl(self, words):
        """No test may install a service, so each unit must run a command that has run here."""
        typed = commands_in(PAGE)
        for name in words[4:]:
            template, at, instance = name.partition("@")
            [unit] = [each for each in self.installed_units if each.stem == template + at]
            text = unit.read_text().replace("%i", instance)
            settings = dict(re.findall(r"(?m)^(\w+)=(.*)", text))
            command = settings["ExecStart"].replace(f"{self.folder}/", "")
            if instance:
                flags = re.search(r"(?m)^\w+=(.*)", Path(settings["EnvironmentFile"]).read_text())
                command = command.replace("$RELAY_FLAGS", flags[1])
            assert shlex.split(command)[1:] in typed

    def status(self, words):
        self.finish(words)


def assert_is_the_machine(results):
    errors = np.array([each.samples for each in results]) - MACHINE
    assert np.linalg.norm(errors) < 0.1 * np.linalg.norm(MACHINE)


def test_the_commands_after_the_install_work_in_their_order(tmp_path):
    """`.ci/run` installs a wheel, which takes too long for the suite."""
    commands = commands_in(PAGE[PAGE.index("\n## 2") :])
    assert {"init", "run", "send", "relay", "status"} <= {words[1] for words in commands}
    reader = Reader(tmp_path)
    with reader.terminals:
        for words in commands:
            reader.type(words)


def test_the_readme_has_the_same_commands():
    ours = [each for each in commands_in((ROOT / "README.md").read_text()) if each[0] in PROGRAMS]
    assert ours == [each for each in commands_in(PAGE) if each in ours] != []
