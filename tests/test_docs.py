"""The docs stay true: commands parse, examples run, links lead somewhere, all keys are listed."""

import dataclasses
import re

import pytest

from receiver.config.loader import load_config
from receiver.config.schema import Config
from tests.commands import parse
from tests.support import ROOT

READMES = [ROOT / folder / "README.md" for folder in (".", "examples", "libonebit")]
PAGES = [*READMES, *sorted((ROOT / "docs").glob("*.md"))]


def found(pattern):
    """Every match in the pages, as (page, text)."""
    return [(page, text) for page in PAGES for text in re.findall(pattern, page.read_text())]


def blocks(language):
    return found(rf"(?s)```{language}\n(.*?)```")


def for_each(cases):
    ids = [f"{page.relative_to(ROOT)}: {text.splitlines()[0]}" for page, text in cases]
    return pytest.mark.parametrize(("page", "text"), cases, ids=ids)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


COMMANDS = [
    (page, line.strip())
    for page, block in blocks("sh")
    for line in re.findall(r"(?m)^(?:\S*/)?(onebit-(?:rx|sim) [^#&|\n]*)", block)
]
PROGRAMS = blocks("python")
CONFIGS = blocks("yaml")
LINKS = found(r"\]\(([^)]+)\)")


def test_the_pages_hold_something_of_each_kind():
    """A pattern that no longer matched would otherwise turn the tests below into skips."""
    assert {line.split()[0] for _, line in COMMANDS} == {"onebit-rx", "onebit-sim"}
    assert any("--config" in line for _, line in COMMANDS)
    assert any("#" in link for _, link in LINKS)
    assert PROGRAMS
    assert CONFIGS


@for_each(COMMANDS)
def test_a_command_parses(page, text):
    assert parse(text)
    for config in re.findall(r" (?:--config|-c)[ =](\S+)", text):
        assert config == "pump/config.yaml" or (ROOT / config).is_file()  # As `init` writes it


@for_each(PROGRAMS)
def test_a_python_example_runs(page, text):
    assert re.search(r"(?m)^assert ", text), "an example should check its own result"
    exec(compile(text, page, "exec"), {})


@for_each(CONFIGS)
def test_a_config_example_loads(page, text, tmp_path):
    (tmp_path / "example.yaml").write_text(text)
    assert load_config(tmp_path / "example.yaml").profiles


@for_each(LINKS)
def test_a_link_leads_somewhere(page, text):
    target, _, anchor = text.partition("#")
    path = page.parent / target if target else page
    assert path.exists()
    assert not anchor or anchor in anchors(path)


def test_every_config_key_is_documented():
    def keys(kind):
        for field in dataclasses.fields(kind):
            for inner in field.metadata.values():
                yield field.name
                if dataclasses.is_dataclass(inner):
                    yield from keys(inner)

    page = (ROOT / "docs" / "configuration.md").read_text()
    assert {"profiles", "matrix_seed", "public_key_file"} <= set(keys(Config))
    assert [key for key in keys(Config) if f"`{key}`" not in page] == []
