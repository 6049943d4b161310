"""A report claims no more than its runs show."""

import shutil
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pypdf
import pytest

from cellrig.record import Contribution, Equipment, Omission, Waiver
from cellrig.reports.certificate import deviations, equipment, gaps
from cellrig.reports.certificate.lab import Authoriser, Job, Lab, load_lab
from cellrig.rigs.equipment import listed
from cellrig.rigs.spec import load_rig

ROOT = Path(__file__).parents[2]
LAB = ROOT / "examples" / "lab.toml"
TESTED = datetime(2026, 2, 3, 12, tzinfo=UTC)


@pytest.fixture
def sample(make_run, tmp_path, monkeypatch):
    """Makes a real run of a unit, in a folder of that name under the current one."""
    monkeypatch.chdir(tmp_path)

    def make(serial, name=None, fails=False, change=lambda run: None):
        def real(run):
            run.simulated, run.units[0].serial = False, serial
            run.started = run.finished = TESTED
            if fails:
                first = run.tests[0].measurements[0]
                first.value, first.verdict, run.tests[0].verdict = 0.0007, "fail", "fail"
            change(run)

        return make_run(real, name or serial)[0]

    return make


def pages(path):
    return [" ".join(page.extract_text().split()) for page in pypdf.PdfReader(path).pages]


def refused(cli, *arguments):
    code, said = cli("certify", *arguments)
    return said if code == 2 else ""


def test_waivers_requirements_omissions_and_warnings_are_all_stated(sample, cli):
    def waived(run):
        test = run.tests[0]
        test.verdict = "waived"
        test.measurements[0].waiver = Waiver(
            reason="Old leads", approved_by="QA", expires=date(2027, 1, 1)
        )
        test.measurements[0].requirements = ["REQ-10"]
        test.measurements[1].requirements = test.measurements[2].requirements = ["REQ-9"]
        why = {"suite": "meter", "reason": "It has no heater.", "excused": True}
        run.not_done = [
            Omission(id="m::test_heater", **why),
            Omission(kind="requirement", id="REQ-11", **why),
        ]
        run.warnings = ["The range was not confirmed."]

    assert sample("W1", fails=True, change=waived).verdict == "pass_with_waivers"
    code, said = cli("certify", "W1")
    assert (code, "LIMITS NOT MET" in said, "conforms" in said) == (0, True, False)
    front, *rest = pages("W1/certificate.pdf")
    assert "accepted under waiver" in front
    assert "Conforms" not in front
    for expected in (
        "Waived by QA until 2027-01-01: Old leads",
        "Left out: test test_heater; requirement REQ-11. It has no heater.",
        "Warning: The range was not confirmed.",
        "REQ-9 Pass test_ripple[60 Hz] shift −0.41 % ±2 % Pass",
        "REQ-10 Waived test_ripple[60 Hz] Resistance of the cell (cell: paper) 0.7000 mΩ",
        "REQ-11 Left out",
    ):
        assert expected in " ".join(rest)


@pytest.mark.parametrize(
    ("source", "row", "uncalibrated"),
    [
        ("shunt gain", "input shunt", ["input shunt"]),
        ("probe offset", "input probe", ["input probe (due 2020-01-01)"]),
        ("clamp gain", "clamp", ["clamp"]),
        ("sampling resistor", "sampling resistor", ["sampling resistor"]),
        ("dmm shunt", "dmm shunt", ["dmm shunt"]),
        ("dmm voltage gain", None, []),
        ("DMM accuracy", None, []),
        ("search resolution", None, []),
    ],
)
def test_every_term_of_a_budget_has_its_equipment(sample, source, row, uncalibrated):
    run = sample("W1")
    run.tests[0].measurements[0].budget = [Contribution(source=source, standard=5e-7)]
    run.equipment += [
        Equipment(role="input shunt", model="DAQ input"),
        Equipment(
            role="input probe", model="DAQ input", certificate="C", calibration_due=date(2020, 1, 1)
        ),
    ]
    assert [cells[0] for cells in equipment.rows([run])] == ["dmm", *filter(None, [row])]
    said = [line for line in deviations.of([run]) if "no calibration" in line]
    assert [line.partition(": ")[2].rstrip(".") for line in said] == uncalibrated


