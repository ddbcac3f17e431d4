"""CURVE key files, in the format of ZeroMQ's own tools."""

import os
import re
from pathlib import Path

import zmq

from receiver.errors import InputError
from receiver.files.text import read_text

PUBLIC_SUFFIX = ".key"
SECRET_SUFFIX = ".key_secret"

_Z85_KEY = r"[-0-9a-zA-Z.:+=^!/*?&<>()\[\]{}@%$#]{40}"


def write_key_pair(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key and STEM.key_secret, neither of which may exist."""
    public_path = Path(f"{stem}{PUBLIC_SUFFIX}")
    secret_path = Path(f"{stem}{SECRET_SUFFIX}")
    for path in (public_path, secret_path):
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and keys are never overwritten; choose another name")
    stem.parent.mkdir(parents=True, exist_ok=True)
    public, secret = zmq.curve_keypair()
    public_text = f'curve\n    public-key = "{public.decode()}"\n'
    secret_text = f'{public_text}    secret-key = "{secret.decode()}"\n'
    _create(secret_path, 0o600, secret_text)
    _create(public_path, 0o644, public_text)
    return public_path, secret_path


def _create(path: Path, mode: int, text: str) -> None:
    """With its mode from the start, so that a secret is never readable by others."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    with os.fdopen(descriptor, "w") as file:
        file.write(text)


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
    match = re.search(rf"""^\s*{kind}-key\s*=\s*["']?({_Z85_KEY})["']?\s*$""", text, re.MULTILINE)
    if not match:
        suffix = SECRET_SUFFIX if kind == "secret" else PUBLIC_SUFFIX
        raise InputError(f"{path}: holds no {kind} key; give a {suffix} file from onebit-rx keygen")
    key = match[1].encode()
    try:
        zmq.curve_public(key)  # Fails on text that overflows Z85.
    except zmq.ZMQError:
        raise InputError(f"{path}: the {kind} key is damaged; make a new one") from None
    return key
