"""The cost of one test of ten judged, recorded measurements, beside OpenHTF's and bare pytest's.

Each figure is the difference between 2,200 tests and 200, so start-up does not count. OpenHTF
has an environment of its own, which `make benchmark` makes.
"""

import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

FEW, MANY, ROUNDS = 200, 2200, 3
OPENHTF = Path(__file__).parents[1] / ".tools" / "openhtf" / "bin" / "python"

PYTEST = """
import pytest

@pytest.mark.parametrize("number", range({count}))
def test_it(number{fixture}):
    for name in "abcdefghij":
        {judge}
"""
HTF = """
import openhtf as htf
from openhtf.output.callbacks import json_factory

def phase(number):
    @htf.PhaseOptions(name=f"test_{{number}}")
    @htf.measures(*[htf.Measurement(name).in_range(1, 3).with_units("V") for name in "abcdefghij"])
    def run(test):
        for name in "abcdefghij":
            test.measurements[name] = 2.0
    return run

test = htf.Test(*map(phase, range({count})))
test.add_output_callbacks(json_factory.OutputToJSON("record.json"))
assert test.execute(test_start=lambda: "SN1")
"""


def openhtf(folder: Path, count: int) -> list[str]:
    (folder / "htf.py").write_text(HTF.format(count=count))
    return [str(OPENHTF), "htf.py"]


def bare(folder: Path, count: int) -> list[str]:
    (folder / "test_it.py").write_text(PYTEST.format(count=count, fixture="", judge="assert name"))
    return [sys.executable, "-m", "pytest", "-q", "--disable-plugin-autoload"]


def cellrig(folder: Path, count: int) -> list[str]:
    (folder / "lab").mkdir()
    limits = [f'{name} = {{ low = "1 V", high = "3 V" }}' for name in "abcdefghij"]
    (folder / "lab" / "limits.toml").write_text("\n".join(limits))
    tests = PYTEST.format(count=count, fixture=", measure", judge="measure(name, 2.0)")
    (folder / "lab" / "test_it.py").write_text(tests)
    return [sys.executable, "-m", "cellrig.app", "run", "lab", "--profile", "eol"]


def with_allure(folder: Path, count: int) -> list[str]:
    return [*cellrig(folder, count), "--", "--alluredir=allure"]


def seconds(prepare: Callable[[Path, int], list[str]], count: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = prepare(Path(folder), count)
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start


def measure() -> list[tuple[str, float, str]]:
    cases = list(itertools.product((openhtf, bare, with_allure, cellrig), (FEW, MANY)))
    rounds = [[seconds(*case) for case in cases] for _ in range(ROUNDS)]  # in turn, against drift
    least = dict(zip(cases, map(min, *rounds), strict=True))
    each = {
        way.__name__: (least[way, MANY] - least[way, FEW]) / (MANY - FEW) * 1e3 for way, _ in cases
    }
    growth = least[cellrig, MANY] / least[cellrig, FEW]
    return [
        *((f"Milliseconds for each test, {name}", cost, "") for name, cost in each.items()),
        ("cellrig over OpenHTF, for each test", each["cellrig"] / each["openhtf"], "<= 0.4"),
        ("A run of eleven times the tests, time", growth, "<= 11"),
    ]
