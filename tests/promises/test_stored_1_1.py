"""Whatever users wrote or stored with release 1.1 still opens whole.

Formats that release 1.0 had, and that have not changed, are left to its samples.
"""

from pathlib import Path

import pytest

from cellrig import store
from cellrig.app.cli import main
from cellrig.app.qualification.mutation import excuses
from cellrig.app.station import languages
from cellrig.app.station.stops import Stops
from cellrig.reports.certificate import issued
from cellrig.reports.database import queries

pytestmark = [
    pytest.mark.parametrize("release", ["1.1"], indirect=True),
    pytest.mark.usefixtures("release"),
]
BENCH = {"rig": "rig.toml", "virtual": True}


def test_a_run_folder(holds, written):
    folder = Path("stored/finished")
    record = store.load(folder)
    assert holds(record.model_dump(mode="json"), written)
    assert record.verdict == "pass_with_waivers"
    _, volts = store.read_trace(folder, record.tests[0].traces[0])["Input"]
    assert volts == pytest.approx([10.2] * 5, rel=0.01)
    for view in ("html", "junit", "csv", "atml"):
        assert main(["report", str(folder), "--format", view]) == 0


def test_a_signed_report_and_its_register(written):
    assert main(["verify", "stored/finished/certificate.pdf", "--trust", "signer.pem"]) == 0
    (entry,) = issued.registered(Path("stored/reports.jsonl"))
    assert (entry.runs, entry.signed) == ([written["id"]], True)


def test_a_results_database(holds, written):
    (attempt,) = queries.history("OV-0001", Path("stored"))
    assert (attempt.verdict, attempt.lot) == ("pass_with_waivers", "2652")
    record, _ = queries.find_run(attempt.run, Path("stored"))
    assert holds(record.model_dump(mode="json"), written)


def test_a_product_with_wiring_frames_checks_a_limits_sheet_and_a_waiver(run, written):
    record = run("guard", **BENCH)
    assert record.verdict == "pass_with_waivers", record.reason
    assert {test["id"] for test in written["tests"]} <= {test.id for test in record.tests}
    (error,) = record.tests[0].measurements
    assert (error.low, error.high, error.requirements) == (-0.01, 0.01, ["REQ-1"])


@pytest.mark.parametrize(("defects", "verdict"), [([], "pass"), (["stop_unlatches"], "fail")])
def test_saved_steps(run, defects, verdict):
    steps = Path("guard/replays/stop_unlatches.toml")
    assert [each.verdict for each in run(replay=steps, defects=defects, **BENCH).tests] == [verdict]


def test_mutants_that_are_left_out():
    (excuse,) = excuses.load(Path("guard/mutants.toml")).left_out
    assert (excuse.function, excuse.becomes[-19:]) == ("Guard.run", " >= self.threshold:")


def test_a_stations_language_and_stopped_slots():
    language = languages.load("language.toml")
    assert language.translate("It reads its input.") == "Es misst seinen Eingang."
    assert Stops(Path("stored"), "line-1").stopped() == {"1": 2}
