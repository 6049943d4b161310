"""Whatever users wrote or stored with release 1.0 still opens whole."""

from pathlib import Path

import pytest

from cellrig import files, store
from cellrig.app.cli import main
from cellrig.app.station.accounts import Accounts
from cellrig.drivers.instruments.profile import Profile
from cellrig.fixtures import suites
from cellrig.reports.database import queries
from cellrig.rigs.rig import Rig
from cellrig.rigs.spec import load_rig

pytestmark = [
    pytest.mark.parametrize("release", ["1.0"], indirect=True),
    pytest.mark.usefixtures("release"),
]


def test_a_run_folder(holds, written):
    folder = Path("stored/finished")
    record = store.load(folder)
    assert holds(record.model_dump(mode="json"), written)
    _, ohms = store.read_trace(folder, record.tests[0].traces[0])["Resistance"]
    assert ohms == pytest.approx([0.005] * 10, rel=0.02)
    for view in ("html", "junit", "csv", "atml"):
        assert main(["report", str(folder), "--format", view]) == 0


def test_a_signed_report():
    assert main(["verify", "stored/finished/certificate.pdf", "--trust", "signer.pem"]) == 0


def test_a_results_database(holds, written):
    (attempt,) = queries.history("RM-0001", Path("stored"))
    assert (attempt.verdict, attempt.lot, attempt.station) == ("pass", "2651", "line-1")
    record, _ = queries.find_run(attempt.run, Path("stored"))
    assert holds(record.model_dump(mode="json"), written)


def test_a_lab_project_with_its_rig_unit_limits_needs_and_defects(run):
    options = {"rig": "rig.toml", "profile": "eol"}
    assert run("my_product", **options).verdict == "pass"
    assert run("my_product", defects=["hot-amplifier"], **options).verdict == "fail"


@pytest.mark.parametrize("file", ["precise.toml", "other_meter.toml", "monitor.toml"])
def test_a_unit_file_for_a_stock_suite(run, file):
    record = run(units=[Path(file)], profile="eol")
    assert record.verdict == "pass", record.reason


def test_a_changed_limit():
    (suite,) = suites.resolve([], [Path("precise.toml")])
    assert suite.limits.judge("accuracy.error", 0.012).verdict == "fail"


def test_a_real_benchs_rig_file_and_a_labs_own_profile():
    path = Path("real_rig.toml")
    assert Rig(load_rig(path), path).spec.standards["paper_cell"].resistance == 0.00059
    assert files.load(Profile, Path("profile.toml")).title == "Acme PS6"


def test_a_lab_file():
    assert main(["certify", "stored/finished", "--lab", "lab.toml", "--out", "again.pdf"]) == 0


def test_a_users_file():
    _, user = Accounts(Path("users.toml")).log_in("ana", "a throwaway password", "127.0.0.1")
    assert user.role == "engineer"
