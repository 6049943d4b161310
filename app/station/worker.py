"""The process of one run. It warms up, runs when told, and aborts if its station goes.

Each way, a message is a line of JSON: [kind, content].
From the station: plan, open, run, answer, abort, kept.
To the station: warm, the journal's events, picture, ask, and record or unrecorded.
"""

import json
import os
import queue
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from cellrig.errors import CellrigError
from cellrig.fixtures import runner
from cellrig.fixtures.options import RunOptions
from cellrig.record import Run
from cellrig.rigs.spec import VIRTUAL


class _Station:
    """The worker's end of slot.py. Threads do the talking, so that a run never waits on it."""

    def __init__(self) -> None:
        # The pipes move aside, where no print() or input() of a test can reach them.
        self._input, self._output = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        nowhere = os.open(os.devnull, os.O_RDWR)
        os.dup2(nowhere, 0)
        os.dup2(nowhere, 1)
        self.holds_bench = False
        self.stopped = ""
        self._running = False
        self._lock = threading.Lock()
        self._orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._news: queue.Queue[bytes] = queue.Queue()
        for task in (self._listen, self._talk):
            threading.Thread(target=task, daemon=True).start()

    def order(self) -> Any:
        """The content of the next plan, open, run or kept, or None if the station has gone."""
        return self._orders.get()

    def tell(self, kind: str, content: Any = None) -> None:
        self._news.put(to_json([kind, content]) + b"\n")

    def flush(self) -> None:
        self._news.join()

    def ask(self, text: str, kind: str) -> str:
        self.tell("ask", [text, kind])
        return self._answers.get()

    def run(self, options: RunOptions) -> Run:
        with self._lock:
            if self.stopped:
                raise KeyboardInterrupt
            self._running = True
        try:
            return runner.run(options)
        finally:
            with self._lock:
                self._running = False

    def _listen(self) -> None:
        with suppress(OSError, ValueError):
            for kind, content in map(json.loads, self._input):
                if kind == "abort":
                    self._stop(content)
                else:
                    (self._answers if kind == "answer" else self._orders).put(content)
        if not self.holds_bench:
            os._exit(0)  # so that the station need not wait for its imports
        self._stop("The station has gone.")
        self._orders.put(None)

    def _stop(self, reason: str) -> None:
        with self._lock:
            if self._running and not self.stopped:
                runner.stop(reason)
            self.stopped = self.stopped or reason

    def _talk(self) -> None:
        while line := self._news.get():
            with suppress(OSError):
                self._output.write(line)
                self._output.flush()
            self._news.task_done()


def _fill(options: RunOptions, fields: dict[str, Any]) -> None:
    for name, value in fields.items():
        setattr(options, name, Path(value) if name in ("out", "results") else value)
    options.units = [*map(Path, options.units)]


def _work(station: _Station) -> None:
    records: list[Run] = []

    def await_unit() -> None:
        station.tell("warm")
        if not (scan := station.order()):
            raise KeyboardInterrupt
        _fill(options, scan)

    def on_record(run: Run) -> None:
        records.append(run)
        station.tell("record", run)

    # The station indexes the run, and draws its report when someone asks for it.
    options = RunOptions(views=False, listener=station.tell, ask=station.ask, on_record=on_record)
    options.show = lambda picture: station.tell("picture", str(picture))
    _fill(options, station.order() or {})
    with suppress(CellrigError):  # the run will meet it again, and report it
        runner.warm_up(VIRTUAL if options.virtual else options.rig)
    station.holds_bench = True
    trouble = ""
    try:
        if station.order() == "ahead":
            options.await_unit = await_unit
        elif not station.stopped:
            await_unit()
        station.run(options)
    except (CellrigError, KeyboardInterrupt) as error:
        trouble = str(error)
    if not records:
        station.tell("unrecorded", trouble)
    elif not station.order():
        from cellrig.reports.database.writing import keep

        keep(records[0], options.folder, options.results or Path(), options.db)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a service inherits "ignore"
    link = _Station()
    _work(link)
    link.flush()
    sys.stderr.flush()
    os._exit(0)  # the slot waits for this, and a normal exit would wait for the listening thread
