"""What a run did not judge, as every view lists it."""

from collections.abc import Iterable

from cellrig.record import Omission, Run, TestResult
from cellrig.reports import display

_VIRTUAL_ONLY = "It is for the virtual bench only, since no real bench can do it."


def of(run: Run) -> list[Omission]:
    """Those that make the run incomplete, and then the excused."""
    virtual = [
        Omission(id=each, suite=each.partition("::")[0], reason=_VIRTUAL_ONLY, excused=True)
        for each in run.left_out
    ]
    return sorted([*run.not_done, *virtual], key=lambda each: each.excused)


def alike(found: Iterable[Omission]) -> list[list[Omission]]:
    """Those of one suite and one reason, together."""
    groups = display.grouped(found, lambda x: repr((x.suite, x.kind, x.reason, x.excused)))
    return list(groups.values())


def besides_tests(run: Run) -> list[Omission]:
    """All but the tests that gave up on the way and so have a result of their own."""
    started = {test.id for test in run.tests}
    return [each for each in of(run) if each.kind != "test" or each.id not in started]


def word(omission: Omission) -> str:
    return "excused" if omission.excused else "not_done"


def name(omission: Omission) -> str:
    """What was not done, without its suite."""
    if omission.kind in ("limit", "requirement"):
        return f"{omission.kind} {omission.id}"
    return omission.id.removeprefix(f"{omission.suite}::")


def as_test(omission: Omission) -> TestResult:
    """For the views that know only tests."""
    test_id = f"{omission.suite}::{name(omission)}"
    message = f"{display.word(word(omission)).capitalize()}. {omission.reason}"
    return TestResult(id=test_id, suite=omission.suite, message=message)
