"""One run of a suite against one firmware, in a process of its own. It is a pytest plugin there.

The process says what happens as it goes, and ends at the first failure. Nothing real is on.
"""

import math
import os
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

import pytest

from cellrig import products
from cellrig.app.qualification.mutation.imports import Importer
from cellrig.app.qualification.mutation.mutant import Fate, Outcome
from cellrig.errors import CellrigError, RigError
from cellrig.fixtures import plugin, runner
from cellrig.fixtures.bench import RunBench
from cellrig.fixtures.options import RunOptions
from cellrig.products import Product
from cellrig.simulator import sil
from cellrig.simulator.world import World

STANDSTILL = 2.0  # seconds of processor time, in which no simulated time passes
SLOW, ENDLESS = 5, 30  # times the processor time that a test takes with the firmware unchanged
WATCH_PERIOD = 0.1
LINKS = "cellrig.drivers.links."

Site = tuple[Path, str]


@dataclass(frozen=True)
class Done:
    """A test that has ended."""

    id: str
    verdict: str
    message: str
    cpu: float
    rig_time: float
    reached: Collection[Site]


@dataclass(frozen=True)
class Attempt:
    options: RunOptions
    product: Product
    texts: Mapping[Path, str] = field(default_factory=dict)  # of firmware in Python
    sites: Mapping[Path, Collection[str]] = field(default_factory=dict)  # to tell of
    tests: Sequence[Done] | None = None  # which to run, in this order, and what each should take


