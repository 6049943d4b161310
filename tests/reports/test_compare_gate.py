"""`compare` says "no regression" only when the runs show it."""

import itertools
import json
from datetime import date

import pytest

from cellrig.record import Contribution, Measurement, Omission, TestResult, Waiver

WAIVER = Waiver(reason="Known", approved_by="QA", expires=date(2999, 1, 1))


def board(serial, value=12.0, *, high=16, waived=False, more=(), owed=(), unit="V"):
    """A run of one unit, whose `v` must lie from 10 to `high`. None is a unit that is silent."""

    def change(run):
        run.units[0].serial, run.decision_rule, run.not_done = serial, "simple", list(owed)
        test = TestResult(id="s::test_v", suite="meter", verdict="fail", message="No answer.")
        if value is not None:
            verdict = "info" if high is None else "pass" if 10 <= value <= high else "fail"
            budget = [Contribution(source="repeatability", standard=0.01)]
            limits = {"low": high and 10, "high": high, "waiver": WAIVER if waived else None}
            test.measurements = [
                Measurement(
                    name="v", value=value, unit=unit, budget=budget, verdict=verdict, **limits
                ),
                Measurement(name="on", value=True, expected=True, verdict="pass"),
            ]
            test.verdict = "waived" if waived else "fail" if verdict == "fail" else "pass"
        run.tests = [test, *more]

    return change


def other(verdict="pass"):
    flag = Measurement(name="flag", value=True, expected=True, verdict="pass")
    made = [flag] if verdict == "pass" else []
    return [TestResult(id="s::test_other[1]", suite="meter", verdict=verdict, measurements=made)]


@pytest.fixture
def gate(make_run, cli, tmp_path):
    numbers = itertools.count()

    def compare(base, new, *options):
        sides = [tmp_path / f"side{next(numbers)}" for _ in range(2)]
        for side, boards in zip(sides, (base, new), strict=True):
            side.mkdir()
            for number, change in enumerate(boards):
                make_run(change, f"{side.name}/{number}")
        code, said = cli("compare", *sides, "--json", *options)
        return code, {each["kind"] for each in json.loads(said)["changes"]}

    return compare


OWED = [Omission(kind="file", id="test_more.py", suite="meter", reason="It cannot be imported.")]
CASES = {
    "a bad board in the base": ([board("G"), board("BAD", 99)], [board("G", 99)], 1, {"failure"}),
    "the same, in another case": ([board("g"), board("BAD", 99)], [board("G", 99)], 1, {"failure"}),
    "the same, with no serials": ([board(""), board("", 99)], [board("", 99)], 1, {"worse"}),
    "a new board fails": ([board("G"), board("BAD", 99)], [board("N", 99)], 1, {"failure"}),
    "only other boards failed": ([board("BAD", 99)], [board("N", 99)], 3, {"unmatched"}),
    "the bad board stays bad": ([board("G"), board("B", 99)], [board("G"), board("B", 99)], 0, {"failing"}),
    "the boards swap": ([board("G"), board("B", 99)], [board("G", 99), board("B")], 1, {"failure", "fix"}),
    "the bad board is left out": ([board("G"), board("B", 99)], [board("G")], 0, set()),
    "another board passes": ([board("B", 99)], [board("G")], 0, {"unsure"}),
    "drift beside a bad board": ([board("G"), board("B", 99)], [board("G", 15.0)], 1, {"drift"}),
    "a silent bad board": ([board("G"), board("B", None)], [board("G", None)], 1, {"failure", "gone"}),
    "a failure turns to silence": ([board("G", 99)], [board("G", None)], 1, {"failure", "gone"}),
    "a loosened limit": ([board("G", 20)], [board("G", 20, high=26)], 0, {"limit", "failing"}),
    "a removed limit": ([board("G", 20)], [board("G", 20, high=None)], 0, {"limit", "failing"}),
    "loosened and truly fixed": ([board("G", 20)], [board("G", high=26)], 0, {"limit", "fix"}),
    "loosened to hide a failure": ([board("G")], [board("G", 20, high=999)], 1, {"limit", "failure", "drift"}),
    "loosened to hide worse": ([board("G", 17)], [board("G", 25, high=26)], 1, {"limit", "worse"}),
    "loosened to hide drift": ([board("G")], [board("G", 15.0, high=999)], 1, {"limit", "drift"}),
    "another quantity": ([board("G", 20)], [board("G", unit="A")], 3, {"limit", "gone"}),
    "a new failure, waived": ([board("G")], [board("G", 20, waived=True)], 1, {"failure"}),
    "an old failure, waived": ([board("G", 20)], [board("G", 20, waived=True)], 0, {"failing"}),
    "a waived failure, worse": ([board("G", 17, waived=True)], [board("G", 30, waived=True)], 1, {"worse"}),
    "a waived failure, fixed": ([board("G", 17, waived=True)], [board("G")], 0, {"fix"}),
    "a dropped test": ([board("G", more=other())], [board("G")], 3, {"gone"}),
    "dropped on one board": ([board(s, more=other()) for s in "AB"], [board("A", more=other()), board("B")], 3, {"gone"}),
    "in error on one board": ([board(s, more=other()) for s in "AB"], [board("A", more=other()), board("B", more=other("error"))], 3, {"untested"}),
    "never reached on either side": ([board("G", 99, more=other("not_run"))], [board("G", 99, more=other("not_run"))], 3, {"failing", "untested"}),
    "a file that was not done": ([board("G", 99)], [board("G", 99, owed=OWED)], 3, {"failing", "untested"}),
    "a base in error": ([board("G", more=other("error"))], [board("G", more=other())], 3, {"added"}),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_what_the_runs_show(gate, case):
    base, new, *expected = CASES[case]
    assert list(gate(base, new)) == expected


@pytest.mark.parametrize(
    ("base", "new", "name", "code"),
    [
        (board("G", more=other()), board("G"), "test_other", 0),
        (board("G", more=other()), board("G"), "s::test_other[1]", 0),
        (board("G", more=other()), board("G"), "test_v", 3),
        (board("G", more=other()), board("G", more=other("skipped")), "test_other[1]", 0),
        (board("G", more=other()), board("G", more=other("error")), "test_other", 3),
        (board("G"), board("G", owed=OWED), "test_more.py", 0),
        (board("G"), board("G", 20, high=26), "v", 0),
        (board("G"), board("G", 20, waived=True), "v", 1),
        (board("G"), board("G", None), "test_v", 1),
    ],
)
def test_what_can_be_accepted_by_name(gate, base, new, name, code):
    assert gate([base], [new], "--accept", name)[0] == code


def test_a_run_on_both_sides_does_not_excuse_itself(make_run, cli, tmp_path):
    make_run(board("G"), "old")
    _, new = make_run(board("G", 99), "new")
    code, said = cli("compare", tmp_path, new)
    assert (code, "New failures" in said) == (1, True)
