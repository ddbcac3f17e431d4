"""Write a profile's constants as a C header, for the sensor's firmware.

Run it after the profile changes, and then rebuild the firmware. It replaces only a header that it
or `init` wrote.
"""

import argparse
from functools import partial
from pathlib import Path

from receiver.cli import values
from receiver.cli.options import add_config, add_flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add = partial(add_flag, parser)
    add("--profile NAME", str, "(default: the only one, or the one named default)")
    add("--sensor ID", values.identifier, "(default: the old header's, or the config's first)")
    add("--output -o FILE", Path, "(default: firmware/onebit_profile.h beside the config)")


def run(arguments: argparse.Namespace) -> int:
    from receiver.config.loader import load_config
    from receiver.deployment.firmware_header import HEADER, header_text, sensor_of
    from receiver.files.output import replacing

    config = load_config(arguments.config)
    path = arguments.output or arguments.config.parent / HEADER
    old_sensor = sensor_of(path)
    sensor = old_sensor if arguments.sensor is None else arguments.sensor
    text = header_text(config, arguments.profile, sensor)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        scratch.write_text(text)
    print(f"wrote {path}")
    return 0
