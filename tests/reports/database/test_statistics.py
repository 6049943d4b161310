from datetime import date, datetime

import numpy as np
import pytest

from cellrig.errors import InputError
from cellrig.record import Measurement, TestResult, UnitInfo, Waiver
from cellrig.reports.database import connection, writing
from cellrig.reports.database.queries import Selection, export
from cellrig.reports.database.statistics import Failure, summarise
from cellrig.reports.database.yields import Yield


@pytest.fixture
def db(tmp_path, url):
    with connection.connect(connection.locate(tmp_path, url)) as opened:
        yield opened


def add(db, *runs):
    for run in runs:
        writing.add(db, run, "")


def test_yield_counts_units_and_not_attempts(db, make_run):
    add(
        db,
        make_run("good"),
        make_run("repaired", 2),
        make_run("repaired"),
        make_run("scrap", 2, name="offset"),
        make_run("scrap", 2),
        make_run("interrupted", verdict="error"),
        make_run("interrupted"),
        make_run("relapsed"),
        make_run("relapsed", 2),
        make_run("relapsed", verdict="aborted"),
        make_run("untested", verdict="aborted"),
    )
    found = summarise(db, Selection())
    assert found.yields == [Yield("Meter", units=5, passed_first=3, passed_last=3)]
    assert found.verdicts == {"pass": 4, "fail": 4, "error": 1, "aborted": 2}
    assert found.failures == [Failure("Meter", "gain", 3), Failure("Meter", "offset", 1)]


def test_a_retest_elsewhere_is_not_a_first_pass_there(db, make_run):
    add(db, make_run("SN1", 2, station="line"), make_run("SN1", station="repair"))
    assert summarise(db, Selection(station="repair")).yields == []
    assert summarise(db, Selection(station="line")).yields == [Yield("Meter", 1, 0, 1)]


def test_simulated_and_golden_runs_stay_out_unless_asked(db, make_run):
    add(db, make_run("SN1", 2), make_run("SN1", simulated=True), make_run("GOLD", golden=True))
    production = summarise(db, Selection())
    assert (production.attempts, production.simulated, production.left_out) == (1, 0, 1)
    assert production.yields == [Yield("Meter", 1, 0, 0)]
    both = summarise(db, Selection(simulated=True))
    assert (both.attempts, both.simulated, both.yields) == (2, 1, [Yield("Meter", 2, 1, 1)])
    assert [row.serial for row in summarise(db, Selection(golden=True)).latest] == ["GOLD"]


def test_searches(db, make_run):
    add(
        db,
        make_run("A_1", started=datetime(2026, 3, 1, 23, 59).astimezone()),
        make_run("AB1", started=datetime(2026, 3, 2, 0, 0).astimezone(), firmware="2.0"),
        make_run("100%", started=datetime(2026, 3, 3, 0, 0).astimezone(), station="east"),
    )

    def serials(**search):
        return [row.serial for row in summarise(db, Selection(**search)).latest]

    assert serials(serial="ab1") == serials(firmware="2.0") == ["AB1"]
    assert serials(serial="a*") == ["AB1", "A_1"]
    assert serials(serial="A_*") == serials(until=date(2026, 3, 1)) == ["A_1"]
    assert serials(serial="*%") == serials(station="east") == ["100%"]
    assert serials(since=date(2026, 3, 2), until=date(2026, 3, 2)) == ["AB1"]
    assert serials(serial="' OR ''='") == []


def test_dates_the_wrong_way_round_are_refused():
    with pytest.raises(InputError, match="wrong way round"):
        Selection(since=date(2026, 3, 2), until=date(2026, 3, 1))


def test_a_drift_raises_an_alarm_before_any_unit_fails(db, make_run):
    values = [0.05, -0.05] * 15
    add(db, *(make_run(f"SN{n}", value) for n, value in enumerate(values)))
    assert summarise(db, Selection()).series[0].alarms == []
    add(db, *(make_run(f"late{n}", 0.1 * n) for n in range(1, 6)))
    found = summarise(db, Selection())
    assert found.verdicts == {"pass": 35}
    assert "6 rising or falling" in found.series[0].alarms


