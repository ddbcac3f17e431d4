"""Who may send, for which sensors, and who may subscribe."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from receiver.config.schema import Config, Key
from receiver.errors import InputError
from receiver.files.keys import read_public_key, read_secret_key
from receiver.ranges import U32


@dataclass(frozen=True)
class Keyring:
    """The receiver's secret key and its clients' public keys, as read from their files."""

    secret_key: bytes = field(default=b"", repr=False)
    senders: dict[bytes, tuple[range, ...]] = field(default_factory=dict)
    subscribers: frozenset[bytes] = frozenset()

    def may_send(self, key: bytes, sensor: int) -> bool:
        for ids in self.senders.get(key, ()):  # noqa: SIM110 (once a frame; any() is slower)
            if sensor in ids:
                return True
        return False


def load_keyring(config: Config) -> Keyring:
    if (security := config.security) is None:
        return Keyring()

    def read(reader: Callable[[Path], bytes], path: Path, *key: str) -> bytes:
        place: Key = ("security", *key)
        try:
            return reader(path)
        except InputError as error:
            raise config.origin.error(place, error) from None

    secret_key = read(read_secret_key, security.secret_key_file, "secret_key_file")
    senders: dict[bytes, tuple[range, ...]] = {}
    for name, sender in security.senders.items():
        key = read(read_public_key, sender.public_key_file, "senders", name, "public_key_file")
        ids = (range(U32.high + 1),) if sender.sensors is None else sender.sensors
        senders[key] = senders.get(key, ()) + ids
    subscribers = frozenset(
        read(read_public_key, each.public_key_file, "subscribers", name, "public_key_file")
        for name, each in security.subscribers.items()
    )
    return Keyring(secret_key, senders, subscribers)
