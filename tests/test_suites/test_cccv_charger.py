"""The charger suite as a user runs it. Its defects are tried with every other suite's."""

import math

import numpy as np
import pytest

from cellrig import products
from cellrig.drivers.instruments.capture import Capture
from cellrig.drivers.instruments.wiring import Input
from cellrig.drivers.units.spec import load_unit
from cellrig.errors import InputError
from cellrig.test_suites.cccv_charger.injection import ends_of_sweep
from cellrig.test_suites.cccv_charger.recording import Signal

LI_ION = products.installed()["cccv_charger"].folder / "li_ion.toml"
E_BIKE = f"""
extends = '{LI_ION}'
[ratings]
charge_current = "4 A"
charge_voltage = "54.6 V"
cutoff_current = "200 mA"
max_output_voltage = "65 V"
max_charge_time = "6 h"
mains_voltage = "230 V"
mains_current = "6 A"
battery = {{ blocks = 13, capacity = "14 Ah", capacity_scale = "5 %", ri = "20 mΩ", rct = "10 mΩ", worn_resistance = "60 mΩ", max_current = "10 A" }}
"""


@pytest.fixture
def charger(run, tmp_path):
    def go(unit="", only="", **options):
        (path := tmp_path / "unit.toml").write_text(unit, "utf-8")
        return run(
            "cccv_charger",
            units=[path] if unit else [],
            pytest_args=["-k", only] if only else [],
            **options,
        )

    return go


def values(record, name):
    return [found.value for _, found in record.measurements() if found.name == name]


def named(record, name):
    return next(test for test in record.tests if test.id.endswith(name))


def test_release_1_takes_as_long_as_theory_says_and_saves_nothing(charger):
    record = charger(firmware="1.0", only="in_time or faster")

    # Four hours of CC, then a decay from 8 to 0.5 A with a time constant of four hours.
    assert values(record, "charge.time") == [pytest.approx(3600 * (4 + 4 * math.log(16)), rel=0.02)]
    assert values(record, "charge.time_saved")[0] == pytest.approx(0, abs=0.01)
    assert named(record, "in_time").verdict == "pass"
    assert (record.verdict, named(record, "other_handovers").verdict) == ("fail", "fail")


def test_release_2_saves_a_third_and_records_its_loop(charger):
    record = charger(only="in_time or faster")

    # 7.5 h of CC and a decay from 1 A. At scaled capacity, the ramp shortens the decay.
    assert values(record, "charge.time") == [pytest.approx(3600 * (7.5 + 4 * math.log(2)), rel=0.1)]
    assert values(record, "charge.time_saved")[0] == pytest.approx(1 / 3, abs=0.06)
    notes = named(record, "in_time").notes
    assert (notes["Loop rate achieved (Hz)"], notes["Loop overruns"]) == (2, 0)
    assert [len(trace.series) for trace in named(record, "other_handovers").traces] == [3, 3]


@pytest.mark.long
def test_the_li_ion_charger_is_certified_without_the_features_that_it_lacks(charger):
    record = charger(f"extends = '{LI_ION}'", profile="certification")

    assert record.verdict == "pass", record.reason
    assert values(record, "cutoff.current") == [pytest.approx(0.125, rel=0.1)]
    for name in ("injection.amplitude", "ocv.error", "mains.power_factor"):
        assert not values(record, name)


@pytest.mark.parametrize(
    "more", ["", 'trickle_current = "0.4 A"\ntrickle_voltage = "38 V"'], ids=["board", "plain"]
)
def test_the_virtual_charger_follows_other_ratings(charger, more):
    record = charger(E_BIKE + more, profile="eol")

    assert record.verdict == "pass", record.reason
    assert values(record, "cc.current") == [pytest.approx(4, rel=0.01)]
    assert values(record, "cv.voltage") == [pytest.approx(54.6, rel=0.003)]


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ('ratings.mains_current = "5 A"', "needs a mains_current of"),
        ('ratings.injection_time = "100 s"', "needs an injection_time of 441 s"),
        ('ratings.max_output_voltage = "400 V"', "needs a max_output_voltage"),
        ('ratings.battery.worn_resistance = "1 Ω"', "worn_resistance below (0.)?57"),
    ],
)
def test_what_the_virtual_charger_cannot_meet_is_refused(charger, line, complaint):
    with pytest.raises(InputError, match=complaint):
        charger(f'extends = "cccv_charger"\n{line}', profile="eol")