def test_a_rigs_shunt_is_listed_with_or_without_its_calibration(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text(
        '[inputs.shunt]\nchannel = "ai0"\ntolerance = "1 %"\n[inputs.bare]\nchannel = "ai1"\n'
        '[inputs.probe]\nchannel = "ai2"\ncalibration = { certificate = "C-7", due = 2099-01-01 }\n'
    )
    found = [(each.role, each.certificate) for each in listed(load_rig(path), {}, [], False)]
    assert found == [("input shunt", None), ("input probe", "C-7")]


@pytest.mark.parametrize(
    ("details", "gap"),
    [
        ({}, None),
        ({"lab": Lab(name="A lab")}, "laboratory's address"),
        ({"authoriser": Authoriser(name=" ")}, "authoriser's name"),
        ({"authoriser": Authoriser(name="TBD")}, "authoriser's name"),
        ({"job": Job(received=date(2026, 2, 5))}, "is after the date of test"),
        ({"job": Job(received="5 February 2026")}, "is after the date of test"),
        ({"job": Job(received="31.01.2026")}, None),
        ({"job": Job(received="01/03/2026")}, "not a clear date"),
        ({"job": Job(received="last week")}, "not a clear date"),
    ],
)
def test_what_the_standard_asks_of_the_lab_file(sample, details, gap):
    found = gaps.of([sample("W1")], load_lab(LAB).model_copy(update=details), TESTED)
    assert [gap in each for each in found] == ([True] if gap else [])


def test_gaps_are_on_the_first_page_and_strict_refuses_them(sample, cli):
    sample("W1")
    sample("", "W2", change=lambda run: setattr(run, "finished", datetime.now(UTC) + timedelta(2)))
    assert "customer's name" in refused(cli, "W1", "--strict")
    assert "serial of Meter" in refused(cli, "W2", "--strict", "--lab", LAB)
    assert not list(Path().glob("*/*.pdf"))
    assert cli("certify", "W1", "--strict", "--lab", LAB)[0] == cli("certify", "W2")[0] == 0
    assert "falls short" not in pages("W1/certificate.pdf")[0]
    for gap in ("7.8.2", "serial of Meter", "laboratory's name", "after the date of issue"):
        assert gap in pages("W2/certificate.pdf")[0]


def test_an_amendment_is_for_the_same_item(sample, cli):
    sample("W1", fails=True), sample("W2"), sample("w1", "retest"), sample("", "A"), sample("", "B")
    cli("certify", "W1", "--number", "TR-1")
    cli("certify", "A", "--number", "TR-A")
    amend = ["--reason", "A typing error", "--number", "TR-2", "--replaces"]
    for earlier in ("W1/certificate.pdf", "tr-1"):
        assert "is on Meter W1, and this one is on Meter W2" in refused(cli, "W2", *amend, earlier)
    assert "same item" in refused(cli, "B", *amend, "TR-A")
    sample("W1", "virtual", change=lambda run: setattr(run, "simulated", True))
    assert "W1 (simulated)" in refused(cli, "virtual", *amend, "TR-1")
    assert "not at hand" in refused(cli, "W2", *amend, "TR-0", "--strict", "--lab", LAB)
    assert "REPLACED" not in cli("verify", "W1/certificate.pdf")[1].upper()
    assert cli("certify", "retest", *amend, "TR-1")[0] == 0
    assert "whose result was: fail" in pages("retest/certificate-TR-2.pdf")[0]
    assert "TR-1 is replaced by TR-2" in cli("verify", "W1/certificate.pdf")[1]
    assert "replaced" not in cli("verify", "retest/certificate-TR-2.pdf")[1]


def test_a_number_is_used_once(sample, cli):
    sample("W1"), sample("W2")
    for _ in range(2):  # a draft may be drawn again
        assert cli("certify", "W1", "--number", "TR 1", "--out", "sent/first.pdf")[0] == 0
    assert "is taken" in refused(cli, "W1", "--number", "TR 1")
    shutil.rmtree("sent")
    assert "on Meter W1" in refused(cli, "W2", "--number", " tr  1")
    Path("reports.jsonl").write_text("{")
    assert "reports.jsonl: line 1" in refused(cli, "W2", "--number", "TR 2")


def test_a_report_of_release_1_0_keeps_its_number_and_can_be_amended(sample, cli):
    shutil.copytree(ROOT / "tests/promises/1.0/stored/finished", "old")
    number = pypdf.PdfReader("old/certificate.pdf").metadata.title.removeprefix("Test report ")
    sample("W1")
    assert "is taken" in refused(cli, "W1", "--number", number)
    assert cli("certify", "old", "--replaces", number, "--reason", "A new address")[0] == 0
    code, said = cli(
        "verify", "old/certificate.pdf", "--trust", ROOT / "tests/promises/1.0/signer.pem"
    )
    assert (code, "VERIFIED, but REPLACED" in said) == (0, True)


def test_one_report_covers_several_samples(sample, cli):
    def fewer(run):
        run.tests[0].id = "meter::test_other"

    sample("S1"), sample("S2"), sample("S3", fails=True, change=fewer)
    assert "given twice" in refused(cli, "S1", "S2", "S1")
    assert "conforms" in cli("certify", "S1", "S2", "--out", "good.pdf")[1]
    assert "DOES NOT CONFORM" in cli("certify", "S1", "S2", "S3", "--out", "type.pdf")[1]
    front, *rest = pages("type.pdf")
    assert all(words in front for words in ("serial S1", "serial S2", "Failed by: S3"))
    assert "not all given the same tests" in " ".join(rest)
    attached = pypdf.PdfReader("type.pdf").attachments
    assert attached["run-3.json"] == [Path("S3/run.json").read_bytes()]
    code, said = cli("verify", "type.pdf")
    assert (code, said.count("match the report")) == (3, 3)
    assert "same item" in refused(cli, "S1", "S2", "--replaces", "type.pdf", "--reason", "Shorter")
    Path("S2/journal.jsonl").write_text("")
    assert cli("verify", "type.pdf")[0] == cli("verify", "type.pdf", "--run", "S2")[0] == 1
