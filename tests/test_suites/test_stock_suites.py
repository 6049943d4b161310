"""What every stock suite must do."""

import re

import pytest

from cellrig.fixtures import defects, suites

STOCK = suites.resolve([])
DEFECTS = [(suite.name, each.defect) for suite in STOCK for each in defects.of(suite).values()]


def each(cases):
    return pytest.mark.parametrize(("suite", "defect"), cases, ids=lambda x: getattr(x, "name", x))


def failing(record):
    return {found.name for _, found in record.measurements() if found.verdict == "fail"}


def naming(suite, measurement):
    """Arguments that run only the tests that name a measurement, or whose fixtures do."""
    source = "".join(path.read_text("utf-8") for path in suites.locate(suite).glob("test_*.py"))
    functions = re.findall(r"^def (\w+)(.*?)(?=^def |\Z)", source, re.S | re.M)
    marks = [f'"{measurement}', *(name for name, body in functions if f'"{measurement}' in body)]
    names = [
        name
        for name, body in functions
        if name.startswith("test_") and any(mark in body for mark in marks)
    ]
    return ["-k", " or ".join(names)] if names else []


@pytest.mark.long
@pytest.mark.parametrize("suite", [suite.name for suite in STOCK])
def test_a_good_unit_certifies_and_every_number_has_its_uncertainty(run, suite):
    record = run(suite, profile="certification", seed=7)
    assert record.verdict == "pass", record.reason
    measured = [found for _, found in record.measurements()]
    judged = [
        found for found in measured if isinstance(found.value, float) and found.verdict != "info"
    ]
    assert [found.name for found in judged if found.uncertainty is None] == []
    assert any(found.reference is not None and found.reference_kind for found in measured)
    assert all(found.basis and found.source for found in measured)
    assert len({found.conditions.get("temperature") for found in measured}) > 2


@pytest.mark.parametrize(
    ("suite", "seconds"),
    [
        ("resistance_meter", 5),
        ("imbalance_detector", 15),
        ("impedance_scanner", 20),
        ("cccv_charger", 60),
        ("string_monitor", 60),
    ],
)
def test_eol_keeps_to_its_rig_time_and_one_seed_gives_one_result(run, suite, seconds):
    first, again, other = (run(suite, profile="eol", seed=seed) for seed in (2, 2, 3))
    assert (first.verdict, other.verdict) == ("pass", "pass"), first.reason + other.reason
    assert first.rig_time_s <= seconds
    assert (first.tests, first.rig_time_s) == (again.tests, again.rig_time_s)
    assert first.tests != other.tests


@pytest.mark.long
@each(DEFECTS)
def test_regression_fails_every_defect_for_the_right_reason(run, suite, defect):
    record = run(suite, defects=[defect.name], pytest_args=naming(suite, defect.shows_in))
    assert record.verdict == "fail", record.reason
    assert any(name.startswith(defect.shows_in) for name in failing(record)), failing(record)


@pytest.mark.long
@each([(suite, defect) for suite, defect in DEFECTS if defect.board])
def test_eol_fails_every_board_fault(run, suite, defect):
    record = run(suite, profile="eol", defects=[defect.name])
    assert record.verdict == "fail", record.reason
