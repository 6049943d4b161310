"""The words and figures of a test report, as the plain data that the template sets."""

import math
from collections.abc import Sequence
from typing import Any

from cellrig import serials
from cellrig.record import Measurement, Run, TestResult
from cellrig.reports import display, requirements
from cellrig.reports.certificate import deviations, equipment, issued
from cellrig.reports.certificate.deviations import LEAST_TUR, some
from cellrig.reports.certificate.lab import LabFile

NOT_STATED = "Not stated"
_MOST_VALUES = 4  # of one quantity under a requirement, before they are given as a range

_RULES = {
    "simple": "Simple acceptance (ILAC G8, w = 0). A result passes if it lies within its limits, "
    "and otherwise fails. Its uncertainty is stated but does not narrow the limits, so a result "
    "close to a limit carries a risk of false acceptance of up to 50 %.",
    "guard_band": "Guard-banded acceptance (ILAC G8, w = U). A result passes if it lies within its "
    "limits by at least its expanded uncertainty U, which keeps the risk of false acceptance to "
    "about 2.5 % or less. Nearer to a limit it is inconclusive and does not certify. Outside its "
    "limits it fails.",
}


def content(runs: Sequence[Run], details: LabFile) -> dict[str, Any]:
    moments = sorted(display.moment(x) for run in runs for x in (run.started, run.finished) if x)
    rules = dict.fromkeys(run.decision_rule for run in runs)
    return {
        "simulated": any(run.simulated for run in runs),
        "several": len(runs) > 1,
        "verdict": issued.overall(runs),
        "statement": _statement(runs),
        "dates": " to ".join(dict.fromkeys((moments[0][:10], moments[-1][:10]))),
        "lab": details.lab.model_dump(exclude={"logo"}),
        "customer": details.customer.model_dump(),
        "authoriser": details.authoriser.model_dump(),
        **_facts(runs, details),
        "rules": [_RULES[rule] for rule in rules],
        "least_tur": LEAST_TUR,
        "suites": [suite for index in range(len(runs)) for suite in _suites(runs, index)],
        "requirements": _requirements(runs),
        "equipment": equipment.rows(runs),
        "deviations": [*details.job.deviations, *deviations.of(runs)],
        "versions": list(dict.fromkeys(pair for run in runs for pair in run.versions.items())),
    }


def outcome(runs: Sequence[Run]) -> str:
    verdict = issued.overall(runs)
    if any(run.simulated for run in runs):
        return f"SIMULATED {display.word(verdict)}, no conformity stated"
    words = {"pass": "conforms", "pass_with_waivers": "LIMITS NOT MET, accepted under waiver"}
    return words.get(verdict, "DOES NOT CONFORM")


def _facts(runs: Sequence[Run], details: LabFile) -> dict[str, Any]:
    """The facts that hold for every run, and a row for each run of those that do not."""
    job, known = details.job, [display.facts(run) for run in runs]
    shared = {k: fact for k, fact in known[0].items() if all(e.get(k) == fact for e in known)}
    ambient = "; ".join(filter(None, (shared.pop("Ambient", ""), job.ambient)))
    varied = any(each.get("Ambient") != known[0].get("Ambient") for each in known)
    facts = {
        "Customer's reference": job.reference,
        "Date of receipt": str(job.received) or NOT_STATED,
        "Condition on receipt": job.condition or NOT_STATED,
        "Sampling": job.sampling or "None by the laboratory",
        "Place of test": job.location or "The laboratory",
        "Ambient": ambient or ("See each sample" if varied else "Not recorded"),
    }
    own = [
        [
            deviations.sample(run, runs),
            "; ".join(
                f"{name}: {fact}"
                for name, fact in each.items()
                if name not in shared and (varied or name != "Ambient")
            ),
        ]
        for run, each in zip(runs, known, strict=True)
    ]
    return {"facts": [pair for pair in (facts | shared).items() if pair[1]], "runs": own}


def _suites(runs: Sequence[Run], index: int) -> list[dict[str, Any]]:
    run = runs[index]
    units = {unit.suite: unit for unit in run.units}
    return [
        {
            "name": name,
            "heading": f"{name}: {deviations.sample(run, runs)}" if len(runs) > 1 else name,
            "item": display.identity(units[name]) if name in units else "",
            "paper": units[name].paper if name in units else "",
            "passed": sum(test.verdict == "pass" for test in tests),
            "verdict": _suite_verdict(run, tests),
            "tests": [_test(test, index) for test in tests],
            "budgets": _budgets(tests),
        }
        for name, tests in display.grouped(run.tests, lambda test: test.suite).items()
    ]


