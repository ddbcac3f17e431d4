"""Builds the config from its nodes, led by the schema, and checks keys against each other."""

import re
from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, fields
from pathlib import Path
from types import MappingProxyType
from typing import Any

import yaml

from receiver.config.document import MAX_DEPTH, read_document
from receiver.config.matrices import load_sensing
from receiver.config.scalars import id_range, tcp_address
from receiver.config.schema import HADAMARD, MAX_PROFILES, Config, Key, Origin, Profile
from receiver.errors import InputError, shown, suggestion
from receiver.recovery.methods import SettingError
from receiver.recovery.tables import check_tables
from receiver.sensing.bases import check_basis
from receiver.sensing.hadamard import checked_folds
from receiver.sensing.matrix import check_size

_MAX_VALUES = 200_000  # Aliases can make a small file stand for any number.
_MAX_NAME = 64
_MAX_DESCRIBED = 1_000_000
_JOINERS = re.compile("[\u200c\u200d]")  # Python calls them unprintable, but Persian needs them.
_EXAMPLE = "{signal_length: 1000, measurements: 4000, matrix_seed: 1}"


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
    _check_sensors(config)
    return config


class _Builder:
    """Builds a config by walking its YAML nodes beside the schema, and notes each key's line."""

    def __init__(self, path: Path) -> None:
        self._lines: dict[Key, int] = {}
        self._values_left = _MAX_VALUES
        self.origin = Origin(path, MappingProxyType(self._lines))

    def section(self, kind: type, node: yaml.Node | None, key: Key, **values: Any) -> Any:
        known = {each.name: each for each in fields(kind) if each.metadata}
        for name, child in self._entries(node, key).items():
            if name not in known:
                raise self.origin.error((*key, name), f"unknown key; {_placement(name, known)}")
            if not _asks_for_default(known[name], child):
                values[name] = self._value(known[name], child, (*key, name))
        for name, spec in known.items():
            is_required = spec.default is MISSING and spec.default_factory is MISSING
            if is_required and name not in values:
                raise self.origin.error((*key, name), f"missing; add '{name}:' with a value")
        return kind(**values)

    def _value(self, spec: Field[Any], node: yaml.Node, key: Key) -> Any:
        ((shape, kind),) = spec.metadata.items()
        if shape == "scalar":
            return self._scalar(kind, node, key)
        if shape == "list":
            return tuple(self._scalar(kind, item, key) for item in _items(node))
        if shape == "section":
            return self.section(kind, node, key)
        if shape == "by_id":
            return self._sections_by_id(kind, node, key)
        return self._named_sections(kind, node, key)

    def _sections_by_id(self, kind: type, node: yaml.Node, key: Key) -> Mapping[int, Any]:
        if not isinstance(node, yaml.MappingNode):
            problem = (
                "expected a line for each id, such as '7: {name: Pump, unit: g}'; "
                "a number of sensors belongs under 'limits'"
            )
            raise self.origin.error(key, problem)
        by_id: dict[int, Any] = {}
        for name, child in self._entries(node, key).items():
            place = (*key, name)
            try:
                ids = id_range(name)
            except ValueError as error:
                raise self.origin.error(place, f"not a sensor id or a span: {error}") from None
            if len(by_id) + len(ids) > _MAX_DESCRIBED:
                raise self.origin.error(place, f"list at most {_MAX_DESCRIBED} sensors")
            if twice := [each for each in ids if each in by_id]:
                raise self.origin.error(place, f"sensor {twice[0]} is listed twice; remove one")
            by_id |= dict.fromkeys(ids, self.section(kind, child, place))
        return MappingProxyType(by_id)

    def _named_sections(self, kind: type, node: yaml.Node, key: Key) -> Mapping[str, Any]:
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
        if not text or not _JOINERS.sub("", text).isprintable():
            raise self.origin.error(key, f"expected a value on one line, not {shown(text)}")
        try:
            if convert is Path:
                return self.origin.path.absolute().parent / Path(text).expanduser()
            return convert(text)
        except (ValueError, RuntimeError) as error:  # RuntimeError: ~ names no user.
            raise self.origin.error(key, error) from None

    def _entries(self, node: yaml.Node | None, key: Key, depth: int = 0) -> dict[str, yaml.Node]:
        """A mapping's values by name, with those that it merges in through `<<`."""
        self._spend(key)
        if node is None or _is_null(node):
            return {}
        if not isinstance(node, yaml.MappingNode) or depth > MAX_DEPTH:
            problem = "expected 'key: value' lines, with a space after the colon"
            raise self.origin.error(key, problem)
        own: dict[str, yaml.Node] = {}
        merged: dict[str, yaml.Node] = {}
        lines: dict[Key, int] = {}
        for name_node, child in node.value:
            self._spend(key)
            if not isinstance(name_node, yaml.ScalarNode):
                raise self.origin.error(key, "a key must be a plain name")
            name = name_node.value.strip()
            line = name_node.start_mark.line + 1
            if name == "<<":
                for source in _items(child):  # The earlier source wins, as YAML has it.
                    merged = self._entries(source, key, depth + 1) | merged
            elif name in own:
                self._lines[*key, name] = line
                problem = f"duplicate key, first given on line {lines[*key, name]}; remove one"
                raise self.origin.error((*key, name), problem)
            else:
                own[name] = child
                lines[*key, name] = line
        self._lines.update(lines)
        return merged | own

    def _spend(self, key: Key) -> None:
        self._values_left -= 1
        if self._values_left < 0:
            problem = f"over the limit of {_MAX_VALUES} values; use fewer aliases"
            raise self.origin.error(key, problem)


def _items(node: yaml.Node) -> list[yaml.Node]:
    """A lone value stands for a list of one."""
    return node.value if isinstance(node, yaml.SequenceNode) else [node]


def _asks_for_default(spec: Field[Any], node: yaml.Node) -> bool:
    """`null` does, and so does an empty section."""
    if not _is_null(node):
        return False
    if "list" in spec.metadata:  # `sensors: null` must not read as "any sensor".
        return False
    if "scalar" in spec.metadata:  # A value that is left blank is a slip.
        return bool(node.value)
    return True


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
    if profile.matrix == HADAMARD:
        if profile.matrix_file:
            raise fail("matrix_file", "a hadamard matrix comes from a matrix_seed, not from a file")
        try:
            checked_folds(profile.folds, profile.measurements)
        except InputError as error:
            raise fail("folds", error) from None
    elif profile.folds:
        raise fail("folds", "only a hadamard matrix has folds; add 'matrix: hadamard'")
    else:
        try:
            check_size(profile.measurements, profile.signal_length)
        except InputError as error:
            raise fail("measurements", f"{error}, or 'matrix: hadamard'") from None
    try:
        check_basis(profile.basis)
    except InputError as error:
        raise fail("basis", error) from None
    try:
        profile.decoding.check(profile.measurements, profile.signal_length)
        if profile.matrix == HADAMARD:
            check_tables(load_sensing(profile), profile.decoding)
    except SettingError as error:
        raise fail(error.setting, error) from None


def _check_sensors(config: Config) -> None:
    expected = sum(each.expected for each in (config.sensors or {}).values())
    if expected > config.limits.sensors:
        problem = f"{expected} sensors are expected; raise limits.sensors to that or more"
        raise config.origin.error(("sensors",), problem)


def _check_addresses(config: Config) -> None:
    error = config.origin.error
    opt_out = "set 'allow_unauthenticated: true' beside it"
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
