"""Compile the kernels into their cache now, so that the first start does not have to.

Run it as the daemon's user, with the daemon's NUMBA_CACHE_DIR. Without --config, it compiles all
that any config or the library can need.
"""

import argparse

from receiver.cli.options import add_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser, required=False)


def run(arguments: argparse.Namespace) -> int:
    from importlib import import_module

    from receiver.config.loader import load_config
    from receiver.errors import InputError
    from receiver.logs import start_logging
    from receiver.recovery.methods import SOLVERS

    start_logging()
    if arguments.config:
        solvers = load_config(arguments.config).solvers
    else:
        solvers = SOLVERS
        import_module("receiver.recovery.shortcut")
    import_module("receiver.daemon.startup")
    import_module("receiver.protocol.deframer")

    from receiver.cli.warmup import warm_up
    from receiver.jit.kernels import KERNELS

    if not all(each.can_be_cached for each in KERNELS):
        raise InputError("no cache folder is writable; name one in NUMBA_CACHE_DIR")
    warm_up(solvers)
    if not all(each.is_cached for each in KERNELS):
        raise InputError("the cache could not be written; is its disk full?")
    print(f"all {len(KERNELS)} kernels are in the cache")
    return 0
