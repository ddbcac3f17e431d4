"""The folder that `onebit-rx init` fills: a config, and beside it the files that follow from it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from receiver.config.loader import load_config
from receiver.config.matrices import load_sensings
from receiver.config.schema import Config
from receiver.daemon.memory_estimate import MemoryNeed, memory_need
from receiver.deployment import TEMPLATES
from receiver.deployment.firmware_header import HEADER, header_text, matches_a_profile
from receiver.deployment.first_config import Choices, config_text
from receiver.deployment.units import RECEIVER_UNIT, UNITS, memory_limit_mib, unit_files
from receiver.errors import InputError
from receiver.files.output import replacing
from receiver.sensing.bases import check_basis
from receiver.sensing.hadamard import checked_folds

CONFIG = Path("config.yaml")

_INTRODUCTION = "# After a change, run `onebit-rx check --config` on this file.\n"
# Where each template's files go, and which they are. A checkout also has the results of builds.
_SOURCES = (
    (HEADER.parent, "firmware", ("Makefile", "*.c", "*.h", "*.ld")),
    (HEADER.parent / "libonebit", "libonebit", ("*.*", "LICENSE", "src/*", "examples/*/*")),
)


class Filled(NamedTuple):
    """What became of a folder. The paths are from the folder."""

    config: Config
    written: list[Path]
    kept: list[Path]  # They were there already.
    warnings: list[str]


def fill_folder(folder: Path, choices: Choices) -> Filled:
    """Write each file that the folder lacks. A config that is there overrides `choices`."""
    checked_folds(choices.folds, choices.measurements)
    check_basis(choices.basis)
    files = _copied_files()
    was_written = {CONFIG: _write_if_new(folder / CONFIG, _INTRODUCTION + config_text(choices))}
    config = load_config(folder / CONFIG)
    need = memory_need(config, load_sensings(config))
    warnings = []
    try:
        files[HEADER] = header_text(config, None, None)
    except InputError as error:
        warnings.append(f"{folder / HEADER} is left out: {error}")
    try:
        files |= unit_files(config, need)
    except InputError as error:
        warnings.append(f"{folder / UNITS} is left out: {error}")
    for path, text in files.items():
        was_written[path] = _write_if_new(folder / path, text)
    if config.archive:  # A service may write in this folder, but may not make it.
        with contextlib.suppress(PermissionError):  # As under /var/lib, where systemd makes it
            config.archive.path.parent.mkdir(parents=True, exist_ok=True)
    return Filled(
        config,
        written=[path for path, is_new in was_written.items() if is_new],
        kept=[path for path, is_new in was_written.items() if not is_new],
        warnings=[*warnings, *outdated_files(config, need)],
    )


def outdated_files(config: Config, need: MemoryNeed) -> Iterator[str]:
    """A warning for each file beside the config that no longer fits it."""
    folder = config.origin.path.parent
    header = folder / HEADER
    if header.is_file() and not matches_a_profile(header, config):
        yield (
            f"{header} matches no profile; run `onebit-rx header --config {config.origin.path}`, "
            "and rebuild the firmware"
        )
    unit = folder / RECEIVER_UNIT
    limit_mib = memory_limit_mib(unit) if unit.is_file() else None
    need_mib = need.full_bytes >> 20
    if limit_mib and limit_mib <= need_mib:
        yield (
            f"{unit} allows {limit_mib} MiB, but this config can take {need_mib}; raise its "
            "MemoryMax=, and install it again"
        )


def _copied_files() -> dict[Path, str]:
    files = {}
    for destination, name, patterns in _SOURCES:
        template = TEMPLATES / name
        if not template.is_dir():
            raise InputError(
                f"this installation lacks {template}; install from a wheel or with git, since "
                "a ZIP of the sources loses its links"
            )
        for pattern in patterns:
            for path in sorted(template.glob(pattern)):
                if path.is_file() and path.name != HEADER.name:
                    files[destination / path.relative_to(template)] = path.read_text("utf-8")
    return files


def _write_if_new(path: Path, text: str) -> bool:
    if path.exists() or path.is_symlink():
        return False
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except FileExistsError as error:
        raise InputError(f"{error.filename} is a file, where a folder must be") from None
    with replacing(path) as scratch:  # A file that was cut short would be kept by the next run.
        scratch.write_text(text, "utf-8")
    return True
