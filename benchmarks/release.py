"""This checkout beside release 1.0, and whole runs beside the tests in them.

Each is a plain install in an environment of its own, which `make benchmark` makes.
"""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

HERE = Path(__file__).parent
RELEASE = HERE.parent / ".tools" / "release-1.0" / "bin" / "python"
CHECKOUT = HERE.parent / ".tools" / "checkout" / "bin" / "python"
ROUNDS = 3


def _cellrig(folder: str, *arguments: str, python: Path = CHECKOUT) -> None:
    command = [python, "-m", "cellrig.app", *arguments]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def _seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def _ratio(ours: Callable[[], object], theirs: Callable[[], object], rounds: int) -> float:
    """Of the best times, taken in turn against drift."""
    times = [(_seconds(ours), _seconds(theirs)) for _ in range(rounds)]
    return min(each for each, _ in times) / min(each for _, each in times)


def _charge(python: Path) -> float:
    """In times real time."""
    with tempfile.TemporaryDirectory() as folder:
        return float(subprocess.check_output([python, HERE / "charge.py", folder]))


def _lone_run(folder: str) -> float:
    serve = [CHECKOUT, "-m", "cellrig.app", "sim", "imbalance_detector"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    with subprocess.Popen([*serve, "--write-rig", "sim.toml"], cwd=folder, **pipes) as bench:
        try:
            bench.stdout.readline()
            run = "run", "imbalance_detector", "--rig", "sim.toml", "--profile", "eol"
            took = _seconds(partial(_cellrig, folder, *run, "--out", "lone"))
        finally:
            bench.terminate()
    record = json.loads(Path(folder, "lone", "run.json").read_bytes())
    return took / sum(test["rig_time_s"] for test in record["tests"])


def measure() -> list[tuple[str, float, str]]:
    with tempfile.TemporaryDirectory() as folder:
        run = partial(_cellrig, folder, "run")
        default = _ratio(run, partial(run, python=RELEASE), 2)
        _cellrig(folder, "init", ".")
        Path(folder, "bare").mkdir()
        Path(folder, "bare", "test_one.py").write_text("def test_one():\n    assert True\n")
        Path(folder, "bare", "pytest.ini").touch()
        pytest = [RELEASE, "-m", "pytest", "-q"]
        bare = partial(subprocess.run, pytest, cwd=Path(folder, "bare"), capture_output=True)
        first = _ratio(partial(run, "my_product", "--rig", "rig.toml", "--profile", "eol"), bare, 7)
        lone = _lone_run(folder)
    speeds = [(_charge(CHECKOUT), _charge(RELEASE)) for _ in range(ROUNDS)]
    ours, theirs = (max(each) for each in zip(*speeds, strict=True))
    return [
        ("The default run, over release 1.0's", default, "<= 1"),
        ("A simulated charge, over release 1.0's time", theirs / ours, "<= 0.35"),
        ("init's suite in eol, over a bare pytest run of one test", first, "<= 3"),
        ("A lone eol run on the wall clock, over its tests' time", lone, "<= 1.15"),
    ]
