"""The default run on two cores, over the same on one."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from cellrig import store

ROUNDS = 2


def _run(jobs: int) -> tuple[float, list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cellrig.app", "run", f"--jobs={jobs}", "--out=run"]
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        took = time.perf_counter() - began
        return took, [each.value for _, each in store.load(Path(folder, "run")).measurements()]


def measure() -> list[tuple[str, float, str]]:
    rounds = [(_run(1), _run(2)) for _ in range(ROUNDS)]
    if any(one[1] != two[1] for one, two in rounds):
        raise RuntimeError("The values depend on the number of jobs.")
    one, two = (min(took for took, _ in each) for each in zip(*rounds, strict=True))
    return [("The default run with --jobs 2, over --jobs 1", two / one, "<= 0.6")]
