"""Validate a config, with its matrix and key files, and state its memory need.

Exits 78 if the daemon would refuse it. It warns if the firmware's header or the receiver's unit,
as `init` wrote them beside the config, no longer fit it.
"""

import argparse
import sys

from receiver.cli.options import add_config
from receiver.ranges import AUTO


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def run(arguments: argparse.Namespace) -> int:
    from receiver.config.loader import load_config
    from receiver.config.matrices import load_sensings
    from receiver.config.schema import HADAMARD
    from receiver.daemon.keyring import load_keyring
    from receiver.daemon.memory_estimate import memory_need, profile_bytes
    from receiver.deployment.folder import outdated_files
    from receiver.recovery.tables import limitations
    from receiver.sensing.bases import make_basis
    from receiver.sensing.diagnosis import matrix_warning

    config = load_config(arguments.config)
    sensings = load_sensings(config)
    load_keyring(config)
    print(f"{arguments.config} is valid")
    for name, socket in (("ingest", config.ingest), ("publish", config.publish)):
        keys = "CURVE" if config.uses_curve(socket) else "no keys"
        print(f"{name}: {socket.bind}, {keys}")
    for name, profile in config.profiles.items():
        sparsity = f" K={profile.sparsity}" if profile.sparsity else ""
        size_mib = profile_bytes(profile, sensings[name]) / 2**20
        matrix = f", hadamard with {profile.folds} folds" if profile.matrix == HADAMARD else ""
        if profile.folds == AUTO:
            matrix += f" for up to {100 * profile.design_flip_rate:g}% flips"
        print(
            f"profile {name}: N={profile.signal_length} M={profile.measurements}{sparsity}"
            f"{matrix}, {profile.method} in the {profile.basis} basis, "
            f"fingerprint {sensings[name].fingerprint:08x}, {size_mib:.1f} MiB"
        )
        for limit in limitations(sensings[name], profile.decoding):
            print(f"  note: {limit}")
        if warning := matrix_warning(
            sensings[name], make_basis(profile.basis, profile.signal_length)
        ):
            print(f"warning: profile {name}: {warning}", file=sys.stderr)
    if config.sensors is not None:
        expected = sum(each.expected for each in config.sensors.values())
        print(f"sensors: {len(config.sensors)} described, {expected} of them expected")
    if archive := config.archive:
        print(f"archive: {archive.path}, up to {archive.max_size_mib} MiB")
    need = memory_need(config, sensings)
    print(
        f"memory: about {need.idle_bytes >> 20} MiB idle, "
        f"{need.full_bytes >> 20} MiB with every limit reached, "
        f"during a reload and with {config.limits.connections} connections"
    )
    for warning in outdated_files(config, need):
        print(f"warning: {warning}", file=sys.stderr)
    return 0
