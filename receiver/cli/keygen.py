"""Make a CURVE key pair: NAME.key to hand out, and NAME.key_secret (mode 0600) to keep."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", type=Path, nargs="+", metavar="NAME", help="such as keys/server")


def run(arguments: argparse.Namespace) -> int:
    from receiver.files.keys import write_key_pair

    for name in arguments.names:
        public, secret = write_key_pair(name)
        print(f"wrote {public} (public) and {secret} (secret)")
    return 0