def test_the_window_holds_the_latest_in_order_whenever_they_arrived(db, make_run):
    runs = [make_run(f"SN{n}", n / 10, seconds=n) for n in range(6)]
    add(db, *reversed(runs))
    found = summarise(db, Selection(), window=3)
    assert (found.attempts, found.series[0].values) == (6, [0.3, 0.4, 0.5])
    assert found.series[0].capability.ppk == pytest.approx(2)
    times = found.cycle_times[0]
    assert (times.test, times.count, times.median, times.longest) == ("test_gain", 3, 4, 5)


def test_one_unit_of_a_run_does_not_fail_another(db, make_run):
    run = make_run("SN1", 2)
    run.units.append(UnitInfo(suite="charger", name="Charger", serial="C1"))
    run.tests.append(TestResult(id="test_charge", suite="charger", verdict="pass"))
    add(db, run)
    assert summarise(db, Selection()).yields == [Yield("Charger", 1, 1, 1), Yield("Meter", 1, 0, 0)]


def test_the_export_keeps_an_attempt_that_measured_nothing(db, make_run):
    add(db, make_run("SN1", -0.25), make_run("SN2", verdict="error", tests=[]))
    header, *rows = export(db, Selection())
    first, second = (dict(zip(header, row, strict=True)) for row in rows)
    assert (first["measurement"], first["value"], first["high"]) == ("gain", -0.25, 1)
    assert first["started"] == "2026-03-02T12:00:00+00:00"
    assert (second["serial"], second["verdict"], second["value"]) == ("SN2", "error", None)


def test_retests_in_any_letter_case_give_one_value_for_their_unit(db, make_run):
    add(db, make_run("A", 0.1), make_run("B", 0.2), make_run("éc-1", verdict="error"))
    add(db, make_run("Éc-1", 2), *(make_run(s, 0.3) for s in ("éc-1", "ÉC-1", " ÉＣ-1") * 3))
    found = summarise(db, Selection())
    assert found.series[0].values == [0.1, 0.2, 2]
    assert found.yields == [Yield("Meter", 3, 2, 3)]
    assert found.warnings == [
        "Meter: Capability rests on 3 units, which is too few: it takes 30 or more."
    ]
    assert summarise(db, Selection(attempt="last")).series[0].values == [0.1, 0.2, 0.3]
    assert summarise(db, Selection(), window=2).series[0].values == [0.2, 2]
    assert summarise(db, Selection(serial="éC*")).attempts == 11


def test_repeats_within_a_run_and_attempts_at_one_instant_count_once(db, make_run):
    looped = make_run("A", 0.1)
    values = looped.tests[0].measurements
    values += [values[0].model_copy(update={"value": value}) for value in (-0.7, 0.5)]
    add(db, looped, make_run("A", started=looped.started), make_run("B", 0.2))
    found = summarise(db, Selection())
    assert (found.series[0].values, found.yields[0].units) == ([-0.7, 0.2], 2)


def test_golden_checks_are_charted_but_claim_no_capability(db, make_run):
    add(db, *(make_run("GOLD", n / 100, golden=True) for n in range(4)))
    (series,) = summarise(db, Selection(golden=True)).series
    assert (len(series.values), series.capability.cpk) == (4, None)


def test_attempts_without_a_serial_stand_alone_and_say_so(db, make_run):
    add(db, make_run(""), make_run("", 2))
    found = summarise(db, Selection())
    assert found.yields == [Yield("Meter", 2, 1, 1)]
    assert "2 attempts had no serial" in found.warnings[0]


def test_another_profile_neither_passes_nor_fails_a_unit_for_the_line(db, make_run):
    bench = {"profile": "regression", "station": "bench"}
    add(db, make_run("scrap", 2, station="line"), make_run("scrap", **bench))
    add(db, make_run("good", 2, **bench), make_run("good", 0.5, station="line"))
    add(db, make_run("good", 2, name="offset", profile="certification"))
    for selection in (Selection(), Selection(station="line")):
        found = summarise(db, selection)
        assert found.yields == [Yield("Meter", 2, 1, 1)]
        assert (found.failures, found.series[0].values) == ([Failure("Meter", "gain", 1)], [2, 0.5])
    assert "leave out 3 attempts" in summarise(db, Selection()).warnings[0]
    for selection in (Selection(profile="regression"), Selection(station="bench")):
        assert summarise(db, selection).yields == [Yield("Meter", 2, 1, 1, profile="regression")]


