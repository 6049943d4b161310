"""JUnit XML, for CI servers."""

from pathlib import Path
from xml.etree.ElementTree import Element

from cellrig.record import ACCEPTED, Run, TestResult
from cellrig.reports import display, omissions, requirements
from cellrig.reports.markup import add, save

_TAGS = {
    "fail": "failure",
    "error": "error",
    "inconclusive": "error",
    "skipped": "skipped",
    "not_run": "skipped",
    "waived": "skipped",  # as pytest gives an expected failure
}


def write(run: Run, folder: Path, path: Path) -> None:
    tests = list(run.tests)
    traced = {test.id: requirements.of_test(test) for test in tests}
    for each in omissions.besides_tests(run):
        tests.append(stand_in := omissions.as_test(each))
        stand_in.verdict = "skipped" if each.excused else "error"
        traced[stand_in.id] = [each.id] if each.kind == "requirement" else []
    red = any(_TAGS.get(test.verdict) in ("failure", "error") for test in tests)
    if run.errors or (run.verdict not in ACCEPTED and not red):
        # CI servers show skipped tests as green, and a run that did not pass must not be.
        why = "\n".join(run.errors) or f"The run is {run.verdict}. {run.reason}"
        tests.append(TestResult(id="run", suite="cellrig", verdict="error", message=why))
    banner = " (SIMULATED)" if run.simulated else ""
    title = (
        f"cellrig {run.profile}{banner}{', with waivers' * (run.verdict == 'pass_with_waivers')}"
    )
    root = add(None, "testsuites", name=title, **_totals(tests))
    for name, members in display.grouped(tests, lambda test: test.suite).items():
        started = run.started.isoformat(timespec="seconds")
        suite = add(root, "testsuite", name=name + banner, timestamp=started, **_totals(members))
        facts = {"run": run.id, "verdict": run.verdict, "simulated": str(run.simulated).lower()}
        for unit in run.units:
            if unit.suite == name:
                facts |= {"unit": unit.name, "serial": unit.serial, "firmware": unit.firmware}
        properties = add(suite, "properties")
        for key, value in facts.items():
            add(properties, "property", name=key, value=value)
        for test in members:
            _case(suite, test, traced.get(test.id, []))
        if run.warnings:
            add(suite, "system-err", "\n".join(f"Warning: {each}" for each in run.warnings))
    save(root, path)


def _totals(tests: list[TestResult]) -> dict[str, object]:
    tags = [_TAGS.get(test.verdict) for test in tests]
    return {
        "tests": len(tests),
        "failures": tags.count("failure"),
        "errors": tags.count("error"),
        "skipped": tags.count("skipped"),
        "time": f"{sum(test.rig_time_s for test in tests):.3f}",
    }


def _case(suite: Element, test: TestResult, ids: list[str]) -> None:
    name, time = display.short_id(test.id), f"{test.rig_time_s:.3f}"
    case = add(suite, "testcase", classname=test.suite, name=name, time=time)
    if ids:
        add(add(case, "properties"), "property", name="requirements", value=",".join(ids))
    lines = [(each.verdict, display.sentence(each)) for each in test.measurements]
    if tag := _TAGS.get(test.verdict):
        bad = "\n".join(line for verdict, line in lines if verdict not in ("pass", "info"))
        kind = None if test.verdict in ("skipped", "not_run") else test.verdict
        message = f"{'Waived: ' * (kind == 'waived')}{test.message}" or display.word(test.verdict)
        add(case, tag, bad, message=message, type=kind)
    said = ["Virtual only: no real bench can do this test."] if test.virtual_only else []
    said += [f"{verdict}: {line}" for verdict, line in lines]
    said += [f"{key}: {display.plain(value)}" for key, value in test.notes.items()]
    if said:
        add(case, "system-out", "\n".join(said))
