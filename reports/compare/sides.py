"""The runs of one release, with their results lined up by test, measurement and unit."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellrig import serials
from cellrig.record import Measurement, Run, TestResult
from cellrig.reports import display

SOUND = frozenset({"pass", "waived", "fail"})  # the verdicts of a test that speak of the unit

# The test, the label, and which of the test's measurements with that label. The empty label stands
# for the test itself, which a silent unit fails with nothing measured.
Key = tuple[str, str, int]
ByUnit = dict[str, list[Measurement]]  # one measurement's results, by serial


@dataclass
class Side:
    """Runs with their folders, where those are at hand."""

    runs: list[tuple[Run, Path | None]]

    def __post_init__(self) -> None:
        self.tests: dict[str, dict[str, list[TestResult]]] = {}  # by id, then by serial
        self.suites: dict[str, str] = {}  # of each test
        self.results: dict[Key, ByUnit] = {}
        # Their values are the worst that one random walk met, so only their failures compare.
        self.explored = {t.id for run, _ in self.runs for t in run.tests if t.explorations}
        replayed = set()
        for index, (run, _) in enumerate(self.runs):
            units = {unit.suite: serials.identity(unit.serial) for unit in run.units}
            # A seed that is run again gives the same numbers, which are not a repeat.
            draw = f"seed {run.seed}" if run.simulated and run.seed is not None else index
            for test in run.tests:
                serial, self.suites[test.id] = units.get(test.suite, ""), test.suite
                self.tests.setdefault(test.id, {}).setdefault(serial, []).append(test)
                if test.verdict == "error":
                    continue  # the rig failed, so these numbers prove nothing
                seen: Counter[str] = Counter()
                for each in (*test.measurements, *_itself(test)):
                    key = test.id, each.label, seen[each.label]
                    seen[each.label] += 1
                    if (mark := (key, serial, draw, each.value, each.verdict)) not in replayed:
                        replayed.add(mark)
                        self.results.setdefault(key, {}).setdefault(serial, []).append(each)

    def __str__(self) -> str:
        units = [unit for run, _ in self.runs for unit in run.units]
        firmware = dict.fromkeys(f"{unit.suite} {unit.firmware}".strip() for unit in units)
        return ", ".join([*firmware, display.count(len(self.runs), "run")])

    def outcomes(self, test: str) -> list[TestResult]:
        return [each for unit in self.tests.get(test, {}).values() for each in unit]

    def verdicts(self, test: str) -> set[str]:
        return {each.verdict for each in self.outcomes(test)}

    def judged(self, test: str) -> set[str]:
        """The units of which a test gave a sound result."""
        units = self.tests.get(test, {}).items()
        return {serial for serial, made in units if any(each.verdict in SOUND for each in made)}

    def traits(self) -> dict[str, set[Any]]:
        runs = [run for run, _ in self.runs]
        return {
            "rig": {run.rig for run in runs},
            "profile": {run.profile for run in runs},
            "decision rule": {run.decision_rule for run in runs},
            "being simulated": {"simulated" if run.simulated else "real" for run in runs},
            "units": {serials.identity(unit.serial) for run in runs for unit in run.units},
        }


def _itself(test: TestResult) -> list[Measurement]:
    """The test as a result of its own, unless a measurement tells why it did not pass."""
    if test.verdict not in SOUND:
        return []
    blamed = any(each.verdict == "fail" and not each.waiver for each in test.measurements)
    if test.verdict == "fail" and not blamed:
        return [Measurement(name="", value="fail", verdict="fail", note=test.message)]
    return [Measurement(name="", value=test.verdict, verdict="info" if blamed else "pass")]


def flat(results: ByUnit) -> list[Measurement]:
    return [each for unit in results.values() for each in unit]


def first(results: ByUnit) -> Measurement:
    return next(iter(results.values()))[0]


def swapped(*sides: Side) -> set[str]:
    """The roles that more than one instrument, or calibration, has filled."""
    roles: dict[str, set[tuple[str, str, str | None]]] = {}
    for item in (item for side in sides for run, _ in side.runs for item in run.equipment):
        roles.setdefault(item.role, set()).add((item.model, item.identity, item.certificate))
    return {role for role, items in roles.items() if len(items) > 1}


def same_bench(base: Side, new: Side) -> bool:
    return not swapped(base, new) and base.traits()["rig"] == new.traits()["rig"]
