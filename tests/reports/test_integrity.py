"""Records of real runs, edited as carefully as a text editor and sha256sum allow."""

import json
import re
import shutil
from pathlib import Path

import pytest

from cellrig import journal, store
from cellrig.errors import InputError
from cellrig.files import sha256
from cellrig.reports import integrity

STORED = Path(__file__).parents[1] / "promises" / "1.0" / "stored"
TESTS = """
def test_good(measure):
    measure("volts", 2.0)
def test_bad(measure):
    measure("flag", True)
    measure("volts", 5.0)
"""


@pytest.fixture
def failed(lab, run, tmp_path):
    assert run(lab(TESTS), out=tmp_path / "run").verdict == "fail"
    return tmp_path / "run"


def edit(folder, change=lambda record: None):
    """Changes the record, and makes every hash right again."""
    record = json.loads((folder / store.RECORD).read_bytes())
    change(record)
    record["files"] = {n: sha256(folder / n) for n in record["files"] if (folder / n).exists()}
    (folder / store.RECORD).write_text(json.dumps(record), encoding="utf-8")
    (folder / store.SEAL).write_text(f"{sha256(folder / store.RECORD)}  {store.RECORD}\n")


def passing(**fields):
    def change(record):
        test = record["tests"][1]
        record["verdict"] = test["verdict"] = "pass"
        test["measurements"][1] |= {"verdict": "pass"} | fields

    return change


def without_the_test(record):
    record["verdict"] = "pass"
    del record["tests"][1]


def waived(record):
    record["verdict"], record["tests"][1]["verdict"] = "pass_with_waivers", "waived"
    waiver = {"reason": "Known", "approved_by": "QA", "expires": "2999-01-01"}
    record["tests"][1]["measurements"][1]["waiver"] = waiver


EDITS = {
    "it is judged fail": passing(),
    "value is 2.0, but 5.0 in the journal": passing(value=2.0),
    "high is 6.0, but 3.0 in the journal": passing(high=6.0),
    "but its volts is fail": passing(verdict="fail"),
    "number of tests is 1, but 2 in the journal": without_the_test,
    "in the journal": waived,
    "serial is 'OTHER'": lambda record: record["units"][0].update(serial="OTHER"),
    "simulated is False": lambda record: record.update(simulated=False),
    "profile is 'certification'": lambda record: record.update(profile="certification"),
    "format is 1": lambda record: record.update(format=1),
}


def test_no_command_believes_an_edited_record(failed, cli, tmp_path):
    assert cli("verify", failed)[0] == 0
    for number, (why, change) in enumerate(EDITS.items()):
        copy = shutil.copytree(failed, tmp_path / f"copy{number}")
        edit(copy, change)
        code, said = cli("verify", copy)
        assert (code, why in said) == (1, True), said
        for command in (["certify", copy], ["compare", failed, copy], ["compare", copy, failed]):
            code, said = cli(*command)
            assert (code, "altered" in said) == (2, True), why


def test_verdicts_edited_in_the_journal_too_are_judged_again(failed):
    for path in (failed / store.RECORD, failed / journal.NAME):
        path.write_bytes(path.read_bytes().replace(b'"fail"', b'"pass"'))
    edit(failed)
    with pytest.raises(InputError, match="recorded as pass, but it is judged fail"):
        integrity.believed(failed)
    (failed / store.RECORD).unlink()
    with pytest.raises(InputError, match="it is judged fail"):
        integrity.believed(failed)


@pytest.mark.parametrize("kept", [0, -1, None])
def test_a_journal_that_was_emptied_cut_or_removed_vouches_for_nothing(failed, kept):
    lines = (failed / journal.NAME).read_bytes().splitlines(keepends=True)
    (failed / journal.NAME).unlink()
    if kept is not None:
        (failed / journal.NAME).write_bytes(b"".join(lines[:kept]))
    edit(failed)
    with pytest.raises(InputError, match="journal.jsonl"):
        integrity.believed(failed)


def test_a_record_without_its_journal_shows_no_absence_of_regression(failed, cli, tmp_path):
    bare = tmp_path / "bare"
    bare.mkdir()
    shutil.copy(failed / store.RECORD, bare)
    code, said = cli("compare", bare, failed)
    assert (code, "no journal" in " ".join(said.split())) == (0, True)
    assert cli("compare", failed, bare)[0] == 3


def test_a_run_killed_at_any_point_is_believed(failed, tmp_path):
    lines = (failed / journal.NAME).read_bytes().splitlines(keepends=True)
    for count in range(1, len(lines) + 1):
        folder = tmp_path / f"killed{count}"
        folder.mkdir()
        (folder / journal.NAME).write_bytes(b"".join(lines[:count]) + b'{"event":"meas')
        (folder / "guardian.log").write_text("The bench is safe.")
        assert integrity.believed(folder).verdict in ("aborted", "fail")
        integrity.finished(folder)
        assert integrity.changes(folder) == []


@pytest.mark.parametrize(
    ("view", "file"),
    [("html", "report.html"), ("junit", "junit.xml"), ("atml", "atml.xml"), ("csv", "csv/measurements.csv")],
)  # fmt: skip
def test_an_edited_view_is_found(failed, cli, view, file):
    cli("report", failed, "--format", view)
    code, said = cli("verify", failed)
    assert (code, file.partition("/")[0] in said) == (0, True)
    (failed / file).write_bytes(re.sub(b"(?i)fail", b"pass", (failed / file).read_bytes()))
    code, said = cli("verify", failed)
    assert (code, file.partition("/")[0] in said) == (1, True)


def test_a_trace_that_was_swapped_and_hashed_again_is_found(make_run):
    run, folder = make_run(traces=True)
    one, other = run.tests[0].traces[:2]
    shutil.copy(folder / other.file, folder / one.file)
    edit(folder, lambda record: record["tests"][0]["traces"][0].update(sha256=other.sha256))
    assert f"{one.file} does not match its hash in the journal." in integrity.changes(folder)


def test_what_cannot_be_checked_is_named(cli, tmp_path):
    folder = shutil.copytree(STORED / "finished", tmp_path / "old")
    (folder / "report.html").write_text("As release 1.0 drew it")
    (folder / "allure-results").mkdir()
    code, said = cli("verify", folder)
    unchecked = " ".join(line for line in said.splitlines() if line.startswith("unchecked"))
    assert all(name in unchecked for name in ("report.html", "allure-results", "certificate.pdf"))
    assert (code, "VERIFIED, except" in said) == (0, True)


def test_release_1_0_is_believed_until_it_is_edited(tmp_path):
    stored = shutil.copytree(STORED, tmp_path / "stored")
    assert integrity.believed(stored / "killed").verdict == "aborted"
    assert integrity.believed(stored / "finished").verdict == "pass"
    edit(stored / "finished", lambda record: record["equipment"][0].update(certificate="C-9"))
    with pytest.raises(InputError, match="in the journal"):
        integrity.believed(stored / "finished")
