"""The station's rules: which scans start a run, in which slot, and where the results go."""

import logging
import re
import threading
from collections import Counter, deque
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any

from cellrig.app.station.demo import Demo
from cellrig.app.station.progress import Progress
from cellrig.app.station.refusal import Refusal
from cellrig.app.station.settings import Settings
from cellrig.app.station.slot import Slot
from cellrig.errors import InputError
from cellrig.fixtures import suites
from cellrig.fixtures.options import new_id
from cellrig.record import Run
from cellrig.reports.database import DatabaseError, queries, writing
from cellrig.reports.database.connection import connect, locate
from cellrig.reports.database.queries import DECIDED
from cellrig.rigs import spec as rig_files

RETRY_TIME = 5.0  # seconds between tries of a server that is away
_REMEMBERED = 50  # runs; older ones are found in the database

log = logging.getLogger(__name__)


class Line:
    """Checks every file, then starts a process for each slot. `close` ends them."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        units = [settings.unit] if settings.unit else []
        found = suites.resolve([settings.suite], units)
        if len(found) != 1:
            raise InputError(f"A station runs one suite, and {settings.suite} has {len(found)}.")
        self.unit, _ = found[0].unit, found[0].limits  # a bad limits file shows now
        if settings.golden and not re.fullmatch(self.unit.serial_pattern, settings.golden):
            raise InputError(f"--golden: the serial does not fit {self.unit.serial_pattern}")
        self._virtual = [_is_virtual(rig) for rig in settings.rigs]
        real = [rig_files.locate(r).resolve() for r in settings.rigs if not _is_virtual(r)]
        if len(set(real)) < len(real):
            raise InputError("--rig: two slots have the same rig file. Give each its own wiring.")
        locate(settings.results, settings.db)
        with connect(locate(settings.results)):
            pass  # an unusable results folder shows now too
        self._demo = Demo(self.unit, settings.faulty) if any(self._virtual) else None
        self._lock = threading.Lock()  # over starting a run
        self._runs: deque[tuple[Slot, Progress]] = deque(maxlen=_REMEMBERED)
        self._counts: Counter[str] = Counter(dict.fromkeys(DECIDED, 0))
        self._unindexed = self._unsent = ""
        self._closing, self._news = False, threading.Event()
        self._examples = self._fresh_examples()
        plan = {
            "suites": [settings.suite],
            "units": [*map(str, units)],
            "profile": settings.profile,
            "station": settings.name,
            "results": str(settings.results.absolute()),
            "db": settings.db,
            "attended": settings.attended,
            "real_time": True,
        }
        self.slots = [
            Slot(plan | {"slot": str(number), "rig": rig}, virtual, self._keep)
            for number, (rig, virtual) in enumerate(
                zip(settings.rigs, self._virtual, strict=True), 1
            )
        ]
        self._checks: dict[str, Run | queries.Row | None] = {
            slot.name: queries.last_check(
                settings.golden, settings.name, slot.name, settings.results
            )
            for slot in self.slots
            if settings.golden
        }
        if settings.db:
            threading.Thread(target=self._forward, args=[settings.db], daemon=True).start()

    def close(self) -> None:
        """Abort every run, and wait until each bench is safe."""
        with self._lock:
            self._closing = True
        for slot in self.slots:
            slot.stop()
        for slot in self.slots:
            slot.join()
        self._news.set()

    @property
    def simulated(self) -> bool:
        return any(slot.simulated for slot in self.slots)

    def start(
        self, serial: str, slot_name: str | None, operator: str, lot: str, override: bool = False
    ) -> dict[str, Any]:
        """Start a run, or raise a Refusal. An `override` lifts the limit on retests."""
        settings = self.settings
        if not re.fullmatch(self.unit.serial_pattern, serial):
            pattern = self.unit.serial_pattern
            raise Refusal(422, f"“{serial}” is not a serial of this product. It must fit {pattern}")
        golden = serial == settings.golden
        with self._lock:
            slot = self._free_slot(slot_name, serial)
            if not golden and self._check_due(slot):
                raise Refusal(409, f"Test the golden unit, {settings.golden}, in this slot first.")
            earlier = [
                each
                for each in queries.history(serial, settings.results, settings.db)
                if (each.product, each.simulated) == (self.unit.name, slot.simulated)
            ]
            used = sum(e.verdict in DECIDED and e.profile == settings.profile for e in earlier)
            if used >= settings.attempts and not (golden or override):
                limit = f"{serial} has had {used} of {settings.attempts} attempts."
                raise Refusal(409, f"{limit} An engineer must allow another.", overridable=True)
            run_id, faults = new_id(), []
            if self._demo and self._virtual[self.slots.index(slot)] and not golden:
                faults = self._demo.defects(serial)
            run = slot.start(
                {
                    "id": run_id,
                    "out": str(settings.results.absolute() / date.today().isoformat() / run_id),
                    "serial": serial,
                    "lot": lot,
                    "operator": operator,
                    "attempt": len(earlier) + 1,
                    "golden": golden,
                    "defects": faults,
                }
            )
            self._runs.append((slot, run))
            if serial in self._examples.values():
                self._examples = self._fresh_examples()
        with slot.lock:
            return run.view()

    def _free_slot(self, name: str | None, serial: str) -> Slot:
        if self._closing:
            raise Refusal(503, "The station is shutting down.")
        for slot in self.slots:
            if slot.run and slot.busy and slot.run.options["serial"] == serial:
                raise Refusal(409, f"{serial} is being tested in slot {slot.name}.")
        # A unit sits in one fixture, so among several slots the station never guesses.
        if name is None and len(self.slots) == 1:
            name = "1"
        if not (named := [slot for slot in self.slots if slot.name == name]):
            raise Refusal(422, f"Name a slot, from 1 to {len(self.slots)}.")
        if named[0].busy:
            raise Refusal(409, f"Slot {name} is busy.")
        return named[0]

    def _check_due(self, slot: Slot) -> bool:
        if not self.settings.golden:
            return False
        check, shift = self._checks[slot.name], self.settings.shift_start(datetime.now())
        valid = check and check.verdict == "pass" and check.simulated == slot.simulated
        return not (check and valid and check.started >= shift.astimezone())

    def find(self, run_id: str) -> tuple[Slot, Progress] | None:
        """A run that is under way or recent."""
        current = [(slot, slot.run) for slot in self.slots if slot.run]
        return next((each for each in [*current, *self._runs.copy()] if each[1].id == run_id), None)

    def view(self) -> dict[str, Any]:
        slots = []
        for slot in self.slots:
            with slot.lock:
                facts = {"slot": slot.name, "warm": slot.warm, "golden_due": self._check_due(slot)}
                slots.append(facts | {"run": slot.run and slot.run.view()})
        return {
            "station": self.settings.name,
            "product": self.unit.name,
            "simulated": self.simulated,
            "golden": self.settings.golden,
            "notice": self._unindexed or self._unsent,
            "counts": dict(self._counts),
            "examples": self._examples,
            "slots": slots,
            "recent": [run.summary() for _, run in reversed(self._runs.copy()) if run.verdict][:8],
        }

    def _fresh_examples(self) -> dict[str, str]:
        def used(serial: str) -> bool:
            started = any(run.options["serial"] == serial for _, run in self._runs)
            return started or bool(queries.history(serial, self.settings.results))

        with suppress(DatabaseError):
            return self._demo.examples(used) if self._demo else {}
        return {}

    def _keep(self, run: Run, folder: Path) -> None:
        settings = self.settings
        if run.golden:
            self._checks[run.slot] = run
        else:
            self._counts[run.verdict] += 1
        try:
            writing.keep(run, folder, settings.results, settings.db)
        except (DatabaseError, OSError) as error:
            self._unindexed = f"Run {run.id} is saved, but not indexed: {error}"
            log.error("%s", self._unindexed)
        self._news.set()

    def _forward(self, url: str) -> None:
        while not self._closing:
            self._news.clear()
            try:
                writing.forward(self.settings.results, url)
                self._unsent = ""
            except (DatabaseError, OSError) as error:
                if not self._unsent:
                    log.warning("%s", error)
                self._unsent = "The results server is away. Runs are kept here, and sent later."
            self._news.wait(RETRY_TIME)


def _is_virtual(rig: str) -> bool:
    spec = rig_files.load_rig(rig_files.locate(rig))
    parts: list[Any] = [*spec.instruments.values(), *spec.ports.values()]
    return any(part.address == rig_files.VIRTUAL for part in parts)
