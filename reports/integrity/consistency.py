"""Whether a record's verdicts follow from its values, and how it differs from another account."""

import itertools
from collections.abc import Iterator
from typing import Any

from cellrig.limits.verdict import judge_again, waiver_holds
from cellrig.record import Measurement, Run, TestResult
from cellrig.reports import display

_MOST_DIFFERENCES = 10
# What each standing of a measurement leaves open for its test. A sick rig makes any test an error,
# and a test that a kill cut short keeps the values that it had.
_OPEN = {
    "fail": {"fail", "error"},
    "error": {"fail", "error"},
    "inconclusive": {"fail", "error", "not_run", "skipped", "inconclusive"},
    "waived": {"fail", "error", "not_run", "skipped", "inconclusive", "waived"},
}


def contradictions(run: Run) -> list[str]:
    """The first few verdicts that the record's own values and limits do not bear out."""
    return list(itertools.islice(_contradictions(run), _MOST_DIFFERENCES))


def _contradictions(run: Run) -> Iterator[str]:
    for test in run.tests:
        for each in test.measurements:
            if wrong := _misjudged(each, run):
                yield f"{test.id}: {display.sentence(each).rstrip('.')}. {wrong}"
        yield from _unearned(test, killed=not run.finished)
    again = run.model_copy()
    again.conclude("stopped" if run.verdict == "aborted" or not run.finished else "")
    if again.verdict != run.verdict:
        yield f"The verdict is {run.verdict}, but the tests make it {again.verdict}."


def _misjudged(each: Measurement, run: Run) -> str:
    if (verdict := judge_again(each, run.decision_rule)) != each.verdict:
        return f"It is recorded as {each.verdict}, but it is judged {verdict}."
    if each.waiver and not waiver_holds(each, each.waiver, run.decision_rule, run.started):
        return "Its waiver does not cover it."
    return ""


def _unearned(test: TestResult, killed: bool) -> Iterator[str]:
    if killed and test.verdict == "not_run":
        return
    standings = {"waived" if each.waiver else each.verdict: each for each in test.measurements}
    for standing, each in standings.items():
        if standing in _OPEN and test.verdict not in _OPEN[standing]:
            yield f"{test.id} is recorded as {test.verdict}, but its {each.label} is {standing}."
    if test.verdict in ("pass", "waived") and test.verdict not in standings:
        yield f"{test.id} is recorded as {test.verdict}, but none of its measurements is."


def differences(original: Run, run: Run, source: str, skip: set[str] | None = None) -> list[str]:
    """The first few fields in which a record departs from another account of its run."""
    before, after = (each.model_dump(mode="json", exclude=skip) for each in (original, run))
    found = itertools.islice(_departures(before, after, ""), _MOST_DIFFERENCES)
    return [f"{where} is {now}, but {was} in {source}." for where, was, now in found]


def _departures(was: Any, now: Any, where: str) -> Iterator[tuple[str, str, str]]:
    if was == now:
        return
    if isinstance(was, dict) and isinstance(now, dict):
        for key in was | now:
            yield from _departures(was.get(key), now.get(key), f"{where}.{key}".lstrip("."))
    elif isinstance(was, list) and isinstance(now, list):
        if len(was) != len(now):
            yield f"The number of {where}", str(len(was)), str(len(now))
            return
        for index, (old, new) in enumerate(zip(was, now, strict=True)):
            name = old.get("id") or old.get("name") if isinstance(old, dict) else None
            yield from _departures(old, new, f"{where}[{name or index}]")
    elif was or not where.endswith(".sha256"):  # a journal has no trace's hash
        yield where, repr(was), repr(now)
