"""One place for a unit. It keeps a process warm, gives it one run, and starts the next."""

import json
import logging
import queue
import secrets
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from cellrig import store
from cellrig.app.station.progress import Progress
from cellrig.app.station.refusal import Refusal
from cellrig.errors import InputError
from cellrig.record import Run

WORKER = [sys.executable, "-P", "-m", "cellrig.app.station.worker"]
ABORT_TIME = 60.0  # seconds before a run that will not stop is killed, and left to its guardian

log = logging.getLogger(__name__)


class _Worker:
    """The station's end of worker.py."""

    def __init__(self, plan: dict[str, Any]) -> None:
        # In a group of its own: Ctrl-C reaches the station, which then stops each run in order.
        apart: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(WORKER, stdin=pipe, stdout=pipe, **apart)
        self.send("plan", plan | {"seed": secrets.randbelow(2**31)})

    def send(self, kind: str, content: Any) -> None:
        assert self.process.stdin
        with suppress(OSError, ValueError):  # its reader learns that it has gone
            self.process.stdin.write(json.dumps([kind, content]).encode() + b"\n")
            self.process.stdin.flush()

    def messages(self) -> Iterator[list[Any]]:
        assert self.process.stdout
        return (json.loads(line) for line in self.process.stdout if line.endswith(b"\n"))

    def end(self) -> int:
        """Close its input, which aborts any run, and wait for it to go."""
        try:
            self.process.communicate(timeout=ABORT_TIME)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.communicate()
        return self.process.returncode


class Slot:
    """`plan` is the options that all of its runs share. `on_record` hears of each record."""

    def __init__(
        self, plan: dict[str, Any], simulated: bool, on_record: Callable[[Run, Path], None]
    ) -> None:
        self.plan, self.name = plan, plan["slot"]
        self.simulated = simulated  # a rig file can name virtual instruments; a run finds out
        self.warm = False
        self.lock = threading.Lock()
        self.run: Progress | None = None
        self._on_record = on_record
        self._waiting: queue.SimpleQueue[Progress | None] = queue.SimpleQueue()
        self._active: tuple[Progress, _Worker] | None = None
        self._spare: _Worker | None = None
        self._stopped = False
        self._thread = threading.Thread(target=self._serve, name=f"slot {self.name}", daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        return self.run is not None and self.run.verdict is None

    def start(self, run: Progress) -> None:
        with self.lock:
            self.run = run
            self._waiting.put(run)

    def answer(self, run: Progress, prompt: str, answer: str) -> None:
        with self.lock:
            if not (self._active and run.prompt and run.prompt["id"] == prompt):
                raise Refusal(409, "closed")
            if run.prompt["kind"] == "confirm" and answer not in ("yes", "no"):
                raise Refusal(422, "yes_or_no")
            run.prompt = None
            self._active[1].send("answer", answer)

    def abort(self, run: Progress, reason: str) -> None:
        with self.lock:
            if run.verdict or run.stopping:
                return
            run.stopping, run.prompt = reason, None
            if self._active and self._active[0] is run:
                worker = self._active[1]
                worker.send("abort", reason)
                threading.Thread(target=_kill_if_stuck, args=[worker], daemon=True).start()
            else:
                run.end("aborted", f"{reason} The test had not begun.")

    def stop(self) -> None:
        """Abort any run, and take no more."""
        self._stopped = True
        if self.run:
            self.abort(self.run, "The station was shut down.")
        self._waiting.put(None)

    def join(self) -> None:
        self._thread.join()

    def _serve(self) -> None:
        while True:
            worker = None
            with suppress(OSError):  # it is tried again, and reported, when there is a run
                worker, self._spare = self._spare or _Worker(self.plan), None
                # Certification checks calibration as the bench opens, which must be on the day.
                worker.send("open", "ahead" if self.plan["profile"] == "eol" else "later")
                if not self._stopped:
                    self.warm = any(kind == "warm" for kind, _ in worker.messages())
            run = self._waiting.get()
            self.warm = False
            if run is None:
                break
            try:
                self._carry_out(run, worker)
            except Exception as error:  # whatever it was, the slot must not look busy for ever
                log.exception("Slot %s failed", self.name)
                with self.lock:
                    run.end("error", f"The station failed: {error}")
        if worker:
            worker.end()

    def _carry_out(self, run: Progress, warm: _Worker | None) -> None:
        trouble = self._converse(run, warm) if warm else ""
        if not (run.verdict or run.stopping or run.tests):
            # Something changed while it stood by. A new process finds out what, on the record.
            cold = _Worker(self.plan)
            cold.send("open", "later")
            trouble = self._converse(run, cold)
        if not run.verdict:
            self._recover(run, trouble)

    def _converse(self, run: Progress, worker: _Worker) -> str:
        """Follow a worker to its end. Gives the reason, should it have left no record."""
        trouble = ""
        try:
            with self.lock:
                if run.verdict:
                    return ""
                self._active = run, worker
                worker.send("run", run.options)
            for kind, content in worker.messages():
                if kind == "unrecorded":
                    trouble = content
                elif kind == "record":
                    self._conclude(run, Run(**content))
                    with self.lock:
                        worker.send("kept", True)
                else:
                    self._follow(run, kind, content)
        finally:
            with self.lock:
                self._active = None
            code = worker.end()
        return trouble or f"The test process ended unexpectedly (exit code {code})."

    def _follow(self, run: Progress, kind: str, content: Any) -> None:
        with self.lock:
            if kind != "ask":
                run.hear(kind, content)
            elif not run.stopping:
                run.ask(*content)
        if kind == "measurement":  # not sooner, or its imports would delay the first stimulus
            with suppress(OSError):
                self._spare = self._spare or _Worker(self.plan)

    def _conclude(self, run: Progress, record: Run) -> None:
        self._on_record(record, Path(run.options["out"]))  # before the next scan can ask of it
        with self.lock:
            self.simulated = record.simulated
            run.conclude(record)

    def _recover(self, run: Progress, trouble: str) -> None:
        """Keep what a crashed process left in its journal. The rig's guardian sees to the bench."""
        folder = Path(run.options["out"])
        try:
            record = store.load(folder)
        except (InputError, OSError):
            with self.lock:
                if run.stopping and not run.tests:
                    run.end("aborted", f"{run.stopping} The test had not begun.")
                else:
                    run.end("error", trouble)
            return
        if not (folder / store.RECORD).is_file():
            record.errors.append(f"{trouble} Check that the bench is safe.")
            record.conclude()
            with suppress(OSError):
                store.save(record, folder)
        self._conclude(run, record)


def _kill_if_stuck(worker: _Worker) -> None:
    try:
        worker.process.wait(ABORT_TIME)
    except subprocess.TimeoutExpired:
        worker.process.kill()