def test_a_waived_unit_ships_but_is_no_pass(db, make_run):
    waiver = Waiver(reason="Known", approved_by="Quality", expires=date(2030, 1, 1))
    waived, failed = make_run("W", 2), make_run("F", 2)
    waived.tests[0].verdict, waived.tests[0].measurements[0].waiver = "waived", waiver
    waived.conclude()
    failed.tests[0].measurements.insert(
        0, waived.tests[0].measurements[0].model_copy(update={"name": "hum"})
    )
    add(db, make_run("P"), waived, failed, make_run("Q"))
    found = summarise(db, Selection())
    (total,) = found.yields
    assert (total.first_pass, total.final, total.shipped) == (0.5, 0.5, 0.75)
    assert found.verdicts == {"pass": 2, "pass_with_waivers": 1, "fail": 1}
    assert found.failures == found.waived == [Failure("Meter", "gain", 1)]


def test_a_change_of_limits_shows_wherever_in_the_selection_it_was(db, make_run):
    def run(serial, high=1, version="1.0", **changes):
        made = make_run(serial, **changes)
        made.tests[0].measurements[0].high = high
        made.tests[0].measurements.append(
            Measurement(name="version", value="1.0", expected=version, verdict="pass")
        )
        return made

    add(db, run("A", version="0.9"), run("B"), run("B", high=3, slot="2"), run("C"), run("D"))
    found = summarise(db, Selection(), window=2)
    changes = [(each.name, each.before, each.after) for each in found.limit_changes]
    assert changes == [
        ("version", "= 0.9", "= 1.0"),
        ("gain", "±1 V", "−1 to 3 V"),
        ("gain", "−1 to 3 V", "±1 V"),
    ]
    assert found.series[0].limits_changed
    assert "The limits of gain changed" in found.warnings[1]
    header, *rows = export(db, Selection())
    assert {row[header.index("limits_changed")] for row in rows} == {True}
    assert summarise(db, Selection(slot="2")).limit_changes == []


def test_a_worn_fixture_shows_in_its_yield_and_its_readings(db, make_run):
    noise = np.random.default_rng(3).normal(0, 0.2, 120)
    for n, value in enumerate(noise):
        worn, who = n % 3 == 1, {"operator": "Ana" if n % 2 else "Ben", "station": "line"}
        add(db, make_run(f"SN{n}", value + 0.9 * worn, slot=str(n % 3 + 1), **who))
    found = summarise(db, Selection())
    assert [(g.name, g.low) for g in found.groups["slot"]] == [
        (f"line, slot {n}", n == 2) for n in (1, 2, 3)
    ]
    assert found.groups["slot"][1].figures.passed_first == sum(noise[1::3] <= 0.1)
    assert [(g.name, g.figures.units, g.low) for g in found.groups["operator"]] == [
        ("Ana", 60, False),
        ("Ben", 60, False),
    ]
    (offset,) = found.offsets
    assert (offset.name, offset.difference) == ("line, slot 2", pytest.approx(0.9, abs=0.1))
    assert summarise(db, Selection(slot="2", operator="Ana")).attempts == 20


@pytest.mark.parametrize(
    ("later", "names"),
    [
        ("2026-03-03 00:00", ["2026-03-02 23:00", "2026-03-03 00:00"]),
        ("2026-03-09 00:00", ["2026-03-02", "2026-03-09"]),
        ("2026-07-01 00:00", ["2026-W10", "2026-W27"]),
        ("2027-07-01 00:00", ["2026-03", "2027-07"]),
    ],
)
def test_yield_over_time_follows_the_first_attempt(db, make_run, later, names):
    first, second = (
        datetime.fromisoformat(each).astimezone() for each in ("2026-03-02 23:59", later)
    )
    add(
        db,
        make_run("A", 2, started=first),
        make_run("A", started=second),
        make_run("B", started=second),
    )
    periods = summarise(db, Selection()).groups["period"]
    assert [(g.name, g.figures.first_pass, g.figures.final) for g in periods] == [
        (names[0], 0, 1),
        (names[1], 1, 1),
    ]