@pytest.mark.parametrize(
    "lines",
    [
        'ratings.start_up_time = "2 s"',
        'ratings.max_block_voltage = "15 V"',
        'features = []\nratings.injection_lowest = "0 Hz"',
    ],
)
def test_ratings_that_passed_in_release_1_still_do(charger, lines):
    record = charger(f'extends = "cccv_charger"\n{lines}', only="constant_voltage")
    assert named(record, "test_constant_voltage").verdict == "pass"


def test_a_battery_that_cannot_be_filled_in_time_does_not_fail_the_unit(charger):
    unit = 'extends = "cccv_charger"\nratings.max_charge_time = "1 h"'
    record = charger(unit, only="charges_the_battery_in_time")
    assert record.verdict == "error"
    assert "cannot fill battery.capacity" in record.reason


def test_an_amplifier_that_overdrives_the_daq_is_the_rigs_fault(charger, tmp_path):
    (rig := tmp_path / "rig.toml").write_text(
        'include = ["virtual"]\ninputs.charger_voltage.gain = 0.025'
    )
    record = charger(rig=str(rig), profile="eol")
    assert record.verdict == "error"
    assert "charger_voltage" in record.reason


@pytest.mark.parametrize("periods", [[10, 100], [10, 18, 32, 56, 100], [10, 10, 10, 50, 100, 100]])
@pytest.mark.parametrize(
    ("delay", "sign", "tick"), [(0, 1, 0.1), (0, -1, 0.1), (7, 1, 0.5), (20, -1, 0.05)]
)
def test_a_sweep_is_read_however_few_its_cycles(periods, delay, sign, tick):
    time = np.arange(0, 450, 0.05)
    stepped = np.floor((time - 2) / tick) * tick - delay
    turns = np.interp(stepped, np.cumsum([0, *periods]), range(len(periods) + 1))
    amps = (time >= 2) * (8 + sign * 3 * np.sin(2 * np.pi * turns))
    capture = Capture.of({"current": Input(channel="ai0", gain=0.4, unit="A")}, 0.4 * amps, 20, 0)

    ends = ends_of_sweep(Signal(capture, "current"), 8, 3)

    assert [float(x.frequency) for x in ends.values()] == pytest.approx([0.1, 0.01], rel=0.02)
    assert [float(x.amplitude) for x in ends.values()] == pytest.approx([3, 3], rel=0.02)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ('ratings.cutoff_current = "9 A"', "charge_current must lie"),
        ('ratings.trickle_current = "1 A"', "trickle_current needs trickle_voltage"),
        ("ratings.battery.blocks = 4", "91 V on each of 4 battery.blocks"),
        ('ratings.battery.ocv = [["0 %", "13 V"], ["100 %", "12 V"]]', "battery.ocv: give two"),
        ('ratings.battery.ocv = [[0, "11.8 V"], [100, "13 V"]]', "battery.ocv.1.0"),
        ('ratings.battery.capacity_scale = "0 %"', "capacity_scale"),
        ('ratings.battery.ri = "20 mV"', "battery.ri: .* wrong unit"),
    ],
)
def test_impossible_ratings_are_refused(tmp_path, line, complaint):
    path = tmp_path / "unit.toml"
    path.write_text(f'extends = "cccv_charger"\n{line}')
    with pytest.raises(InputError, match=complaint):
        load_unit(path)
