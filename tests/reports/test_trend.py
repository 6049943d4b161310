import itertools
import json
import random
from datetime import date, timedelta

import pytest

from cellrig.record import Contribution, Measurement, TestResult, Waiver
from cellrig.reports import database
from cellrig.reports.trend import course, releases

WAIVER = Waiver(reason="Known", approved_by="QA", expires=date(2999, 1, 1))


@pytest.fixture
def add(make_run, tmp_path):
    """Stores a run of a release, in which `v` must lie from 10 to `high`."""
    numbers = itertools.count()

    def store(firmware, value, serial="G", high=16, sigma=None, waived=False, simulated=True):
        number = next(numbers)

        def change(run):
            run.units[0].firmware, run.units[0].serial = firmware, serial
            run.decision_rule, run.simulated = "simple", simulated
            run.started += timedelta(seconds=number)
            test = TestResult(id="s::test_v", suite="meter", verdict="fail", message="No answer.")
            if value is not None:
                verdict = "pass" if 10 <= value <= high else "fail"
                budget = [Contribution(source="repeatability", standard=sigma)] if sigma else []
                known = {"budget": budget, "waiver": WAIVER if waived else None, "unit": "V"}
                test.measurements = [
                    Measurement(name="v", value=value, low=10, high=high, verdict=verdict, **known)
                ]
                test.verdict = "waived" if waived else verdict
            run.tests = [test]

        assert database.index(*make_run(change, f"run{number}"), tmp_path) == ""

    return store


@pytest.fixture
def trend(cli, tmp_path):
    def show(*options):
        code, said = cli("trend", "--results", tmp_path, "--json", *options)
        assert code == 0, said
        return json.loads(said)["products"][0]

    return show


def events(product):
    return [(e["kind"], e["release"]) for series in product["series"] for e in series["events"]]


@pytest.mark.parametrize("sigma", [None, 0.01])
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([12.0, 12.01, 11.99, 12.0, 12.02], []),
        ([12.0, 12.01, 14.0, 14.01, 13.99], [("moved", "1.2")]),
        ([12.0, 14.0], [("moved", "1.1")]),
        ([12.0, 12.0, 15.0, 12.0, 12.0], [("moved", "1.2"), ("moved", "1.3")]),
        ([12.0, 12.4, 12.8], [("drift", "1.2")]),
        ([12.0, 12.21, 12.39, 12.62, 12.8, 13.01], [("drift", "1.5")]),
        ([12.0] * 6 + [12.3, 12.6, 12.9], [("drift", "1.8")]),
        ([12.0, 12.2, 12.4, 14.6, 14.8, 15.0], [("moved", "1.3"), ("drift", "1.5")]),
        ([15.9, 15.9, 16.1, 16.1, 15.9], [("began_to_fail", "1.2"), ("fixed", "1.4")]),
        ([12.0, None, None], [("gone", "1.1"), ("began_to_fail", "1.1")]),
    ],
)
def test_the_release_is_named(add, trend, values, expected, sigma):
    for number, value in enumerate(values):
        add(f"1.{number}", value, sigma=sigma)
    assert sorted(events(trend())) == sorted(expected)


def test_a_slow_drift_is_one_that_no_comparison_of_neighbours_finds(add, trend, cli, tmp_path):
    for number in range(6):
        add(f"1.{number}", 12 + 0.25 * number, sigma=0.01)
    for number in range(5):
        assert cli("compare", f"1.{number}", f"1.{number + 1}", "--results", tmp_path)[0] == 0
    (event,) = trend()["series"][0]["events"]
    assert [event[key] for key in ("kind", "since", "confirmed")] == ["drift", "1.0", True]


def test_noise_is_seldom_taken_for_a_slow_drift():
    chance, like = random.Random(1), Measurement(name="v", value=0, low=-1, high=1, verdict="pass")
    noisy = ([chance.gauss(0, 0.2) for _ in range(10)] for _ in range(500))
    assert sum(bool(course.creep(values, [], like, 0.2)) for values in noisy) <= 15


def test_neither_a_waiver_nor_a_looser_limit_fixes_anything(add, trend):
    add("1", 15.9)
    add("2", 16.2, waived=True)
    add("3", 16.2, high=20)
    product = trend()
    assert events(product) == [("began_to_fail", "2"), ("limit", "3")]
    assert [(p["failed"], p["waived"]) for p in product["series"][0]["points"]][1] == (1, 1)


def test_a_bad_board_neither_moves_the_value_nor_hides_a_failure(add, trend):
    for firmware, value in (("1", 15.9), ("2", 15.9), ("3", 16.1)):
        add(firmware, value)
        add(firmware, 99.0, serial=f"BAD{firmware}")
    product = trend()
    assert [point["value"] for point in product["series"][0]["points"]] == [15.9, 15.9, 16.1]
    assert events(product) == [("began_to_fail", "1"), ("began_to_fail", "3")]


@pytest.mark.parametrize(
    "names",
    [
        ["1.2", "1.9", "1.10", "2.0-rc1", "2.0-rc2", "2.0", "2.0.1"],
        ["v0.9", "1.0.0", "V1.0.0-3-gabc", "v1.0.0-12-g123", "1.1"],
        ["FW 9", "FW 10"],
    ],
)
def test_versions_are_ordered_as_people_read_them(names):
    assert releases.in_order(names[::-1]) == names


def test_other_names_are_ordered_as_first_tested(add, trend):
    for name in ("f00dfed", "1234567", "abc1234", "f00dfed"):
        add(name, 12.0)
    assert trend()["releases"] == ["f00dfed", "1234567", "abc1234"]


def test_real_and_simulated_runs_are_never_mixed(add, trend):
    add("2", 12.0, simulated=False)
    add("1", 12.0, simulated=False)
    add("3", 99.0)
    assert (trend()["releases"], trend("--by-date")["releases"]) == (["1", "2"], ["2", "1"])
    assert (trend("--simulated")["releases"], trend("--simulated")["simulated"]) == (["3"], True)


def test_the_page_plots_and_keeps_text_as_text(add, cli, tmp_path):
    add("1.0", 12.0)
    add("<script>", 99.0)
    code, said = cli("trend", "--results", tmp_path)
    page = (tmp_path / "trend.html").read_text("utf-8")
    assert (code, "v at <script>" in said, "SIMULATED" in said) == (0, True, True)
    assert ("<polyline" in page, "<script>" in page, "SIMULATED" in page) == (True, False, True)


def test_what_is_not_there_is_named(add, cli, tmp_path):
    def refusal(*options):
        code, said = cli("trend", "--results", tmp_path, *options)
        return said if code == 2 else ""

    assert "no results yet" in refusal()
    add("", 12.0)
    assert "firmware version" in refusal()
    add("1", 12.0)
    assert "Did you mean 'Meter'?" in refusal("--product", "Metre")
    assert "Did you mean 'v'?" in refusal("--measurement", "V")
