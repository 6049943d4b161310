"""From each requirement to the tests and values that judged it."""

import re
from dataclasses import dataclass, field

from cellrig.record import Measurement, Omission, Run, TestResult
from cellrig.reports import display

_WORST_FIRST = ("fail", "error", "inconclusive", "not_done", "waived", "pass", "excused")
_CUT_SHORT = {"error": "error", "skipped": "not_done", "not_run": "not_done"}


@dataclass
class Requirement:
    id: str
    evidence: list[tuple[TestResult, Measurement]] = field(default_factory=list)
    gaps: list[Omission] = field(default_factory=list)  # why it was not judged, or not wholly

    @property
    def verdict(self) -> str:
        """The first of fail, error, inconclusive, not_done, waived, pass and excused to apply."""
        found = {"excused" if gap.excused else "not_done" for gap in self.gaps}
        for test, each in self.evidence:
            if test.verdict != "error":
                found.add(display.standing(each))
        found.update(map(_cut_short, {id(test): test for test, _ in self.evidence}.values()))
        return next((word for word in _WORST_FIRST if word in found), "not_done")


def _cut_short(test: TestResult) -> str:
    """A value that passed proves little if its test then broke off, or if the rig was unwell."""
    if test.verdict == "fail" and display.message(test):  # as when the unit fell silent
        return "not_done"
    return _CUT_SHORT.get(test.verdict, "")


def table(run: Run) -> list[Requirement]:
    """Every requirement that the run's limits name, with REQ-9 before REQ-10."""
    rows: dict[str, Requirement] = {}
    for test, each in run.measurements():
        for name in each.requirements:
            rows.setdefault(name, Requirement(name)).evidence.append((test, each))
    for gap in run.not_done:
        if gap.kind == "requirement":
            rows.setdefault(gap.id, Requirement(gap.id)).gaps.append(gap)
    return [rows[name] for name in sorted(rows, key=_natural)]


def of_test(test: TestResult) -> list[str]:
    return sorted({name for each in test.measurements for name in each.requirements}, key=_natural)


def _natural(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold()), name
