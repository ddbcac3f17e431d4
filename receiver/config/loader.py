"""Builds the config from its nodes, led by the schema, and checks keys against each other."""

from collections.abc import Callable
from dataclasses import MISSING, Field, fields
from pathlib import Path
from types import MappingProxyType
from typing import Any

import yaml

from receiver.config.document import MAX_DEPTH, read_document
from receiver.config.scalars import tcp_address
from receiver.config.schema import MAX_PROFILES, Config, Key, Origin, Profile
from receiver.errors import InputError, shown, suggestion
from receiver.recovery.methods import SettingError
from receiver.sensing.bases import check_basis
from receiver.sensing.matrix import check_size

_MAX_VALUES = 200_000  # Aliases can make a small file stand for any number.
_MAX_NAME = 64
_EXAMPLE = "{signal_length: 1000, measurements: 4000, matrix_seed: 1, sparsity: 10}"


def load_config(path: Path) -> Config:
    """Raises ConfigError, which names the file, the line, the key and the likely fix."""
    builder = _Builder(path)
    config: Config = builder.section(Config, read_document(path), (), origin=builder.origin)
    if not 1 <= len(config.profiles) <= MAX_PROFILES:
        problem = f"give 1 to {MAX_PROFILES} profiles, such as 'profiles: {{default: {_EXAMPLE}}}'"
        raise config.origin.error(("profiles",), problem)
    for name, profile in config.profiles.items():
        _check_profile(config, name, profile)
    _check_addresses(config)
    return config


class _Builder:
    def __init__(self, path: Path) -> None:
        self._lines: dict[Key, int] = {}
        self._values_left = _MAX_VALUES
        self.origin = Origin(path, MappingProxyType(self._lines))

    def section(self, kind: type, node: yaml.Node | None, key: Key, **values: Any) -> Any:
        known = {each.name: each for each in fields(kind) if each.metadata}
        for name, child in self._entries(node, key).items():
            if name not in known:
                raise self.origin.error((*key, name), f"unknown key; {_placement(name, known)}")
            # A blank value is a slip, and `sensors: null` must not read as "any sensor".
            shapes = known[name].metadata
            if not _is_null(child) or "list" in shapes or ("scalar" in shapes and not child.value):
                values[name] = self._value(known[name], child, (*key, name))
        for name, spec in known.items():
            if name not in values and spec.default is MISSING and spec.default_factory is MISSING:
                raise self.origin.error((*key, name), f"missing; add '{name}:' with a value")
        return kind(**values)

    def _value(self, spec: Field[Any], node: yaml.Node, key: Key) -> Any:
        ((shape, kind),) = spec.metadata.items()
        if shape == "scalar":
            return self._scalar(kind, node, key)
        if shape == "list":
            items = node.value if isinstance(node, yaml.SequenceNode) else [node]
            return tuple(self._scalar(kind, item, key) for item in items)
        if shape == "section":
            return self.section(kind, node, key)
        entries = self._entries(node, key)
        for name in entries:
            if not name.isprintable() or not 1 <= len(name) <= _MAX_NAME:
                raise self.origin.error((*key, name), f"use 1 to {_MAX_NAME} printable characters")
        named = {name: self.section(kind, child, (*key, name)) for name, child in entries.items()}
        return MappingProxyType(named)

    def _scalar(self, convert: Callable[[str], Any], node: yaml.Node, key: Key) -> Any:
        self._spend(key)
        if not isinstance(node, yaml.ScalarNode):
            raise self.origin.error(key, "expected one value, not a list or further keys")
        text = node.value.strip()
        if not text or not text.isprintable():
            raise self.origin.error(key, f"expected a value on one line, not {shown(text)}")
        try:
            if convert is Path:
                return self.origin.path.absolute().parent / Path(text).expanduser()
            return convert(text)
        except (ValueError, RuntimeError) as error:  # RuntimeError: ~ names no user.
            raise self.origin.error(key, error) from None

    def _entries(self, node: yaml.Node | None, key: Key, depth: int = 0) -> dict[str, yaml.Node]:
        self._spend(key)
        if node is None or _is_null(node):
            return {}
        if not isinstance(node, yaml.MappingNode) or depth > MAX_DEPTH:
            raise self.origin.error(
                key, "expected 'key: value' lines, with a space after the colon"
            )
        own: dict[str, yaml.Node] = {}
        merged: dict[str, yaml.Node] = {}
        lines: dict[Key, int] = {}
        for name_node, child in node.value:
            self._spend(key)
            if not isinstance(name_node, yaml.ScalarNode):
                raise self.origin.error(key, "a key must be a plain name")
            name, line = name_node.value.strip(), name_node.start_mark.line + 1
            if name == "<<":
                for source in child.value if isinstance(child, yaml.SequenceNode) else [child]:
                    merged = self._entries(source, key, depth + 1) | merged
            elif name in own:
                self._lines[*key, name] = line
                problem = f"duplicate key, first given on line {lines[*key, name]}; remove one"
                raise self.origin.error((*key, name), problem)
            else:
                own[name], lines[*key, name] = child, line
        self._lines.update(lines)
        return merged | own

    def _spend(self, key: Key) -> None:
        self._values_left -= 1
        if self._values_left < 0:
            raise self.origin.error(
                key, f"over the limit of {_MAX_VALUES} values; use fewer aliases"
            )


def _is_null(node: yaml.Node) -> bool:
    return node.tag == "tag:yaml.org,2002:null"


def _placement(name: str, known: dict[str, Field[Any]]) -> str:
    """The fix for an unknown key: a right name in the wrong place is a slip of indentation."""
    for spec in fields(Config):
        for kind in spec.metadata.values():
            if name in {each.name for each in fields(kind)}:
                return f"check its indentation, since it belongs under '{spec.name}'"
        if name == spec.name and spec.metadata:
            return "it belongs at the top level, without indentation"
    return suggestion(name[:_MAX_NAME], known)


def _check_profile(config: Config, name: str, profile: Profile) -> None:
    def fail(setting: str, problem: object) -> Exception:
        return config.origin.error(("profiles", name, setting), problem)

    if (profile.matrix_seed is None) == (profile.matrix_file is None):
        raise fail("matrix_seed", "give exactly one of matrix_seed (such as 1) and matrix_file")
    setting = "measurements"
    try:
        check_size(profile.measurements, profile.signal_length)
        setting = "basis"
        check_basis(profile.basis)
        profile.decoding.check(profile.measurements, profile.signal_length)
    except InputError as error:
        raise fail(error.setting if isinstance(error, SettingError) else setting, error) from None


def _check_addresses(config: Config) -> None:
    error, opt_out = config.origin.error, "set 'allow_unauthenticated: true' beside it"
    for name, socket in (("ingest", config.ingest), ("publish", config.publish)):
        address = tcp_address(socket.bind)
        exposed = address is not None and not address.is_loopback
        if exposed and config.security is None and not socket.allow_unauthenticated:
            problem = (
                f"{socket.bind} is open to other hosts; add a 'security' section with CURVE keys "
                f"(onebit-rx keygen), or {opt_out}"
            )
            raise error((name, "bind"), problem)
    if config.ingest.bind == config.publish.bind:
        raise error(("publish", "bind"), "the same address as ingest.bind; use another port")
    metrics = config.metrics
    if metrics and not metrics.bind.is_loopback and not metrics.allow_unauthenticated:
        problem = f"metrics are plain HTTP, and this is open to other hosts; {opt_out}"
        raise error(("metrics", "bind"), problem)
