"""Where a broker is, and how to log in to it."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from receiver.errors import InputError
from receiver.files.text import read_text

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Login(NamedTuple):
    """The user name and password that a broker is given."""

    user: str
    password: str


@dataclass(frozen=True)
class Broker:
    """An MQTT broker's address, with the TLS settings and login for it."""

    host: str
    port: int
    tls: ssl.SSLContext | None
    login: Login | None = field(repr=False)


def describe_broker(
    url: str, credentials: Path | None, ca_file: Path | None, cert_file: Path | None
) -> Broker:
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        default_port = _DEFAULT_PORTS[parts.scheme]
        port = parts.port or default_port
        host = parts.hostname
    except (KeyError, ValueError):
        host = None
    if not host or parts.username:
        raise InputError(
            "--broker must be mqtt://HOST[:PORT] or mqtts://HOST[:PORT]; "
            "a login goes in --credentials"
        )
    tls = None
    if parts.scheme == "mqtts":
        tls = _tls_context(ca_file, cert_file)
    elif ca_file or cert_file:
        raise InputError("certificates are for TLS; give the broker as mqtts://")
    login = _read_login(credentials) if credentials else None
    return Broker(host, port, tls, login)


def _tls_context(ca_file: Path | None, cert_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if ca_file:
            # From Python 3.13 on, strict checks refuse an authority that states no key usage, as
            # one made by Mosquitto's own recipe does. The user has chosen to trust this one.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if cert_file:
            context.load_cert_chain(cert_file, password="")  # Fail, rather than prompt for one.
    except OSError as error:
        files = " and ".join(str(each) for each in (ca_file, cert_file) if each)
        raise InputError(f"cannot load the PEM certificates in {files}: {error}") from None
    return context


def _read_login(path: Path) -> Login:
    user, colon, password = read_text(path, 1 << 20).strip("\n").partition(":")
    if not colon or "\n" in user + password:
        raise InputError(f"{path}: expected one line, USER:PASSWORD")
    return Login(user.strip(), password)
