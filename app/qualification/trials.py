"""Trials, each one or more virtual runs. They are pytest tests, so that xdist can spread them."""

import io
import json
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import pytest

from cellrig.errors import RigError
from cellrig.fixtures import runner
from cellrig.fixtures.options import RunOptions
from cellrig.record import Run

HALVINGS = 12  # of a size, at most, in search of one that escapes
BISECTIONS = 3  # after that, which leave the smallest size known to within 9 %


@dataclass
class Trial:
    suite: str  # as the user named it
    profile: str
    rig: str
    units: list[str]
    sil: str | None
    virtual: bool = False
    seed: int = 1
    defect: str | None = None
    size: float | None = None  # to search down from
    # What it found:
    verdict: str = ""
    reason: str = ""
    tests: list[str] = field(default_factory=list)
    failing: dict[str, list[str]] = field(default_factory=dict)  # measurements, by test
    smallest: float | None = None


def _run(trial: Trial, size: float | None = None, pytest_args: Sequence[str] = ()) -> Run:
    defect = trial.defect if size is None else f"{trial.defect}={size!r}"
    with tempfile.TemporaryDirectory() as folder:
        options = RunOptions(
            suites=[trial.suite],
            rig=trial.rig,
            virtual=trial.virtual,
            units=[Path(each) for each in trial.units],
            profile=trial.profile,
            sil=Path(trial.sil) if trial.sil else None,
            defects=[defect] if defect else [],
            seed=trial.seed,
            out=Path(folder),
            views=False,
            pytest_args=pytest_args,
        )
        return runner.run(options)


def _name(test_id: str) -> str:
    return test_id.rpartition("::")[2].partition("[")[0]


def _smallest(trial: Trial, caught: float) -> float:
    # A smaller dose is taken to trouble no test that the full one passed.
    only = ["-x", "-k", " or ".join(trial.failing)] if trial.profile != "eol" else []

    def is_caught(size: float) -> bool:
        return _run(trial, size, only).verdict == "fail"

    for _ in range(HALVINGS):
        if not is_caught(missed := caught / 2):
            break
        caught = missed
    else:
        return caught
    for _ in range(BISECTIONS):
        middle = caught * (missed / caught) ** 0.5
        caught, missed = (middle, missed) if is_caught(middle) else (caught, middle)
    return caught


def carry_out(trial: Trial) -> Trial:
    run = _run(trial)
    done = replace(trial, verdict=run.verdict, reason=run.reason, failing={})
    done.tests = list(dict.fromkeys(_name(test.id) for test in run.tests))
    for test in run.tests:
        if test.verdict == "fail":
            names = done.failing.setdefault(_name(test.id), [])
            failed = {each.name for each in test.measurements if each.verdict == "fail"}
            names += sorted(failed - set(names))
    if run.verdict == "fail" and trial.size:
        done.smallest = _smallest(done, trial.size)
    return done


def pytest_addoption(parser: pytest.Parser) -> None:
    """This module is a plugin of the pytest run that spreads the trials."""
    parser.addoption("--trials")


class _Collector:
    def __init__(self, on_result: Callable[[Trial], None]) -> None:
        self._on_result = on_result
        self.count = 0

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.when == "call" and report.passed:
            found: Any = dict(report.user_properties)["found"]
            self.count += 1
            self._on_result(Trial(**found))


def spread(trials: list[Trial], workers: Sequence[str], on_result: Callable[[Trial], None]) -> None:
    """Carry out trials on xdist's workers, given as its own options."""
    collector, output = _Collector(on_result), io.StringIO()
    arguments = ["--disable-plugin-autoload", "-p", "xdist.plugin", "-p", "no:cacheprovider"]
    arguments += [f"--config-file={os.devnull}", "--noconftest", "-x", "--tb=line"]
    arguments += ["-p", __name__, f"--trials={json.dumps([asdict(each) for each in trials])}"]
    with redirect_stdout(output), redirect_stderr(output):
        pytest.main([*arguments, *workers, "--pyargs", f"{__package__}.worker"], [collector])
    if collector.count != len(trials):
        last = [line for line in output.getvalue().splitlines() if "Error" in line][-1:]
        done = f"Only {collector.count} of {len(trials)} trials were done."
        raise RigError(" ".join([done, *last]))
