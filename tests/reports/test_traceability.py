"""Requirements, waivers, omissions and warnings reach every view."""

import csv
import io
from datetime import date
from xml.etree import ElementTree

import pytest
import xmlschema
from rich.console import Console

from cellrig.record import Measurement, Omission, TestResult, Waiver
from cellrig.reports import requirements, terminal, views

WAIVER = Waiver(reason="Known <leak> of lot 7", approved_by="Quality", expires=date(2031, 1, 1), high=0.002)  # fmt: skip
WARNING = "load: nothing confirms its slew rate."


def waived(run):
    run.tests[0].measurements[0].requirements = ["REQ-10", "REQ-9"]
    leak = {"name": "leak", "value": 0.0015, "unit": "A", "high": 0.001, "verdict": "fail"}
    found = [Measurement(**leak, requirements=["REQ-10"], waiver=WAIVER)]
    run.tests.append(TestResult(id="meter::test_leak", suite="meter", verdict="waived", message="leak = 1.5 mA", measurements=found))  # fmt: skip
    run.not_done = [Omission(id="meter::test_drop", suite="meter", reason="Left out by the unit file: Done at the supplier", excused=True)]  # fmt: skip
    run.left_out, run.warnings = ["meter::test_year"], [WARNING]


def incomplete(run):
    waived(run)
    run.not_done += [
        Omission(kind="file", id="hipot::test_b.py", suite="hipot", reason="It was skipped on import."),
        Omission(kind="requirement", id="REQ-103", suite="meter", reason="Nothing judged its limit creep."),
    ]  # fmt: skip


def drawn(run, folder, view):
    if view == "terminal":
        console = Console(width=200, file=io.StringIO())
        terminal.print_summary(run, folder, console)
        return console.file.getvalue()
    path = views.write(run, folder, view)
    return (path / "measurements.csv" if view == "csv" else path).read_text("utf-8")


@pytest.mark.parametrize("view", ["html", "csv", "junit", "atml", "terminal"])
def test_each_view_names_them_all(make_run, view):
    text = drawn(*make_run(incomplete), view)
    for expected in ("REQ-9", "REQ-10", "REQ-103", "test_b.py", "skipped on import", WARNING):
        assert expected in text
    for expected in ("Waived by Quality until 2031-01-01", "of lot 7", "supplier", "test_year"):
        assert expected in text
    assert "with waivers" in drawn(*make_run(waived, "waived"), view).lower().replace("_", " ")


def test_a_requirement_takes_the_worst_of_its_evidence(make_run):
    run, folder = make_run(incomplete)
    found = [(each.id, each.verdict, len(each.evidence)) for each in requirements.table(run)]
    assert found == [("REQ-9", "pass", 1), ("REQ-10", "waived", 2), ("REQ-103", "not_done", 0)]
    text = (views.write(run, folder, "csv") / "requirements.csv").read_text("utf-8-sig")
    rows = [(x["Requirement"], x["Value"], x["Verdict"]) for x in csv.DictReader(io.StringIO(text))]
    assert rows[2:] == [("REQ-10", "0.0015", "waived"), ("REQ-103", "", "not_done")]
    for verdict, standing in (("error", "error"), ("skipped", "not_done"), ("fail", "pass")):
        run.tests[0].verdict = verdict
        assert requirements.table(run)[0].verdict == standing


def test_junit_is_red_for_what_is_owed_and_not_for_a_waiver(make_run):
    for change, errors in ((waived, "0"), (incomplete, "2")):
        root = ElementTree.parse(views.write(*make_run(change, errors), "junit")).getroot()
        assert [root.get(key) for key in ("failures", "errors", "skipped")] == ["0", errors, "3"]
        assert root.find(".//testcase/properties/property").get("value") == "REQ-9,REQ-10"


def test_atml_forces_a_waived_pass(make_run):
    root = ElementTree.parse(views.write(*make_run(waived), "atml"))
    outcome = root.find(".//{*}ResultSet/{*}Outcome")
    assert outcome.attrib == {"value": "Passed", "qualifier": "pass_with_waivers", "forced": "true"}


def test_atml_still_validates(make_run, samples):
    path = samples / "atml" / "xsd_2013" / "TestResultsCollection.xsd"
    xmlschema.XMLSchema(path, allow="local").validate(views.write(*make_run(incomplete), "atml"))
