"""The C header that gives a sensor's firmware the constants of its profile."""

import re
from pathlib import Path

from receiver.config.profile_choice import profile_name
from receiver.config.schema import HADAMARD, Config, Profile
from receiver.deployment.first_config import FIRST_SENSOR
from receiver.errors import InputError
from receiver.ranges import AUTO

HEADER = Path("firmware", "onebit_profile.h")  # From the config's folder

_FIRST_LINE = "/* The constants of a profile, as `onebit-rx header` writes them."
_TEXT = """\
{first_line}
   Do not edit them here: change the config, run that command again, and rebuild. */
#ifndef ONEBIT_PROFILE_H
#define ONEBIT_PROFILE_H

/* Each board needs an id of its own, as from -DONEBIT_PROFILE_SENSOR=2. */
#ifndef ONEBIT_PROFILE_SENSOR
#define ONEBIT_PROFILE_SENSOR {sensor}
#endif

{definitions}
#endif
"""


def header_text(config: Config, wanted_profile: str | None, sensor: int | None) -> str:
    """With no `sensor`, it is for the first that the config lists."""
    name = profile_name(config, wanted_profile)
    profile = config.profiles[name]
    if profile.matrix_file:
        raise InputError(
            f"the profile {name} has a matrix_file, but the C library makes its matrix from a "
            "matrix_seed"
        )
    if sensor is None:
        sensor = next(iter(config.sensors or ()), FIRST_SENSOR)
    return _TEXT.format(first_line=_FIRST_LINE, sensor=sensor, definitions=_definitions(profile))


def sensor_of(path: Path) -> int | None:
    """The id in the header that is there, or None if there is no file. Any other is refused."""
    if not path.is_file():
        return None
    text = _start_of(path)
    found = re.search(r"#define ONEBIT_PROFILE_SENSOR (\d+)", text)
    if not (text.startswith(_FIRST_LINE) and found):
        raise InputError(f"{path} is not a header that this command wrote; name another --output")
    return int(found[1])


def matches_a_profile(path: Path, config: Config) -> bool:
    text = _start_of(path)
    return any(f"\n\n{_definitions(each)}\n" in text for each in config.profiles.values())


def _start_of(path: Path) -> str:
    """All of a header of ours, and little of any other file."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(4096)


def _definitions(profile: Profile) -> str:
    values: dict[str, object] = {
        "N": profile.signal_length,
        "M": profile.measurements,
        "SEED": f"{profile.matrix_seed}u",
    }
    if profile.matrix == HADAMARD:
        values["FOLDS"] = "ONEBIT_AUTO" if profile.folds == AUTO else profile.folds
        values["DESIGN_FLIP_RATE"] = f"{profile.design_flip_rate!r}f"
    if profile.sample_rate_hz:
        values["SAMPLE_RATE_HZ"] = f"{profile.sample_rate_hz:.10g}"
    return "".join(f"#define ONEBIT_PROFILE_{name} {value}\n" for name, value in values.items())
