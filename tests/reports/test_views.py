import csv
import io
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import jsonschema
import pytest
import xmlschema
from filelock import FileLock
from rich.console import Console

from cellrig import journal, store
from cellrig.record import Measurement, Run, TestResult
from cellrig.reports import terminal, views

AWKWARD = '=1+1 <script>"[bold]x[/bold]" & 배터리\x1b[31m'


def troubled(run):
    test = run.tests[0]
    test.verdict, test.virtual_only = "fail", True
    test.measurements[0].value, test.measurements[0].verdict = 0.00062, "fail"
    test.measurements[4].value = run.units[0].serial = run.station = AWKWARD
    lost = Measurement(name="lost", value=None, low=1, verdict="error")
    run.tests += [
        TestResult(id="t::b", suite="meter", verdict="error", message=AWKWARD, measurements=[lost]),
        TestResult(id="t::c", suite="meter"),
        TestResult(id="t::d", suite="charger", verdict="pass"),
    ]


def rows(path):
    return list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))


def test_the_page_is_whole_and_keeps_text_as_text(make_run):
    run, folder = make_run(troubled, traces=True)
    (folder / run.tests[0].traces[2].file).unlink()
    page = views.write(run, folder, "html").read_text("utf-8")
    for expected in ("FAIL", "<b>SIMULATED", "0.6200 mΩ", "0.57 to 0.61 mΩ", "−0.01 mΩ", "CAL-17"):
        assert expected in page
    for expected in ("virtual only", ">changed<", "checked", "배터리", "missing or damaged"):
        assert expected in page
    assert page.count("<img") == 3
    assert "<script" not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_a_real_run_has_no_banner(make_run):
    run, folder = make_run(lambda run: setattr(run, "simulated", False))
    for format in ("html", "junit", "atml"):
        assert "SIMULATED" not in views.write(run, folder, format).read_text("utf-8")


def test_the_summary_fits_80_columns(make_run):
    run, folder = make_run(troubled)
    console = Console(width=80, file=io.StringIO())
    terminal.print_summary(run, folder, console)
    *lines, where = console.file.getvalue().splitlines()
    printed = " ".join(lines)
    assert max(map(len, lines)) <= 80
    assert re.search(r"0.59 mΩ +0.6200 mΩ +input", printed)
    for expected in (" FAIL ", "SIMULATED", "limit 0.57 to 0.61 mΩ", "[bold]x", "unit file: shift"):
        assert expected in printed
    assert "\x1b" not in printed
    assert str(folder) in where


def test_junit_tells_failures_from_errors(make_run):
    root = ElementTree.parse(views.write(*make_run(troubled), "junit")).getroot()
    assert [root.get(key) for key in ("tests", "failures", "errors", "skipped")] == list("4111")
    assert "SIMULATED" in root.get("name")
    assert "0.6200 mΩ" in root.find(".//failure").text
    assert "limit changed by the unit file" in root.find(".//system-out").text


@pytest.mark.parametrize(
    "change",
    [
        lambda run: run.tests.append(TestResult(id="t::b", suite="meter", verdict="skipped")),
        lambda run: run.errors.append("The load did not confirm that it is off."),
        lambda run: run.tests.clear(),
    ],
)
def test_no_view_passes_a_run_that_did_not(make_run, change):
    run, folder = make_run(change)
    assert ElementTree.parse(views.write(run, folder, "junit")).getroot().get("errors") == "1"
    outcome = ElementTree.parse(views.write(run, folder, "atml")).find(".//{*}ResultSet/{*}Outcome")
    assert outcome.get("value") != "Passed"


def test_csv_is_exact_and_safe_in_a_spreadsheet(make_run, cli):
    _, folder = make_run(troubled, traces=True)
    assert cli("report", folder, "--format", "CSV")[0] == 0
    table = rows(folder / "csv" / "measurements.csv")
    assert [table[1][key] for key in ("Value", "Limit changed")] == ["-0.00412", "True"]
    assert table[4]["Value"] == table[4]["Serial"] == f"'{AWKWARD}"
    assert [row["Test verdict"] for row in table[-3:]] == ["error", "not_run", "pass"]
    banks = rows(folder / "csv" / "01-meter-banks-SIMULATED.csv")
    assert len(banks) == 50_000
    assert banks[0] == {"Time (s)": "0.0", "Bank 1 (V)": "3.9", "Bank 2 (V)": "3.9"}


def test_atml_gives_each_unit_its_values_and_outcome(make_run):
    meter, charger = ElementTree.parse(views.write(*make_run(troubled), "atml")).getroot()
    outcomes = [each.find("{*}ResultSet/{*}Outcome").get("value") for each in (meter, charger)]
    assert outcomes == ["Failed", "Passed"]
    assert meter.find("{*}ResultSet").get("simulated") == "true"
    result = meter.find(".//{*}TestResult")
    assert result.find("{*}TestData/{*}Datum").get("value") == "0.00062"
    limits = result.findall("{*}TestLimits//{*}Datum")
    assert [each.get("value") for each in limits] == ["0.00057", "0.00061"]


def test_atml_validates(make_run, samples):
    path = samples / "atml" / "xsd_2013" / "TestResultsCollection.xsd"
    schema = xmlschema.XMLSchema(path, allow="local")
    schema.validate(views.write(*make_run(troubled), "atml"))
    schema.validate(views.write(*make_run(lambda run: run.tests.clear(), "empty"), "atml"))


def test_a_killed_run_gets_a_record_but_a_live_one_does_not(make_run, cli, tmp_path):
    run, _ = make_run()
    test, folder = run.tests[0], tmp_path / "killed"
    run.tests, run.finished = [TestResult(id=test.id, suite=test.suite)], None
    run.files = {}  # a run that is still going has hashed nothing
    folder.mkdir()
    with FileLock(folder / journal.LOCK):
        writer = journal.Journal(folder)
        writer.add("run", run)
        writer.add("test", test.id)
        writer.add("measurement", test.measurements[0])
        code, said = cli("report", folder)
        writer.close()
    assert (code, "still going" in said, (folder / store.RECORD).exists()) == (2, True, False)
    assert cli("report", folder)[0] == 0
    saved = json.loads((folder / store.RECORD).read_bytes())
    assert saved["verdict"] == "aborted"
    assert saved["tests"][0]["measurements"][0]["value"] == 0.000591234
    assert cli("verify", folder)[0] == 0


def test_wrong_usage_says_what_to_do(make_run, cli, tmp_path):
    _, folder = make_run()
    assert cli("report", folder, "--format", "htm") == (
        2,
        "cellrig: There is no format 'htm'. Did you mean 'html'?\n",
    )
    assert cli("report", tmp_path / "nowhere")[0] == 2
    assert cli("report", folder, "--out", folder / store.RECORD)[0] == 2
    make_run(name="second")
    assert "holds 2 runs" in cli("report", tmp_path)[1]


def test_the_published_schema_is_current(make_run):
    """To renew it, write json.dumps(Run.model_json_schema(), indent=1) to the file."""
    published = json.loads((Path(__file__).parents[2] / "docs" / "run.schema.json").read_bytes())
    assert published == Run.model_json_schema()
    _, folder = make_run(troubled, traces=True)
    record = json.loads((folder / store.RECORD).read_bytes())
    jsonschema.Draft202012Validator(published).validate(record)
