"""CURVE key files, in the format of ZeroMQ's own tools."""

import os
import re
from pathlib import Path

import zmq

from receiver.errors import InputError
from receiver.files.text import read_text

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"


def write_key_pair(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key and STEM.key_secret, neither of which may exist."""
    public_path, secret_path = (Path(f"{stem}{end}") for end in (PUBLIC_SUFFIX, SECRET_SUFFIX))
    for path in (public_path, secret_path):
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and keys are never overwritten; choose another name")
    stem.parent.mkdir(parents=True, exist_ok=True)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'curve\n    public-key = "{public}"\n'
    files = (
        (secret_path, 0o600, f'{text}    secret-key = "{secret}"\n'),
        (public_path, 0o644, text),
    )
    for path, mode, content in files:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(content)
    return public_path, secret_path


def read_public_key(path: Path) -> bytes:
    return _read_key(path, "public")


def read_secret_key(path: Path) -> bytes:
    return _read_key(path, "secret")


def _read_key(path: Path, kind: str) -> bytes:
    """The key as 40 characters of Z85."""
    try:
        text = read_text(path, 1 << 20)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    pattern = (
        rf"""^\s*{kind}-key\s*=\s*["']?([-0-9a-zA-Z.:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})["']?\s*$"""
    )
    if not (match := re.search(pattern, text, re.MULTILINE)):
        suffix = SECRET_SUFFIX if kind == "secret" else PUBLIC_SUFFIX
        raise InputError(f"{path}: holds no {kind} key; give a {suffix} file from onebit-rx keygen")
    key = match[1].encode()
    try:
        zmq.curve_public(key)  # Fails on text that overflows Z85.
    except zmq.ZMQError:
        raise InputError(f"{path}: the {kind} key is damaged; make a new one") from None
    return key
