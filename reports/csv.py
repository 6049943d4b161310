"""A run as CSV: a file of measurements and a file for each trace, in SI base units."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from cellrig import store
from cellrig.errors import InputError
from cellrig.record import Run
from cellrig.reports import display, omissions, requirements, spreadsheet
from cellrig.reports.traces import axis_names, heading, side_by_side

# Fields of a measurement, by the heading of their column.
_FIELDS = {
    "Value": "value",
    "Unit": "unit",
    "Uncertainty (k = 2)": "uncertainty",
    "Low": "low",
    "High": "high",
    "Expected": "expected",
    "Verdict": "verdict",
    "Limit changed": "limit_changed",
    "Basis": "basis",
    "Reference": "reference",
    "Reference kind": "reference_kind",
    "Count": "count",
    "Spread": "spread",
    "Note": "note",
}
_RUN = ("Run", "Run verdict", "Simulated", "Suite", "Serial", "Firmware")
_TEST = ("Test", "Test verdict", "Virtual only", "Measurement", "Title", "Conditions")
_COLUMNS = (*_RUN, *_TEST, *_FIELDS, "Requirements", "Waiver")
_TRACED = (
    *("Run", "Simulated", "Requirement", "Requirement verdict", "Test", "Measurement"),
    *("Value", "Unit", "Low", "High", "Expected", "Verdict", "Note"),
)


def write(run: Run, folder: Path, path: Path) -> None:
    """`path` is a folder for all the files, or if it ends in .csv, the file of measurements."""
    if path.suffix.lower() == ".csv":
        stem = f"{path.stem}-"
    elif path.is_file():
        raise InputError(f"{path}: a file is in the way. Give a folder, or a name ending in .csv.")
    else:
        path.mkdir(exist_ok=True)
        path, stem = path / "measurements.csv", ""
    spreadsheet.write(path, _COLUMNS, _measurements(run))
    if table := requirements.table(run):
        name = f"{stem}requirements.csv"
        spreadsheet.write(path.with_name(name), _TRACED, _requirements(run, table))
    mark = "-SIMULATED" if run.simulated else ""
    traces = [(test, trace) for test in run.tests for trace in test.traces]
    for number, (test, trace) in enumerate(traces, 1):
        series = store.read_trace(folder, trace)
        header = [heading(axis_names(trace)[0] or "x", trace.x_unit)]
        header += [heading(name, trace.unit) for name in series]
        rows = (
            [None if each is None or math.isnan(each) else each for each in row]
            for row in side_by_side(series)
        )
        name = re.sub(r"\W+", "-", f"{test.suite} {trace.title}".lower())[:60].strip("-")
        spreadsheet.write(path.with_name(f"{stem}{number:02}-{name}{mark}.csv"), header, rows)


def _measurements(run: Run) -> Iterator[list[object]]:
    units = {unit.suite: (unit.serial, unit.firmware) for unit in run.units}

    def start(suite: str) -> list[object]:
        return [run.id, run.verdict, run.simulated, suite, *units.get(suite, ("", ""))]

    unmeasured = [None] * (len(_FIELDS) + 2)  # up to the note
    for test in run.tests:
        row = [*start(test.suite), test.id, test.verdict, test.virtual_only]
        for each in test.measurements:
            conditions = "; ".join(f"{key}={value}" for key, value in each.conditions.items())
            fields = (getattr(each, field) for field in _FIELDS.values())
            traced = "; ".join(each.requirements), display.waiver(each)
            yield [*row, each.name, each.title, conditions, *fields, *traced]
        if not test.measurements or test.verdict == "skipped":  # it must still show, and why
            yield [*row, *unmeasured, test.message, None, None]
    for gap in omissions.besides_tests(run):
        row = [*start(gap.suite), omissions.as_test(gap).id, omissions.word(gap), None]
        yield [*row, *unmeasured, gap.reason, gap.id if gap.kind == "requirement" else None, None]
    for warning in run.warnings:
        yield [*start(""), None, "warning", None, *unmeasured, warning, None, None]


def _requirements(run: Run, table: list[requirements.Requirement]) -> Iterator[list[object]]:
    for requirement in table:
        row: list[object] = [run.id, run.simulated, requirement.id, requirement.verdict]
        for test, each in requirement.evidence:
            values = each.label, each.value, each.unit, each.low, each.high, each.expected
            yield [
                *row,
                test.id,
                *values,
                display.standing(each),
                display.waiver(each) or each.note,
            ]
        for gap in requirement.gaps:
            yield [*row, *[None] * 7, omissions.word(gap), gap.reason]
