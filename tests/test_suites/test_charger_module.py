"""The charger suite on a small module and a small bench, as a stranger would edit them."""

import shutil
from pathlib import Path

import pytest

from cellrig import products
from cellrig.errors import InputError
from cellrig.fixtures import defects, suites

(SUITE,) = suites.resolve(["charger_module"])
DEFECTS = [each.defect for each in defects.of(SUITE).values()]
TEST_OF = {
    "cv": "constant_voltage",
    "cc": "constant_current",
    "cutoff": "termination",
    "input": "input",
}
LAMP_METER = 'lamp_dmm = ["charging", "full"]'


@pytest.fixture
def module(run, tmp_path):
    def edited(*edits, only="", **options):
        folder = shutil.copytree(products.installed()["charger_module"].folder, tmp_path / "module")
        for old, new in edits:
            (file,) = [x for x in folder.glob("*.toml") if old in x.read_text("utf-8")]
            file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")
        files = {"units": [folder / "unit.toml"], "rig": str(folder / "rig.toml")}
        return run(**files, virtual=True, pytest_args=["-k", only] if only else [], **options)

    return edited


def values(record):
    return {found.name: found.value for _, found in record.measurements()}


def test_the_example_passes_eight_tests_and_measures_its_ratings(module):
    record = module()
    assert (record.verdict, len(record.tests)) == ("pass", 8), record.reason
    expected = {
        "trickle.current": 0.1,
        "trickle.voltage": 2.9,
        "cc.current": 1.0,
        "cv.voltage": 4.2,
    }
    expected |= {"cutoff.current": 0.1, "input.lockout": 3.7}
    assert {name: values(record)[name] for name in expected} == pytest.approx(expected, rel=0.03)
    assert values(record)["recharge.drop"] == pytest.approx(0.15, abs=0.015)


@pytest.mark.parametrize("defect", DEFECTS, ids=lambda each: each.name)
def test_each_defect_fails_the_limit_that_points_at_it(module, defect):
    subject = defect.shows_in.partition(".")[0]
    record = module(defects=[defect.name], only=TEST_OF.get(subject, subject))
    failed = {found.name for _, found in record.measurements() if found.verdict == "fail"}
    assert (record.verdict, defect.shows_in in failed) == ("fail", True)


@pytest.mark.parametrize(
    ("edits", "volts", "amps"),
    [
        (
            [('"4.2 V"', '"3.6 V"'), ('"2.9 V"', '"2 V"'), ('"1 A"', '"2 A"'), ('"low"', '"high"')],
            3.6,
            2,
        ),
        ([('"4.2 V"', '"8.4 V"'), ('"2.9 V"', '"5.8 V"'), ('"1 A"', '"500 mA"')], 8.4, 0.5),
    ],
    ids=["lifepo4", "two cells, stepped up"],
)
def test_it_follows_other_ratings(module, edits, volts, amps):
    record = module(*edits)
    assert record.verdict == "pass", record.reason
    assert [values(record)[x] for x in ("cv.voltage", "cc.current")] == pytest.approx(
        [volts, amps], rel=0.01
    )


def test_one_meter_behind_relays_does_for_all(module):
    places = """dmm = [
        { to = ["battery", "cell"], relay = "shunt_sense" },
        { to = "battery", relay = "volts" },
        { to = "charging", relay = "red" },
        { to = "full", relay = "green" },
    ]
    [relays]
    shunt_sense = 101
    volts = 102
    red = 103
    green = 104"""
    second = '[instruments.lamp_dmm]  # without it, the operator is asked about the lamps\nmodel = "keysight-34461a"'
    switch = '[instruments.switch]\nmodel = "keysight-34970a"'
    record = module((f'dmm = ["battery", "cell"]\n{LAMP_METER}', places), (second, switch))
    assert record.verdict == "pass", record.reason


def test_what_the_meters_no_longer_see_is_not_done(module):
    record = module((LAMP_METER, ""), ('dmm = ["battery", "cell"]', 'dmm = "battery"'))
    owed = {x.id.partition("::")[2]: x.reason for x in record.not_done if not x.excused}
    assert (record.verdict, sorted(owed)) == (
        "incomplete",
        ["test_drain_on_the_battery", "test_lamps"],
    )
    assert "operator" in owed["test_lamps"]


def test_the_operator_is_asked_about_lamps_that_no_meter_sees(module):
    answers = iter(["yes", "no", "yes", "yes"])
    record = module((LAMP_METER, ""), only="lamps", attended=True, ask=lambda *_: next(answers))
    assert (record.verdict, values(record)) == (
        "fail",
        {"lamps.charging": "charging", "lamps.full": "both"},
    )


def test_too_weak_an_input_is_no_fault_of_the_module(module):
    with pytest.raises(InputError, match=r"Raise current under \[supply\]"):
        module(('current = "3 A"  #', 'current = "0.5 A"  #'), only="constant_current")


def test_three_ratings_and_a_bench_with_no_wiring_are_enough(run, tmp_path):
    (unit := tmp_path / "unit.toml").write_text(
        """
        kind = "cccv_charger"
        name = "Module"
        supply = { voltage = "5 V", current = "1.5 A" }
        ratings = { charge_current = "1 A", charge_voltage = "4.2 V", cutoff_current = "100 mA" }
        """
    )
    (rig := tmp_path / "rig.toml").write_text(
        """
        [instruments]
        unit_supply = { model = "rigol-dp832", address = "virtual", channel = 1 }
        supply = { model = "rigol-dp832", address = "virtual", channel = 2 }
        load = { model = "siglent-sdl1020x", address = "virtual" }
        """
    )
    record = run(units=[unit], rig=str(rig))
    assert (record.verdict, len(record.tests)) == ("pass", 3), record.reason


def test_a_unit_file_alone_takes_the_defects_of_its_features(run, tmp_path):
    unit = shutil.copy(SUITE.unit_file, tmp_path)
    rig = shutil.copy(SUITE.unit_file.with_name("rig.toml"), tmp_path)
    options = {"rig": rig, "virtual": True, "pytest_args": ["-k", "drain"]}
    record = run(units=[Path(unit)], defects=["leaky"], **options)
    assert "drain.current" in record.reason
    with pytest.raises(InputError, match="no 'leaky'"):
        run("cccv_charger", defects=["leaky"])
