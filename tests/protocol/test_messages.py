"""Reading what a receiver of any release publishes."""

import dataclasses
import json

import numpy as np
import pytest

from receiver.protocol.messages import Result, parse_message
from tests.release.releases import LATEST, RELEASES
from tests.support import ROOT

SAMPLES = np.arange(3, dtype="<f4")
HEADER = json.dumps(LATEST.published[0]).encode()


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_every_key_of_a_releases_result_is_a_field(release):
    for fields in release.archived:
        message = parse_message([b"signal/1/", json.dumps(fields).encode(), SAMPLES.tobytes()])
        assert {key: getattr(message.result, key) for key in fields} == fields


def test_a_later_releases_key_is_passed_on():
    fields = LATEST.published[0] | {"place": 5}
    message = parse_message([b"signal/1/", json.dumps(fields).encode(), SAMPLES.tobytes()])
    assert json.loads(message.json_with_samples()) == fields | {"samples": [0, 1, 2]}


@pytest.mark.parametrize(
    "parts",
    [
        [b"signal/1/"],
        [b"signal/1/", b"[]", b""],
        [b"signal/1/", b"{", b""],
        [b"signal/1/", b'{"sensor": 1}', b""],
        [b"signal/1/", HEADER, b"odd"],
        [b"bits/", HEADER, b"", b"", b"", b""],
        [b"status/", b"{}"],
    ],
)
def test_anything_else_is_no_message(parts):
    assert parse_message(parts) is None


def test_the_protocol_page_has_every_key():
    page = (ROOT / "docs" / "results.md").read_text()
    assert [each.name for each in dataclasses.fields(Result) if f"`{each.name}`" not in page] == []
