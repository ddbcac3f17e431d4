"""The docs stay true: commands parse, examples run, links lead somewhere, all keys are listed."""

import argparse
import dataclasses
import importlib
import re
import shlex

import pytest

from receiver.config.loader import load_config
from receiver.config.schema import Config
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page
def test_commands_parse(page):
    for block in blocks(page, "sh"):
        for program, rest in re.findall(r"(?m)^(?:\S*/)?onebit-(rx|sim) ([^#&|\n]*)", block):
            name, *flags = shlex.split(rest)
            package = {"rx": "receiver", "sim": "transmitter_sim"}[program]
            parser = argparse.ArgumentParser(allow_abbrev=False)
            importlib.import_module(f"{package}.cli.{name}").add_arguments(parser)
            config = getattr(parser.parse_args(flags), "config", None)
            assert config is None or (ROOT / config).exists()


@each_page
def test_examples_run(page, tmp_path):
    for code in blocks(page, "python"):
        exec(code, {})
    for text in blocks(page, "yaml"):
        (tmp_path / "example.yaml").write_text(text)
        assert load_config(tmp_path / "example.yaml").profiles


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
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
    assert [key for key in keys(Config) if f"`{key}`" not in page] == []
