import os
import shutil
import sys

import pytest

from receiver.jit.cache_key import cache_key
from tests.support import run


@pytest.mark.parametrize(
    "line",
    [
        "from package.inner.middle import LIMIT",
        "from package.inner import middle",
        "from package.inner import (\n    other,\n    middle as renamed,\n)",
        "import package.inner.middle",
        "from .inner import middle",
        "try:\n    from package.inner import middle\nexcept ImportError:\n    pass",
    ],
)
def test_it_follows_every_form_of_import_and_nothing_else(tmp_path, line):
    sources = {
        "kernels.py": line,
        "inner/__init__.py": "",
        "inner/middle.py": "from ..constants import LIMIT",
        "constants.py": "import package.kernels\nLIMIT = 1",
        "unrelated.py": "",
    }
    (tmp_path / "original" / "package" / "inner").mkdir(parents=True)
    for name, text in sources.items():
        (tmp_path / "original" / "package" / name).write_text(text)

    def key_after_editing(name):
        copy = shutil.copytree(tmp_path / "original", tmp_path / name)
        with (copy / "package" / f"{name}.py").open("a") as file:
            file.write("\nLIMIT = 2")
        return cache_key("package.kernels", copy)

    original = cache_key("package.kernels", tmp_path / "original")
    assert key_after_editing("unrelated") == original != key_after_editing("constants")


def test_bounds_checks_and_the_processor_are_part_of_it():
    script = "from receiver.jit.cache_key import *; print(cache_key('receiver.stream.pool'))"
    settings = [
        {"NUMBA_BOUNDSCHECK": "0"},
        {"NUMBA_BOUNDSCHECK": "1"},
        {"NUMBA_BOUNDSCHECK": "0", "NUMBA_CPU_NAME": "generic"},
    ]
    keys = {run(sys.executable, "-c", script, env=os.environ | each).stdout for each in settings}
    assert len(keys) == 3
