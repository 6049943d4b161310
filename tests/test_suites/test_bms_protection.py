"""The BMS suite: good units of any ratings pass, and each defect fails for the right reason."""

import re
from pathlib import Path

import pytest

from cellrig.drivers.units.spec import load_unit
from cellrig.errors import InputError
from cellrig.fixtures import defects, suites
from cellrig.test_suites.bms_protection.protection import search
from cellrig.uncertainty import nominal

SUITE = "bms_protection"
FOLDER = suites.locate(SUITE)
EXAMPLE = FOLDER / "examples" / "pack_bms"
DEFECTS = {name: each.defect for name, each in defects.of(suites.one(FOLDER)).items()}
# The test that should catch each firmware defect, which saves running them all.
CAUGHT_BY = {
    "overvoltage_high": "trip_level and overvoltage",
    "undervoltage_low": "trip_level and undervoltage",
    "overcurrent_high": "trip_level and discharge_overcurrent",
    "first_cell_skipped": "delay and overvoltage",
    "first_sensor_skipped": "delay and overtemperature",
    "no_hysteresis": "release_level and overvoltage",
    "hasty": "delay and overvoltage",
    "timer_not_reset": "trip_and_return and overvoltage",
    "charges_when_cold": "delay and undertemperature",
    "overcurrent_latches": "trip_and_return and overcurrent",
    "opens_both": "trip_and_return and overvoltage",
    "one_fault_flag": "two_faults",
    "no_open_wire_check": "open_sense_wire",
    "no_thermistor_check": "broken_thermistor",
    "balances_always": "only_when",
    "balances_early": "start_level",
    "no_difference_check": "least_difference",
    "charge_undercounted": "coulomb",
    "tick_wraps": "long_uptime",
}


@pytest.fixture
def changed(tmp_path):
    """Writes the example's unit file with some text replaced and some tables taken out."""

    def write(changes, without=()):
        text = (EXAMPLE / "unit.toml").read_text("utf-8")
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new)
        for table in without:
            text, count = re.subn(rf"(?ms)^\[{table}\].*?(\n\n|\Z)", "", text)
            assert count == 1
        (path := tmp_path / "unit.toml").write_text(text, "utf-8")
        return path

    return write


@pytest.fixture
def rehearse(run):
    def go(unit, *suites, rig=EXAMPLE / "rig.toml", **options):
        return run(*suites, units=[unit], rig=str(rig), virtual=True, **options)

    return go


def failing(record):
    return {found.name for _, found in record.measurements() if found.verdict == "fail"}


@pytest.mark.long
def test_the_example_passes_as_it_is_written(cellrig):
    assert cellrig("init", "bms", "--example", "pack_bms").returncode == 0
    files = "--unit", "bms/unit.toml", "--rig", "bms/rig.toml", "--virtual"
    done = cellrig("run", *files, "--profile", "eol")
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" PASS ") > 10


@pytest.mark.long
def test_a_good_unit_certifies_and_every_number_has_its_uncertainty(run):
    record = run(SUITE, profile="certification", seed=7)
    assert record.verdict == "pass", record.reason
    measured = [found for _, found in record.measurements()]
    numbers = [found for found in measured if isinstance(found.value, float)]
    assert [found.name for found in numbers if found.uncertainty is None] == []
    assert len({found.conditions.get("temperature") for found in measured}) > 2


SMALL = {"cells = 16": "cells = 3", "count = 3": "count = 1"}
LTO = {"3.65 V": "2.85 V", "3.50 V": "2.7 V", "2.50 V": "1.6 V", "2.80 V": "1.9 V"}
TINY = {'"60 A"': '"1.5 A"', '"120 A"': '"3 A"', "100 Ah": "1.3 Ah", "6 mA": "30 µA"}
FAST = {'"2 s"': '"100 ms"', '"5 s"': '"8 ms"', "10 kΩ": "100 kΩ", "3435": "4250"}


@pytest.mark.long
def test_a_tiny_fast_lto_unit_that_speaks_daly_passes(rehearse, changed):
    unit = changed(SMALL | LTO | TINY | FAST | {"3.40 V": "2.5 V", '= "jbd"': '= "daly"'})
    record = rehearse(unit)
    assert record.verdict == "pass", record.reason
    trips = [found.value for _, found in record.measurements() if found.name == "overvoltage.trip"]
    assert trips == pytest.approx([2.85] * 3, abs=0.005)


