"""What the campaign's runs have in common: a process that holds the bench, and its outcome."""

import multiprocessing
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellrig import store
from cellrig.errors import CellrigError
from cellrig.fixtures import runner
from cellrig.fixtures.options import RunOptions
from cellrig.simulator.bench import Bench

HANG = 90.0
MARGIN = 20.0  # seconds allowed to the guardian, as several runs share the machine


@dataclass
class Outcome:
    seed: int
    fault: str
    wire: str = ""  # that is spoilt, or what the test is doing
    good: bool = True
    spoils: bool = False  # the fault leaves no verdict on the unit right
    verdict: str = ""
    reason: str = ""
    hung: bool = False
    left_on: bool = False
    to_off: float | None = None  # seconds from the fault
    replies: dict[str, int] | None = None  # how many each wire carried


def _hold(suite: Path, folder: Path) -> None:
    def ask(_text: str, _kind: str) -> str:
        time.sleep(3)
        return "yes"

    sys.stderr = tempfile.TemporaryFile("w")  # noqa: SIM115 - for as long as this process lives
    rig, out = str(folder / "rig.toml"), folder / "out"
    with suppress(CellrigError):
        runner.run(RunOptions([str(suite)], rig, profile="eol", out=out, views=False, ask=ask))


def holder(suite: Path, folder: Path) -> Any:
    """A process, not yet started, that runs a suite on the folder's rig.toml."""
    forking = "forkserver" in multiprocessing.get_all_start_methods()
    context: Any = multiprocessing.get_context("forkserver" if forking else "spawn")
    heavy = ["nidaqmx", "pyvisa_py", "allure_pytest.plugin", "cellrig.drivers.instruments.daq"]
    context.set_forkserver_preload([__name__, "cellrig.fixtures.session", *heavy])
    return context.Process(target=_hold, args=(suite, folder))


def finish(process: Any, bench: Bench, folder: Path, outcome: Outcome) -> None:
    """Wait for the run, and for its guardian if it was killed, and see what they have left."""
    process.join(HANG)
    outcome.hung = process.is_alive()
    process.kill()
    out, deadline = folder / "out", time.monotonic() + MARGIN
    ends = (out / store.RECORD, out / "guardian.log")
    while time.monotonic() < deadline and not any(map(Path.exists, ends)):
        time.sleep(0.05)
    outcome.left_on = bool(bench.energised())
    record = store.load(out)
    outcome.verdict, outcome.reason = record.verdict, record.reason
