"""The systemd units, fitted to one folder, its config and the user who owns it.

The shipped units are for a system-wide install, where each service has a user of its own. Here a
few of their lines are replaced, so that a service uses the very config and archive that were tried
by hand. All their other restrictions stay.
"""

import math
import os
import pwd
import re
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path

from receiver.config.schema import Config
from receiver.daemon.memory_estimate import MemoryNeed
from receiver.deployment import TEMPLATES
from receiver.errors import InputError

UNITS = Path("systemd")  # From the config's folder
RECEIVER_UNIT = UNITS / "onebit-receiver.service"

_RELAY_UNIT = UNITS / "onebit-relay@.service"
_BRIDGE_UNIT = UNITS / "onebit-bridge.service"
_SHIPPED_CONFIG = "/etc/onebit-receiver/config.yaml"
_SHIPPED_FOLDER = "/etc/onebit-receiver"
_SHIPPED_SCRIPTS = "/opt/onebit-receiver/bin"
_MEMORY_MARGIN = 1.1  # The estimate's constants were measured on one kind of processor.
_MEMORY_STEP_MIB = 64
_TEMPORARY_FOLDERS = ("/tmp", "/var/tmp")
# One setting, with the comment that stands over it
_SETTING = re.compile(r"(?m)^(?:#.*\n)*(\w+=.*)\n")
_FLAG_FILES = {
    "relay-serial.env": (
        "# For onebit-relay@serial. `onebit-rx relay --help` lists the flags.\n"
        "RELAY_FLAGS=--from /dev/ttyUSB0 --baud 115200\n"
    ),
    "bridge.env": (
        "# For onebit-bridge. `onebit-rx bridge --help` lists the flags.\n"
        "BRIDGE_FLAGS=--broker 127.0.0.1\n"
    ),
}


def unit_files(config: Config, need: MemoryNeed) -> dict[Path, str]:
    """The text of each unit and of its flags, by its path from the config's folder."""
    config_path = config.origin.path.parent.resolve() / config.origin.path.name
    folder = config_path.parent
    shared = _shared_changes(folder, need)
    receiver: dict[str, list[str]] = {}
    relay = {"SupplementaryGroups=": ["SupplementaryGroups=dialout"], "InaccessiblePaths=": []}
    if config.archive:
        data = config.archive.path.parent.resolve()
        writable = f"ReadWritePaths={_quoted(f'-{data}')}"
        receiver["ProtectSystem="] = ["ProtectSystem=strict", writable]
        if not folder.is_relative_to(data):
            relay["InaccessiblePaths="] = [f"InaccessiblePaths={_quoted(f'-{data}')}"]
    changes: dict[Path, dict[str, list[str]]] = {
        RECEIVER_UNIT: receiver,
        _RELAY_UNIT: relay,
        _BRIDGE_UNIT: {"SupplementaryGroups=": []},
    }
    files = {UNITS / name: text for name, text in _FLAG_FILES.items()}
    for path, own in changes.items():
        text = _with_changes((TEMPLATES / path).read_text(), shared | own)
        files[path] = _with_paths(text, config_path)
    return files


def memory_limit_mib(unit: Path) -> int | None:
    """None unless it is stated as `unit_files` states it."""
    found = re.search(rb"(?m)^MemoryMax=(\d+)M\s*$", unit.read_bytes())
    return int(found[1]) if found else None


def scripts_folder() -> Path:
    """Where this installation's commands are, also after `pip install --user`."""
    usual = Path(sysconfig.get_path("scripts"))
    if (usual / "onebit-rx").exists():
        return usual
    return Path(sysconfig.get_path("scripts", sysconfig.get_preferred_scheme("user")))


def _shared_changes(folder: Path, need: MemoryNeed) -> dict[str, list[str]]:
    steps = math.ceil(_MEMORY_MARGIN * need.full_bytes / (_MEMORY_STEP_MIB << 20))
    changes = {
        "Wants=network": [
            f"RequiresMountsFor={_quoted(str(folder))}",
            "Wants=network-online.target",
        ],
        "User=": [f"User={_user_name()}"],
        "MemoryMax=": [
            "# Keep this above the figure that `onebit-rx check` prints.",
            f"MemoryMax={steps * _MEMORY_STEP_MIB}M",
        ],
        "ProtectHome=": ["ProtectHome=read-only"],
        "RemoveIPC=": [],  # It would remove the shared memory of the user's other programs.
    }
    needed = (folder, Path(sys.prefix))
    if any(each.is_relative_to(top) for each in needed for top in _TEMPORARY_FOLDERS):
        changes["PrivateTmp="] = []  # It would hide them.
    return changes


def _with_changes(unit: str, changes: Mapping[str, list[str]]) -> str:
    """Each setting that starts with a key of `changes` gives way to its lines, comment and all."""

    def changed(setting: re.Match[str]) -> str:
        for start, lines in changes.items():
            if setting[1].startswith(start):
                return "".join(f"{line}\n" for line in lines)
        return setting[0]

    return _SETTING.sub(changed, unit)


def _with_paths(unit: str, config_path: Path) -> str:
    """Each kind of setting has its own rules of quoting."""
    lines = []
    for line in unit.splitlines(keepends=True):
        if line.startswith("Exec"):
            line = line.replace(_SHIPPED_CONFIG, _quoted(str(config_path)).replace("$", "$$"))
        elif _SHIPPED_SCRIPTS in line:
            assignment = line.removeprefix("Environment=").rstrip()
            assignment = assignment.replace(_SHIPPED_SCRIPTS, str(scripts_folder()))
            line = f"Environment={_quoted(assignment)}\n"
        else:
            line = line.replace(_SHIPPED_FOLDER, _literal(str(config_path.parent / UNITS)))
        lines.append(line)
    return "".join(lines)


def _literal(text: str) -> str:
    if not text.isprintable():
        raise InputError(f"systemd cannot take the path {text!r}; choose a plainer name")
    return text.replace("%", "%%")


def _quoted(text: str) -> str:
    text = _literal(text)
    if not re.search(r"""[\s"'\\]""", text):
        return text
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def _user_name() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # As in a container
        return str(os.getuid())