@pytest.mark.long
def test_a_large_slow_latching_unit_with_one_switch_and_no_link_passes(rehearse, changed):
    changes = {'"120 A"': '"400 A"', '"2 s"': '"20 s"', 'release_delay = "32 s"': "#"}
    changes |= {'["charge"]': '["rest"]', "difference =": "#", "3.40 V": "3.10 V"}
    changes |= {'interval = "250 ms"': "separate_switches = false"}
    lacking = ["links.bms", "ratings.discharge_undertemperature", "ratings.open_wire"]
    record = rehearse(changed(SMALL | changes, lacking))
    assert record.verdict == "pass", record.reason
    reasons = " ".join(each.reason for each in record.not_done)
    assert all(f"'{name}'" in reasons for name in ("link", "open_wire"))


def test_with_no_link_the_end_of_line_tries_every_cell(rehearse, changed):
    unit, only = changed(SMALL, ["links.bms"]), ["-k", "acts and overvoltage"]
    record = rehearse(unit, profile="eol", defects=["cell_gain=2 %"], pytest_args=only)
    failed = [found for _, found in record.measurements() if found.verdict == "fail"]
    assert [(x.name, x.conditions["cell"]) for x in failed] == [("protection.holds", 2)]


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name, each in DEFECTS.items() if each.board])
def test_eol_fails_every_board_fault(run, name):
    record = run(SUITE, profile="eol", defects=[name])
    assert record.verdict == "fail", record.reason
    assert any(each.startswith(DEFECTS[name].shows_in) for each in failing(record)), record.reason


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name, each in DEFECTS.items() if not each.board])
def test_regression_fails_every_firmware_defect(run, name):
    record = run(SUITE, defects=[name], pytest_args=["-k", CAUGHT_BY[name]], shrink=False)
    assert record.verdict == "fail", record.reason
    assert any(each.startswith(DEFECTS[name].shows_in) for each in failing(record)), record.reason


def test_a_dead_current_source_is_the_rigs_fault_and_never_a_trip(rehearse, changed, tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text('include = "bms_protection"\nwiring.pack_drive.resistance = "1 MΩ"', "utf-8")
    record = rehearse(
        changed(SMALL), rig=rig, pytest_args=["-k", "rated_current or (acts and overv)"]
    )
    assert record.verdict == "error"
    assert not failing(record)
    assert "Check pack_drive" in record.reason


def test_a_current_beyond_the_bench_is_not_done(rehearse, changed):
    unit = changed(SMALL | {'"120 A"': '"900 A"'})
    record = rehearse(unit, pytest_args=["-k", "rated_current"])
    assert record.verdict == "incomplete"
    assert any("This bench gives 500 A" in each.reason for each in record.not_done)


@pytest.mark.parametrize(
    ("changes", "without", "message"),
    [
        ({"cells = 16": "cells = 25"}, [], "ratings.cells"),
        ({"3.50 V": "3.70 V"}, [], "overvoltage.release must be below its trip"),
        (LTO, [], "balancing.start must be from"),
        ({'"45 °C"': '"25 °C"'}, [], "well below charge_overtemperature.release"),
        ({}, ["ratings.thermistors"], "needs the table thermistors"),
        ({}, ["ratings.charge_overcurrent"], "give charge_current"),
    ],
)
def test_ratings_that_contradict_each_other_are_refused(changed, changes, without, message):
    with pytest.raises(InputError, match=message):
        load_unit(changed(changes, without))


@pytest.mark.parametrize("true", [2.91, 2.974, 2.976, 3.0, 3.013, 3.024, 3.026, 3.09])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_search_finds_a_level_and_puts_it_on_the_right_side_of_its_limit(true, sign):
    found = nominal(search(lambda x: (sign * (x - true) > 0, x), 3.0, sign * 0.025, 0, 5))
    assert found == pytest.approx(true, abs=0.0016)
    assert (abs(found - 3.0) <= 0.025) == (abs(true - 3.0) <= 0.025)


@pytest.mark.parametrize(("happens", "end"), [(True, 2.9), (False, 3.1)])
def test_a_search_that_finds_nothing_ends_out_of_limits(happens, end):
    assert search(lambda x: (happens, x), 3.0, 0.025, 0, 5) == pytest.approx(end)


def test_a_bare_run_leaves_it_out():
    assert SUITE not in [suite.name for suite in suites.resolve([])]


def test_its_page_names_every_limit_and_rating():
    page = (Path(__file__).parents[2] / "docs/suites/bms_protection.md").read_text("utf-8")
    suite = suites.one(FOLDER)
    names = [re.sub(r"^\w*(over|under)\w+\.", "NAME.", limit.name) for limit in suite.limits]
    ratings = suite.unit.ratings.model_dump()
    names += [*ratings, *(key for x in ratings.values() if isinstance(x, dict) for key in x)]
    assert [name for name in names if f"`{name}`" not in page] == []
