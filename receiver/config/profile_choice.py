"""Which profile a command means, if it works with only one."""

from receiver.config.schema import Config
from receiver.errors import InputError, suggestion


def profile_name(config: Config, wanted: str | None) -> str:
    """`wanted`, or else the only profile, or else the one named default."""
    if not wanted and len(config.profiles) == 1:
        return next(iter(config.profiles))
    name = wanted or "default"
    if name not in config.profiles:
        problem = f"no profile {wanted!r}" if wanted else "several profiles, so give --profile"
        fix = suggestion(wanted or "", config.profiles)
        raise InputError(f"{config.origin.path} has {problem}; {fix}")
    return name
