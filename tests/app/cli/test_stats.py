import csv
import json
from datetime import UTC, datetime

import pytest

from cellrig import journal, store
from cellrig.app.cli import main
from cellrig.record import Measurement, Run, TestResult, UnitInfo

ODD = "=1+1[/bold]\x1b[2J"
MADE = [("SN1", 14, False), ("SN2", 16, False), (ODD, 18, False), ("SIM", 30, True)]


@pytest.fixture
def stats(tmp_path, monkeypatch, capsys):
    """Runs the command beside four run folders, which no database has seen."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CELLRIG_DB", raising=False)
    for day, (serial, value, simulated) in enumerate(MADE, 1):
        verdict = "pass" if value <= 20 else "fail"
        gain = Measurement(name="gain", value=value, unit="V", low=8, high=20, verdict=verdict)
        run = Run(
            id=f"run-{day}",
            verdict=verdict,
            simulated=simulated,
            profile="eol",
            started=datetime(2026, 3, day, 12).astimezone(UTC),
            finished=datetime(2026, 3, day, 13).astimezone(UTC),
            units=[UnitInfo(suite="lab", name="Meter", serial=serial)],
            tests=[TestResult(id="test_gain", suite="lab", verdict=verdict, measurements=[gain])],
        )
        (folder := tmp_path / "results" / run.id).mkdir(parents=True)
        log = journal.Journal(folder)
        log.add("run", run)
        log.close(run)
        store.save(run, folder)

    def run_command(*arguments, code=0):
        assert main(["stats", *arguments]) == code
        printed = capsys.readouterr()
        return printed.err if code else printed.out

    return run_command


def test_without_a_database_it_says_how_to_make_one(stats, tmp_path):
    assert "--rebuild" in stats(code=2)
    assert not (tmp_path / "results/results.db").exists()


def test_json_has_yield_and_capability(stats):
    found = json.loads(stats("--rebuild", "--json"))
    assert (found["attempts"], found["left_out"], found["yields"][0]["first_pass"]) == (3, 1, 1)
    able = found["measurements"][0]["capability"]
    assert (able["pp"], able["ppk"], able["cpk"]) == pytest.approx((1, 2 / 3, 4 / 3 * 1.128 / 2))
    days = json.loads(stats("--json", "--since", "2026-03-02", "--until", "2026-03-02"))
    assert [each["serial"] for each in days["latest"]] == ["SN2"]


def test_too_few_units_are_warned_of_and_cpk_has_its_interval(stats):
    found = json.loads(stats("--rebuild", "--json"))
    low, high = found["measurements"][0]["capability"]["cpk_interval"]
    assert (low < 0.752 < high, "3 units, which is too few" in found["warnings"][0]) == (True, True)
    assert [each["period"] for each in found["yield_by_period"]] == [
        f"2026-03-0{day}" for day in (1, 2, 3)
    ]
    printed = stats()
    assert ("too few" in printed, "Yield by period" in printed) == (True, True)
    assert "nothing matches" in stats("--slot", "2", "--operator", "Ana", "--attempt", "last")


def test_simulated_runs_are_left_out_or_marked(stats):
    assert "1 simulated attempt left out" in stats("--rebuild")
    printed = stats("--simulated")
    assert ("SIMULATED" in printed, "75.0%" in printed, "Failures" in printed) == (True,) * 3


def test_a_serial_stays_text_in_the_terminal_and_the_spreadsheet(stats, tmp_path):
    printed = stats("--rebuild", "--serial", "=*", "--csv", "out.csv")
    assert ("=1+1[/bold]" in printed, "\x1b" in printed) == (True, False)
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [(row["serial"], row["value"]) for row in csv.DictReader(file)] == [
            (f"'{ODD}", "18.0")
        ]


def test_bad_options_are_refused(stats):
    assert "Did you mean 'eol'" in stats("--profile", "EOL", code=2)
    assert "no such folder" in stats("--rebuild", "--results", "absent", code=2)
    assert "absent" in stats("--rebuild", "--csv", "absent/out.csv", code=2)