def _statement(runs: Sequence[Run]) -> dict[str, str]:
    tests = [test for run in runs for test in run.tests]
    failed = [test for test in tests if test.verdict == "fail"]
    outside = [each for test in tests for each in test.measurements if each.verdict == "fail"]
    waived = [each.title or each.name for each in outside if each.waiver]
    rule, said = "under the decision rule of section 2", []
    if failed:
        names = [name for test in failed for name in _causes(test)]
        said.append(f"{len(failed)} of {len(tests)} tests failed: {some(names)}.")
        if len(runs) > 1:
            which = (deviations.sample(run, runs) for run in runs if run.verdict == "fail")
            said.append(f"Failed by: {some(which)}.")
    if waived:
        said.append(f"Outside its limits, but waived: {some(waived)}. Section 4 gives each waiver.")
    undone = {each.id for run in runs for each in run.not_done} | {
        test for run in runs for test in run.left_out
    }
    rest = " Part of the method was not done, and section 4 says which." if undone else ""
    if any(run.simulated for run in runs):
        found = " ".join(said) or f"In the simulation, every test passed {rule}."
        text = (
            f"Some or all of the bench was virtual. {found}{rest} This report states no conformity"
        )
        return {
            "title": "Simulated run: no conformity stated",
            "text": f"{text} of any physical item.",
        }
    if said:
        text = (
            f"Conformity with the limits in this report is not met {rule}. {' '.join(said)}{rest}"
        )
        return {
            "title": "Does not conform" if failed else "Limits not met; accepted under waiver",
            "text": text,
        }
    items = {(u.name, serials.identity(u.serial) or run.id) for run in runs for u in run.units}
    text = (
        f"The {'items' if len(items) > 1 else 'item'} above met every limit in this report, {rule}."
    )
    return {"title": "Conforms", "text": text + (rest or " Section 4 lists any deviations.")}


def _causes(test: TestResult) -> list[str]:
    failed = (each for each in test.measurements if display.standing(each) == "fail")
    return [each.title or each.name for each in failed] or [test.title or test.id]


def _suite_verdict(run: Run, tests: list[TestResult]) -> str:
    verdicts = {test.verdict for test in tests}
    owed = any(not each.excused and each.suite == tests[0].suite for each in run.not_done)
    if "fail" in verdicts:
        return "fail"
    if owed or not verdicts <= {"pass", "waived"}:
        return "incomplete"
    return "waived" if "waived" in verdicts else "pass"


def _requirements(runs: Sequence[Run]) -> list[dict[str, Any]]:
    found = [
        {
            "id": each.id,
            "sample": deviations.sample(run, runs) if len(runs) > 1 else "",
            "verdict": "left out" if each.verdict == "excused" else display.word(each.verdict),
            "evidence": _evidence(each),
            "gaps": " ".join(dict.fromkeys(gap.reason for gap in each.gaps)),
        }
        for run in runs
        for each in requirements.table(run)
    ]
    return [
        row for rows in display.grouped(found, lambda row: str(row["id"])).values() for row in rows
    ]


def _evidence(requirement: requirements.Requirement) -> list[list[str]]:
    """Rows of test, quantity, value, limits and verdict. Many like values make one row."""

    def kind(pair: tuple[TestResult, Measurement]) -> str:
        test, each = pair
        return repr((test.id, each.name, display.limits(each), display.standing(each)))

    rows = []
    for group in display.grouped(requirement.evidence, kind).values():
        (test, like), made = group[0], [each for _, each in group]
        shown = [(display.title(each), display.result(each)[0]) for each in made]
        if len(made) > _MOST_VALUES:
            ranked = sorted(made, key=lambda each: display.number(each) or 0)
            ends = dict.fromkeys(display.result(each)[0] for each in (ranked[0], ranked[-1]))
            shown = [(f"{like.title or like.name} ({len(made)} values)", " to ".join(ends))]
        judged = [display.limits(like), display.standing(like)]
        rows += [[display.short_id(test.id), *pair, *judged] for pair in shown]
    return rows


def _tur(measurement: Measurement) -> str:
    if (ratio := measurement.tur) is None:
        return ""
    # Rounded down, so that 3.97 does not read as 4.0.
    return "> 99" if ratio >= 100 else f"{int(ratio * 10) / 10}" if ratio < 10 else f"{int(ratio)}"


def _row(measurement: Measurement) -> dict[str, Any]:
    value, expanded = display.result(measurement)
    return {
        "title": measurement.title or measurement.name,
        "conditions": display.conditions(measurement),
        "value": value,
        "uncertainty": expanded,
        "limits": display.limits(measurement),
        "basis": measurement.basis or "",
        "changed": measurement.limit_changed,
        "tur": _tur(measurement),
        "low_tur": (measurement.tur or math.inf) < LEAST_TUR,
        "verdict": display.standing(measurement),
        "requirements": ", ".join(measurement.requirements),
        "reference": display.reference(measurement),
        "difference": display.difference(measurement),
        "kind": measurement.reference_kind or "",
    }


def _test(test: TestResult, sample: int) -> dict[str, Any]:
    notes = [f"{key.replace('_', ' ')}: {display.plain(x)}" for key, x in test.notes.items()]
    return {
        "name": display.short_id(test.id),
        "title": test.title,
        "verdict": display.word(test.verdict),
        "virtual_only": test.virtual_only,
        "remarks": "; ".join(filter(None, [display.message(test), *notes])),
        "rows": [_row(each) for each in test.measurements],
        "traces": [f"{sample}/{trace.file}" for trace in test.traces],
    }


def _budgets(tests: list[TestResult]) -> list[list[str]]:
    """For each quantity, the budget of its least certain result."""
    known = (each for test in tests for each in test.measurements if each.budget)
    groups = display.grouped(known, lambda each: each.name).values()
    worst = [max(group, key=lambda each: each.uncertainty or 0) for group in groups]
    return [[display.title(m), display.budget(m), display.result(m)[1]] for m in worst]
