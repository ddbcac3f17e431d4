"""The cache's key changes with all that is compiled in, and with nothing else."""

import importlib
import json
import os
import shutil
import sys

import pytest
import rocket_fft

from receiver.jit.cache import cache_key
from receiver.protocol import parser
from receiver.recovery.bayes import hadamard_solver
from tests.processes import run
from tests.support import ROOT

CALLER = """
from receiver.jit.kernels import kernel
from package import callees
from package.callees import Part, through_a_name

@kernel
def caller(part: Part) -> float:
    return through_a_name(1.0) + callees.through_the_module(1.0) + part.method()
"""
CALLEES = """
import enum, typing, numpy as np
from receiver.array_types import Float32Vector, Record
from receiver.jit.kernels import helper, kernel

LIMIT = 11
TABLE = np.arange(12)
UNUSED = 13

class Kind(enum.IntEnum):
    FIRST = 14

class Fields(Record):
    width: np.int16

class Part(typing.NamedTuple):
    fields: Fields
    values: Float32Vector

    @helper
    def method(self) -> float:
        return 15

    def in_python(self):
        raise ValueError("some words")

@kernel
def through_a_name(x: float) -> float:
    return x + LIMIT + TABLE[0] + Kind.FIRST

@helper
def through_the_module(x: float) -> float:
    return x * 16  # A comment
"""
ALL_KEYS = """
import json, pkgutil, receiver.daemon.startup, receiver.protocol.deframer
import receiver.recovery.shortcut
from receiver.jit.kernels import KERNELS
from receiver.recovery.methods import SOLVERS
for solver in SOLVERS:
    pkgutil.resolve_name(solver)
print(json.dumps({each.name: each._cache_name for each in KERNELS}))
"""


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("LIMIT = 11", "LIMIT = 1", True),
        ("arange(12)", "arange(1, 13)", True),
        ("FIRST = 14", "FIRST = 1", True),
        ("int16", "int32", True),
        ("width", "height", True),
        ("Float32Vector", "Float32Matrix", True),
        ("return 15", "return 1", True),
        ("x * 16", "x / 16", True),
        ("UNUSED = 13", "UNUSED = 1", False),
        ("some words", "other words", False),
        ("A comment", "Another\n\n", False),
    ],
)
def test_an_edit_to_another_file(tmp_path, monkeypatch, old, new, matters):
    monkeypatch.setattr("receiver.jit.kernels.KERNELS", [])
    keys = []
    for index, source in enumerate((CALLEES, CALLEES.replace(old, new))):
        (folder := tmp_path / str(index) / "package").mkdir(parents=True)
        (folder / "__init__.py").touch()
        (folder / "caller.py").write_text(CALLER)
        (folder / "callees.py").write_text(source)
        monkeypatch.syspath_prepend(folder.parent)
        keys.append(cache_key(importlib.import_module("package.caller").caller.__wrapped__))
        for name in ("package", "package.caller", "package.callees"):
            del sys.modules[name]
    assert (keys[0] != keys[1]) == matters


def test_rocket_ffts_version_is_part_of_it_where_its_code_is(monkeypatch):
    functions = (hadamard_solver._solve_window.__wrapped__, parser.parse.__wrapped__)
    before = list(map(cache_key, functions))
    monkeypatch.setattr(rocket_fft, "__version__", "0.3.1")
    with_ffts, without = map(cache_key, functions)
    assert (with_ffts != before[0], without == before[1]) == (True, True)


def test_it_is_the_same_in_another_place_and_process_after_an_error_is_reworded(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    errors = shutil.copytree(ROOT / "receiver", tmp_path / "receiver", ignore=ignore) / "errors.py"
    errors.write_text(errors.read_text().replace("did you mean", "perhaps"))
    here, there = (
        json.loads(run(sys.executable, "-c", ALL_KEYS, cwd=folder).stdout)
        for folder in (ROOT, tmp_path)
    )
    assert len(here) > 30
    assert here == there


def test_bounds_checks_and_the_processor_are_part_of_it():
    script = "from receiver.protocol.parser import parse; print(parse._cache_name)"
    settings = [
        {"NUMBA_BOUNDSCHECK": "0"},
        {"NUMBA_BOUNDSCHECK": "1"},
        {"NUMBA_BOUNDSCHECK": "0", "NUMBA_CPU_NAME": "generic"},
    ]
    keys = {run(sys.executable, "-c", script, env=os.environ | each).stdout for each in settings}
    assert len(keys) == 3
