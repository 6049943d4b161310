"""The append-only journal of a run, from which a killed run's record is recovered."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from pydantic_core import PydanticSerializationError, to_json

from cellrig.errors import InputError, RigError
from cellrig.record import Measurement, Run, TestResult, Trace
from cellrig.storable import storable

NAME = "journal.jsonl"
LOCK = "journal.lock"  # held while the run is going

# Each line is {"event": ..., "data": ...}. The data of each event:
#   run          the record, with every planned test not run; later, the fields that changed
#   test         the id of the test that starts
#   measurement  a Measurement of that test
#   trace        a Trace of that test
#   step         what that test is doing: {"text": ..., "fraction": 0 to 1 or null}
#   result       that test's TestResult, less its measurements and traces
Event = Literal["run", "test", "measurement", "trace", "step", "result"]
Listener = Callable[[Event, Any], None]


class Journal:
    def __init__(self, folder: Path, *listeners: Listener) -> None:
        self.path = folder / NAME
        self._listeners = listeners
        self._file = self.path.open("xb", buffering=0)  # unbuffered, so a kill loses nothing

    def add(self, event: Event, data: Any) -> None:
        if event == "measurement":
            try:  # there may be millions, and nearly all are sound
                self._write(event, data)
            except PydanticSerializationError:
                self._write(event, storable(data))
        else:
            self._write(event, data := storable(data))
        for listener in self._listeners:
            listener(event, data)

    def close(self, run: Run | None = None) -> None:
        """End with the verdict of `run`, which listeners must not hear before it is saved."""
        with self._file:
            if run:
                traces = {each.file: each.sha256 for test in run.tests for each in test.traces}
                last = run.model_dump(exclude={"tests"}) | {"files": traces}
                self._write("run", storable(last))

    def _write(self, event: Event, data: Any) -> None:
        line = to_json({"event": event, "data": data}) + b"\n"
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            raise RigError(f"Cannot write {self.path}: {error.strerror}.") from None


def replay(folder: Path) -> Run:
    """What a journal says, and no more. That of a finished run gives its record."""
    header: dict[str, Any] = {}
    tests: dict[str, TestResult] = {}
    current = ""
    with (folder / NAME).open("rb") as lines:
        for line in lines:
            try:
                entry = json.loads(line)
                event, data = entry["event"], entry["data"]
                if event == "run":
                    tests |= {test["id"]: TestResult(**test) for test in data.pop("tests", [])}
                    header |= data
                elif event == "test":
                    current = data
                    tests[current].message = "The run ended during this test."
                elif event == "measurement":
                    tests[current].measurements.append(Measurement(**data))
                elif event == "trace":
                    tests[current].traces.append(Trace(**data))
                elif event == "result":
                    tests[current] = TestResult(**dict(tests[current]) | data)
            except (ValueError, KeyError, TypeError):
                continue  # a line that the kill or the full disk cut short
    try:
        return Run(**header, tests=list(tests.values()))
    except ValueError:
        raise InputError(f"{folder / NAME}: the run ended before it recorded anything.") from None


def recover(folder: Path) -> Run:
    """The record of a run that never wrote one. It is never a pass."""
    run = replay(folder)
    run.finished = None
    run.rig_time_s = sum(test.rig_time_s for test in run.tests)
    run.conclude("The run ended without a record; this one is recovered from its journal.")
    return run
