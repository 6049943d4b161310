"""ATML test results (IEEE 1636.1-2013): a collection, with one document for each unit."""

import itertools
import uuid
from collections.abc import Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from xml.etree.ElementTree import Element

from cellrig.quantity import RATIO
from cellrig.record import Measurement, Run, TestResult, Value
from cellrig.reports import display, omissions, requirements
from cellrig.reports.markup import add, save

_NAMESPACES = {
    "xmlns:trc": "urn:IEEE-1636.1:2013:TestResultsCollection",
    "xmlns:tr": "urn:IEEE-1636.1:2013:TestResults",
    "xmlns:c": "urn:IEEE-1671:2010:Common",
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
}
_OUTCOMES = {
    "pass": "Passed",
    "pass_with_waivers": "Passed",
    "waived": "Passed",
    "fail": "Failed",
    "error": "Aborted",
    "aborted": "Aborted",
    "skipped": "NotStarted",
    "not_run": "NotStarted",
    "not_done": "NotStarted",
    "excused": "NotStarted",
    "info": "UserDefined",
}
_UNITS = {"Ω": "Ohm", "°C": "degC", "°": "deg", RATIO: "ratio"}


def write(run: Run, folder: Path, path: Path) -> None:
    root = add(None, "trc:TestResultsCollection", **_NAMESPACES)
    ids = (f"id{number}" for number in itertools.count(1))
    suites = display.grouped(run.tests, lambda test: test.suite)
    suites |= {each.suite: [] for each in omissions.of(run) if each.suite not in suites}
    for suite, tests in (suites or {"": []}).items():
        _document(root, run, suite, tests, ids)
    save(root, path)


def _document(
    root: Element, run: Run, suite: str, tests: list[TestResult], ids: Iterator[str]
) -> None:
    name = f"{suite or run.id}{' (SIMULATED)' if run.simulated else ''}"
    unique = uuid.uuid5(uuid.NAMESPACE_OID, f"{run.id} {run.started} {suite}")
    document = add(root, "trc:TestResults", uuid=unique, name=name)
    operator = run.operator.strip() or "unknown"
    add(add(document, "tr:Personnel"), "tr:SystemOperator", ID=operator, name=operator)
    times = {"startDateTime": run.started.isoformat()}
    if run.finished:
        times["endDateTime"] = run.finished.isoformat()
    simulated = str(run.simulated).lower()
    results = add(document, "tr:ResultSet", ID=next(ids), name=name, simulated=simulated, **times)
    facts = display.facts(run) | {"Run verdict": run.verdict}
    facts |= {f"Equipment: {item.role}": item.identity or item.model for item in run.equipment}
    unit = next((unit for unit in run.units if unit.suite == suite), None)
    if unit:
        facts |= {"Firmware": unit.firmware, "Lot": unit.lot}
    facts |= {f"Warning {number}": each for number, each in enumerate(run.warnings, 1)}
    gaps = [each for each in omissions.besides_tests(run) if each.suite == suite]
    own = run.model_copy(update={"tests": tests, "not_done": gaps})
    facts |= {f"Requirement {each.id}": each.verdict for each in requirements.table(own)}
    _parameters(results, facts, ids)
    _outcome(results, _verdict(own))
    for test in tests:
        _test(results, run, test, test.verdict, ids)
    for gap in gaps:
        _test(results, run, omissions.as_test(gap), omissions.word(gap), ids)
    if run.station:
        add(add(document, "tr:TestStation"), "c:SerialNumber", run.station)
    if unit:
        uut = add(document, "tr:UUT")
        identification = add(add(uut, "c:Definition"), "c:Identification")
        if unit.hardware:
            add(identification, "c:Version", unit.hardware)
        add(identification, "c:ModelName", unit.name or suite)
        add(uut, "c:SerialNumber", unit.serial or "unknown")


def _verdict(own: Run) -> str:
    """One unit's verdict. Another unit's failure is not its own, but a rig's error is."""
    if own.verdict == "fail":
        own.conclude()
    return own.verdict


def _test(parent: Element, run: Run, test: TestResult, verdict: str, ids: Iterator[str]) -> None:
    # The record keeps each test's duration but not its start.
    end = run.started + timedelta(seconds=test.rig_time_s)
    times = {"startDateTime": run.started.isoformat(), "endDateTime": end.isoformat()}
    name = display.short_id(test.id)
    element = add(parent, "tr:Test", ID=next(ids), name=name, testReferenceID=test.id, **times)
    _describe(element, test.title, test.message, "Virtual only." if test.virtual_only else "")
    traced = {"Requirements": ", ".join(requirements.of_test(test))}
    _parameters(element, test.notes | {k: v for k, v in traced.items() if v}, ids)
    _outcome(element, verdict)
    for measurement in test.measurements:
        result = add(element, "tr:TestResult", ID=next(ids), name=measurement.label)
        _outcome(result, measurement.verdict)
        changed = f"({display.CHANGED})" if measurement.limit_changed else ""
        ids_of = f"[{', '.join(measurement.requirements)}]" if measurement.requirements else ""
        waiver = display.waiver(measurement)
        _describe(result, measurement.title, ids_of, changed, measurement.note, waiver)
        if measurement.value is not None:
            datum = _datum(add(result, "tr:TestData"), measurement.value, measurement.unit)
            if expanded := measurement.uncertainty:
                errors = add(datum, "c:ErrorLimits", name="Expanded uncertainty, k = 2")
                _bounds(errors, -expanded, expanded, measurement.unit)
        _limits(result, measurement)


def _limits(result: Element, measurement: Measurement) -> None:
    low, high, expected = measurement.low, measurement.high, measurement.expected
    if (low, high, expected) == (None, None, None):
        return
    limits = add(add(result, "tr:TestLimits"), "tr:Limits")
    if expected is None:
        _bounds(limits, low, high, measurement.unit)
    else:
        _datum(add(limits, "c:Expected", comparator="EQ"), expected)


def _bounds(parent: Element, low: float | None, high: float | None, unit: str) -> None:
    tag = "c:SingleLimit"
    if low is not None and high is not None:
        parent, tag = add(parent, "c:LimitPair", operator="AND"), "c:Limit"
    for comparator, limit in (("GE", low), ("LE", high)):
        if limit is not None:
            _datum(add(parent, tag, comparator=comparator), limit, unit)


def _datum(parent: Element, value: Value, unit: str = "") -> Element:
    datum = add(parent, "c:Datum", nonStandardUnit=_UNITS.get(unit, unit) or None)
    if isinstance(value, str):
        datum.set("xsi:type", "c:string")
        add(datum, "c:Value", value)
    else:
        datum.set("xsi:type", "c:boolean" if isinstance(value, bool) else "c:double")
        datum.set("value", str(value).lower())
    return datum


def _parameters(parent: Element, values: Mapping[str, Value], ids: Iterator[str]) -> None:
    if known := {name: value for name, value in values.items() if value != ""}:
        parameters = add(parent, "tr:Parameters")
        for name, value in known.items():
            parameter = add(parameters, "tr:Parameter", ID=next(ids), name=name or None)
            _datum(add(parameter, "tr:Data"), value)


def _describe(parent: Element, *parts: str) -> None:
    if text := " ".join(filter(None, parts)):
        add(parent, "tr:Description", text)


def _outcome(parent: Element, verdict: str) -> None:
    qualifier = None if verdict in ("pass", "fail") else verdict
    forced = "true" if verdict in ("pass_with_waivers", "waived") else None  # by a person's word
    value = _OUTCOMES.get(verdict, "Unknown")
    add(parent, "tr:Outcome", value=value, qualifier=qualifier, forced=forced)