class _Watcher:
    def __init__(self, attempt: Attempt, pipe: Connection) -> None:
        self._attempt, self._pipe, self._lock = attempt, pipe, threading.Lock()
        self._importer = Importer(attempt.texts, attempt.sites)
        self._usual = {each.id: each for each in attempt.tests or ()}
        self._session: Any = None
        self._test, self._began, self._began_at = "", 0.0, 0.0
        self._booted = self._garbled = False
        self._counts: dict[Site, int] = {}

    def _send(self, message: object) -> None:
        with self._lock:
            try:
                self._pipe.send(message)
            except OSError:
                os._exit(3)

    def _end(self, outcome: Outcome, why: str) -> NoReturn:
        self._send(Fate(outcome, why, self._test))
        os._exit(0)

    def run(self) -> NoReturn:
        attempt = self._attempt
        if attempt.texts:
            self._importer.install(attempt.product.load(products.VIRTUAL).__name__)
            for name in ("sleep", "changed", "cannot"):
                setattr(World, name, self._guarded(getattr(World, name)))
        if attempt.texts and attempt.tests:
            # A mutant that does not come up is a faulty unit, and no mistake in the unit file.
            RunBench._is_good = lambda self: False  # type: ignore[method-assign]
        threading.Thread(target=self._watch, daemon=True).start()
        arguments = [*attempt.options.pytest_args, "-p", __name__]
        try:
            run = runner.run(replace(attempt.options, pytest_args=arguments, listener=self._hear))
        except Exception as error:
            self._blame(error)
            self._end("rig_error", str(error) if isinstance(error, CellrigError) else repr(error))
        if run.errors or run.verdict == "aborted":
            self._end("rig_error", [*run.errors, run.reason][0])
        self._end("survived", "")

    def _blame(self, error: BaseException | None) -> None:
        """End, if this is an exception that the firmware raised and nothing handled."""
        while error:
            frames = traceback.extract_tb(error.__traceback__)
            if own := [each for each in frames if each.filename in self._importer.files]:
                where = f"{Path(own[-1].filename).name}:{own[-1].lineno}"
                self._end("crashed", f"{where}: {type(error).__name__}: {error}")
            error = error.__context__

    def raised(self, error: BaseException | None) -> None:
        """The virtual wires spoil nothing, so what a link cannot read is the firmware's doing."""
        while error and error.__traceback__:
            *_, (frame, _) = traceback.walk_tb(error.__traceback__)
            if type(error) is RigError and frame.f_globals.get("__name__", "").startswith(LINKS):
                self._garbled = True
            error = error.__context__

    def _guarded(self, method: Callable[..., Any]) -> Callable[..., Any]:
        """Firmware runs inside the world's methods, in whichever thread lets time pass."""

        def guarded(*arguments: Any, **keywords: Any) -> Any:
            if method.__name__ == "cannot":  # how a VirtualUnit's exception is made known
                self._blame(sys.exc_info()[1])
            try:
                return method(*arguments, **keywords)
            except Exception as error:
                self._blame(error)
                raise

        return guarded

    def _now(self) -> float:
        bench = getattr(self._session, "bench", None)
        return bench.virtual.world.time if bench else 0.0

    def _is_in_firmware(self) -> bool:
        stacks = map(traceback.walk_stack, sys._current_frames().values())
        codes = [frame.f_code for stack in stacks for frame, _ in stack]
        return any(x.co_filename in self._importer.files or x is World._run.__code__ for x in codes)

    def _watch(self) -> None:
        """Limits are in processor time, so that a busy machine hangs no firmware."""
        moment, since, parent = 0.0, time.process_time(), os.getppid()
        while True:
            time.sleep(WATCH_PERIOD)
            if os.getppid() != parent:
                os._exit(3)
            cpu = time.process_time()
            if moment != (moment := self._now()) or not self._is_in_firmware():
                since = cpu
            elif cpu - since > STANDSTILL and self._usual:
                self._end("hung", "It runs on and on, and never waits.")
            if usual := self._usual.get(self._test):
                slowness = (cpu - self._began) / (usual.cpu + 1)
                if slowness > SLOW and moment - self._began_at < usual.rig_time / 10:
                    self._end("hung", "It runs on and on, and hardly waits.")
                if slowness > ENDLESS:
                    self._end("rig_error", f"The test took {ENDLESS} times as long, and went on.")

    def choose(self, config: pytest.Config, items: list[pytest.Item]) -> None:
        self._session = config.stash.get(plugin.SESSION, None)
        if self._session and self._attempt.tests is not None:
            known = {x.result.id: item for item, x in self._session.plan.tests.items()}
            items[:] = [known[each] for each in self._usual]

    def _reached(self) -> set[Site]:
        if self._attempt.texts or not self._attempt.sites:
            reached, self._importer.reached = self._importer.reached, set()
            return reached
        before, self._counts = self._counts, self._gcov()
        sites = [(path, each) for path, of_file in self._attempt.sites.items() for each in of_file]
        # A line that gcov does not count may bear on anything.
        return {x for x in sites if self._counts.get(x, math.inf) > before.get(x, 0)}

    def _gcov(self) -> dict[Site, int]:
        boards = [each.board for each in self._session.bench.virtual.stands.values() if each.board]
        try:
            files = [file for board in boards for file in sil.coverage(board)]
        except (RigError, OSError):
            return {}
        paths = {file.file: Path(file.file).resolve() for file in files}
        return {(paths[x.file], str(line.number)): line.count for x in files for line in x.lines}

    def set_up(self) -> None:
        """What the firmware did until now may bear on every test."""
        if not self._booted and (not self._attempt.sites or self._is_up()):
            self._booted = True
            self._send(Done("", "pass", "", 0.0, 0.0, self._reached()))

    def _is_up(self) -> bool:
        return any(each.serial for each in self._session.bench.units.values())

    def _hear(self, event: str, data: Any) -> None:
        if event == "test":
            self._began, self._began_at, self._test = time.process_time(), self._now(), data
        if event != "result":
            return
        verdict, message = data["verdict"], data["message"]
        if verdict == "fail":
            stopped = "".join(self._session.bench.virtual.firmware_faults()[-1:])
            outcome: Outcome = "hung" if " hung: " in stopped else "crashed"
            self._end(outcome if stopped else "failed", stopped or message)
        if verdict == "error" and self._garbled and self._usual:
            self._end("garbled", message)
        cpu = time.process_time() - self._began
        self._send(Done(self._test, verdict, message, cpu, data["rig_time_s"], self._reached()))
        if list(self._usual)[-1:] == [self._test]:
            self._end("survived", "")
        self._test, self._garbled = "", False


_watcher: _Watcher


def work(attempt: Attempt, pipe: Connection) -> None:
    global _watcher
    with open(os.devnull, "w") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), 1)
        os.dup2(nowhere.fileno(), 2)
    tempfile.tempdir = str(attempt.options.folder)  # which is removed, however this ends
    _watcher = _Watcher(attempt, pipe)
    _watcher.run()


def pytest_collection_finish(session: pytest.Session) -> None:
    _watcher.choose(session.config, session.items)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_call() -> None:
    _watcher.set_up()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_makereport(call: pytest.CallInfo[None]) -> None:
    _watcher.raised(call.excinfo.value if call.excinfo else None)
