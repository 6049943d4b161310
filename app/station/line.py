"""The station's rules: which scans start a run, and in which slot."""

import logging
import threading
from collections import deque
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any

from cellrig.app.station.demo import Demo
from cellrig.app.station.progress import Progress
from cellrig.app.station.refusal import Refusal
from cellrig.app.station.results import Results
from cellrig.app.station.scans import Scanned, Scanner
from cellrig.app.station.settings import Settings
from cellrig.app.station.slot import Slot
from cellrig.app.station.stops import Stops
from cellrig.errors import InputError
from cellrig.fixtures import suites
from cellrig.fixtures.options import new_id
from cellrig.record import ACCEPTED, Run
from cellrig.reports.database import DatabaseError, queries
from cellrig.reports.database.queries import DECIDED
from cellrig.rigs import spec as rig_files
from cellrig.serials import identity

_REMEMBERED = 50  # runs; older ones are found in the database
_RECENT = 8  # of them, on the page

log = logging.getLogger(__name__)


class Line:
    """Checks every file, then starts a process for each slot. `close` ends them."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.language = settings, settings.language
        units = [settings.unit] if settings.unit else []
        found = suites.resolve([settings.suite], units)
        if len(found) != 1:
            raise InputError(f"A station runs one suite, and {settings.suite} has {len(found)}.")
        (suite,) = found
        self.unit, _ = suite.unit, suite.limits  # a bad limits file shows now
        self._scanner = Scanner(self.unit, suite.unit_file or suite.folder, self.language)
        self.golden = settings.golden and self._scanner.spelt(settings.golden)
        if settings.golden and not self.golden:
            raise InputError(f"--golden: the serial does not fit {self.unit.serial_pattern}")
        self._virtual = [_is_virtual(rig) or settings.virtual for rig in settings.rigs]
        rigs = list(zip(settings.rigs, self._virtual, strict=True))
        real = [rig_files.locate(rig).resolve() for rig, virtual in rigs if not virtual]
        if len(set(real)) < len(real):
            raise InputError("--rig: two slots have the same rig file. Give each its own wiring.")
        self.stops = Stops(settings.results, settings.name, settings.stop_after)
        self._results = Results(settings, self.unit.name, any(self._virtual))
        self._demo = Demo(suite, settings.faulty) if any(self._virtual) else None
        self._lock = threading.Lock()  # over starting a run
        self._closing = False
        earlier = (Progress.of(run, self.language) for run in self._results.newest(_RECENT))
        self._runs = deque(earlier, maxlen=_REMEMBERED)  # the newest first
        self._examples = self._fresh_examples()
        plan = {
            "suites": [settings.suite],
            "units": [*map(str, units)],
            "virtual": settings.virtual,
            "profile": settings.profile,
            "station": settings.name,
            "results": str(settings.results.absolute()),
            "db": settings.db,
            "attended": settings.attended,
            "real_time": True,
        }
        self._checks: dict[str, Run | queries.Row | None] = {
            str(n): queries.last_check(self.golden, settings.name, str(n), settings.results)
            for n in range(1, len(rigs) + 1)
            if self.golden
        }
        self.slots = [
            Slot(plan | {"slot": str(number), "rig": rig}, virtual, self._keep)
            for number, (rig, virtual) in enumerate(rigs, 1)
        ]

    def close(self) -> None:
        """Abort every run, and wait until each bench is safe."""
        with self._lock:
            self._closing = True
        for slot in self.slots:
            slot.stop()
        for slot in self.slots:
            slot.join()
        self._results.close()

    @property
    def simulated(self) -> bool:
        return any(slot.simulated for slot in self.slots)

    def read(self, text: str) -> Scanned:
        """The unit that a scan or a typed line names, or a Refusal."""
        if self.golden and identity(text) == identity(self.golden):
            return Scanned(self.golden)
        with self._lock:
            return self._scanner.read(text, self._seen(), self._examples.values())

    def resembles_a_unit(self, text: str) -> bool:
        return self._scanner.resembles_a_unit(text, [*self._seen(), *self._examples.values()])

    def _seen(self) -> list[str]:
        runs = [run.options for run in self._runs.copy()]
        return [run["serial"] for run in runs if run["serial"] and not run["golden"]]

    def start(
        self, serial: str, slot_name: str | None, operator: str, lot: str, override: bool = False
    ) -> dict[str, Any]:
        """Start a run, or raise a Refusal. An `override` lifts the limit on retests."""
        settings = self.settings
        golden = False
        if self.golden and identity(serial) == identity(self.golden):
            serial, golden = self.golden, True
        serial = self._scanner.serial(serial, self._seen())
        if self._scanner.rules.needs_lot and not (lot or golden):
            raise Refusal(422, "no_lot")
        with self._lock:
            slot = self._free_slot(slot_name, serial)
            if count := self.stops.stopped().get(slot.name):
                raise Refusal(409, "slot_stopped", count=count)
            if not golden and self._check_due(slot):
                raise Refusal(409, "golden_first", serial=self.golden)
            earlier = [
                each
                for each in queries.history(serial, settings.results, settings.db)
                if (each.product, each.simulated) == (self.unit.name, slot.simulated)
            ]
            used = sum(e.verdict in DECIDED and e.profile == settings.profile for e in earlier)
            if used >= settings.attempts and not (golden or override):
                raise Refusal(
                    409, "attempts_used", serial=serial, used=used, allowed=settings.attempts
                )
            run_id, faults = new_id(), []
            if self._demo and self._virtual[self.slots.index(slot)] and not golden:
                faults = self._demo.defects(serial)
            options = {
                "id": run_id,
                "out": str(settings.results.absolute() / date.today().isoformat() / run_id),
                "serial": serial,
                "lot": lot,
                "operator": operator,
                "attempt": len(earlier) + 1,
                "golden": golden,
                "defects": faults,
            }
            run = Progress(slot.plan | options, slot.simulated, self.language, self._count)
            slot.start(run)
            self._runs.appendleft(run)
            if identity(serial) in self._examples.values():
                self._examples = self._fresh_examples()
        with slot.lock:
            return run.view()

    def slot(self, name: str | None) -> Slot:
        # A unit sits in one fixture, so among several slots the station never guesses.
        if name is None and len(self.slots) == 1:
            name = "1"
        if not (named := [slot for slot in self.slots if slot.name == name]):
            raise Refusal(422, "name_a_slot", count=len(self.slots))
        return named[0]

    def _free_slot(self, name: str | None, serial: str) -> Slot:
        if self._closing:
            raise Refusal(503, "shutting_down")
        for slot in self.slots:
            if slot.run and slot.busy and identity(slot.run.options["serial"]) == identity(serial):
                raise Refusal(409, "being_tested", serial=serial, slot=slot.name)
        if (slot := self.slot(name)).busy:
            raise Refusal(409, "busy", slot=slot.name)
        return slot

    def _check_due(self, slot: Slot) -> bool:
        if not self.golden:
            return False
        check, shift = self._checks[slot.name], self.settings.shift_start(datetime.now())
        valid = check and check.verdict in ACCEPTED and check.simulated == slot.simulated
        return not (check and valid and check.started >= shift.astimezone())

    def find(self, run_id: str) -> tuple[Slot, Progress] | None:
        """A run that is under way or recent."""
        runs = [*(slot.run for slot in self.slots if slot.run), *self._runs.copy()]
        pairs = ((s, run) for run in runs for s in self.slots if run.options["slot"] == s.name)
        return next((pair for pair in pairs if pair[1].id == run_id), None)

    def view(self) -> dict[str, Any]:
        slots = []
        for slot in self.slots:
            with slot.lock:
                facts = {"slot": slot.name, "warm": slot.warm, "golden_due": self._check_due(slot)}
                slots.append(facts | {"run": slot.run and slot.run.view()})
        stopped = self.stops.stopped()  # read last, so that no verdict shows before its stop
        return {
            "station": self.settings.name,
            "product": self.unit.name,
            "simulated": self.simulated,
            "golden": self.golden,
            "notice": self._results.notice,
            "counts": self._results.counts(),
            "examples": self._examples,
            "slots": [each | {"stopped": stopped.get(str(each["slot"]), 0)} for each in slots],
            "recent": [run.summary() for run in self._runs.copy() if run.verdict][:_RECENT],
        }

    def _fresh_examples(self) -> dict[str, str]:
        def used(serial: str) -> bool:
            started = serial in map(identity, self._seen())
            return started or bool(queries.history(serial, self.settings.results))

        with suppress(DatabaseError):
            return self._demo.examples(used) if self._demo else {}
        return {}

    def _keep(self, run: Run, folder: Path) -> None:
        if run.golden:
            self._checks[run.slot] = run
        self._results.keep(run, folder)

    def _count(self, run: Progress, verdict: str) -> None:
        """Every ending counts, even that of a run which left no record."""
        if not run.options["golden"]:
            self._results.counts(verdict)
        try:
            self.stops.hear(run.options["slot"], verdict)
        except (InputError, OSError) as error:
            log.error("%s", error)


def _is_virtual(rig: str) -> bool:
    return bool(rig_files.load_rig(rig_files.locate(rig)).virtual_parts())
