"""Runs seeded lives. `python -m tests.simulation.lives SEED` tells the story of one."""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.simulation.life import Life
from tests.simulation.model import ViolationError

_IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None


def live(seed):
    """Returns the life, and what it violated, if anything."""
    with tempfile.TemporaryDirectory(dir=_IN_MEMORY) as folder:
        life = Life(seed, Path(folder))
        try:
            with life.gateway.running():
                life.run()
        except ViolationError as violation:
            return life, f"seed {seed}: {violation}"
    return life, None


def violation_in(seed):
    return live(seed)[1]


def long_run(lives):
    with ProcessPoolExecutor() as pool:
        violations = list(filter(None, pool.map(violation_in, range(lives), chunksize=100)))
    assert not violations, f"{len(violations)} violations: {violations[:20]}"
    return {"lives": lives, "violations": 0}


if __name__ == "__main__":
    life, violation = live(int(sys.argv[1]))
    print(*life.story, violation or "no violation", sep="\n")
