"""A config file to YAML nodes, which keep their lines and their text."""

import re
from itertools import pairwise
from pathlib import Path

import yaml

from receiver.errors import ConfigError, InputError
from receiver.files.text import read_text

MAX_CONFIG_BYTES = 1 << 20
MAX_DEPTH = 16

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
# What word processors and web pages put in place of plain characters.
_LOOKALIKES = str.maketrans("\xa0\u202f\u3000\u2018\u2019\u201c\u201d", "   ''\"\"", "\u200b")


def read_document(path: Path) -> yaml.Node | None:
    try:
        text = read_text(path, MAX_CONFIG_BYTES)
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError as error:
        raise ConfigError(str(error)) from None
    text = _plain_whitespace(text.translate(_LOOKALIKES))
    try:
        _check_depth(path, text)
        documents = [node for node in yaml.compose_all(text, _Loader) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(path, text, error) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, text.find(chr(error.character))) + 1
        raise ConfigError(f"{path}:{line}: remove the control character") from None
    if len(documents) > 1:
        line = documents[1].start_mark.line + 1
        raise ConfigError(f"{path}:{line}: a second YAML document; remove the '---' before it")
    return documents[0] if documents else None


def _plain_whitespace(text: str) -> str:
    """YAML forbids tabs. Where one width for them gives an orderly file, the meaning is plain."""
    lines = [line.rstrip(" \t") for line in text.split("\n")]
    content = [line for line in lines if line and not _is_comment(line)]
    only_tabs = not any(line.startswith(" ") for line in content)
    for width in (8, 4, 2):
        if only_tabs or _is_orderly([line.expandtabs(width) for line in content]):
            return "\n".join(line.expandtabs(width) for line in lines)
    # The tabs stay, for the parser to point at; but those in comments are harmless.
    return "\n".join(line.expandtabs() if _is_comment(line) else line for line in lines)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _is_orderly(lines: list[str]) -> bool:
    """Whether lines indent after each bare `key:` and nowhere else, and always by the same step."""
    steps = set()
    for line, following in pairwise(lines):
        step = _indentation(following) - _indentation(line)
        is_bare_key = line.partition(" #")[0].rstrip().endswith(":")
        if (step > 0) != is_bare_key:
            return False
        if is_bare_key:
            steps.add(step)
    return len(steps) == 1


def _indentation(line: str) -> int:
    return len(line) - len(line.lstrip())


def _check_depth(path: Path, text: str) -> None:
    """Composing recurses, so look at the flat stream of events first."""
    depth = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > MAX_DEPTH and event.start_mark:
            line = event.start_mark.line + 1
            raise ConfigError(f"{path}:{line}: nested deeper than the limit of {MAX_DEPTH}")


def _syntax_error(path: Path, text: str, error: yaml.MarkedYAMLError) -> ConfigError:
    # An open quote or bracket is noticed far below it, so point at where it began.
    unfinished = re.search("simple key|quoted|flow", error.context or "")
    mark = error.context_mark if unfinished else error.problem_mark
    lines = text.split("\n")
    index = min(mark.line if mark else 0, len(lines) - 1)
    fix = "check the indentation, the quotes and the ': ' after each key, here and just above"
    if "\t" in lines[index]:
        fix = "it mixes tabs and spaces; indent with spaces"
    return ConfigError(f"{path}:{index + 1}: not valid YAML ({error.problem}); {fix}")
