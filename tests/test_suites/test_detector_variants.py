"""The imbalance detector's suite on other products and other benches."""

import subprocess
from pathlib import Path

import pytest

from cellrig.drivers.units.spec import load_unit
from cellrig.errors import InputError

ROOT = Path(__file__).parents[2]
SUITE = "imbalance_detector"
LFP = """
[ratings]
banks = 3
one_c = "100 A"
highest_c_rate = 2
lowest_voltage = "2.5 V"
highest_voltage = "3.65 V"
min_voltage = "3.1 V"
threshold = "2.5 mV/A"
min_current = "8 A"
interval = "0.5 s"
factor = 6
"""
JBD = """
ratings = { banks = 16, detects = false, charge_is_positive = true, current_resolution = "10 mA" }
[links.bms]
protocol = "frames"
port = "detector"
description = "jbd"
signals = { banks = "cells", temperature = "temperatures" }
"""
PIN_ONLY = """
features = []
[links.console]
protocol = "text"
port = "detector"
signals.firmware = { read = "VER", type = "text" }
signals.threshold = { read = "THR", unit = "mV/A" }
"""
SMALL_BENCH = """
instruments.cell_simulator = { model = "ngi-n83624", address = "TCPIP0::cells.lab::7000::SOCKET", channels = [%s] }
instruments.load = { model = "siglent-sdl1020x", address = "TCPIP0::load.lab::5025::SOCKET" }
ports.detector.address = "COM3"
"""


@pytest.fixture
def unit(tmp_path):
    def write(text):
        (path := tmp_path / "unit.toml").write_text(f'extends = "{SUITE}"\n{text}', "utf-8")
        return [path]

    return write


@pytest.fixture
def small_bench(tmp_path):
    def write(channels):
        (path := tmp_path / "rig.toml").write_text(SMALL_BENCH % ",".join(map(str, channels)))
        return {"rig": str(path), "virtual": True}

    return write


def found(record, name, verdict="pass"):
    return [x for _, x in record.measurements() if (x.name, x.verdict) == (name, verdict)]


def outcomes(record):
    return {x.id.partition("::")[2]: x.verdict for x in record.tests if x.verdict != "not_run"}


@pytest.mark.parametrize("banks", [2, 24])
def test_every_bank_is_sensed_and_faulted(run, unit, banks):
    record = run(SUITE, units=unit(f"ratings.banks = {banks}"), profile="eol")
    assert record.verdict == "pass", record.reason
    for name in ("sensing.voltage", "bank.trips"):
        assert {x.conditions["bank"] for x in found(record, name)} == set(range(1, banks + 1))


def test_a_skipped_sixteenth_bank_is_caught(run, unit):
    record = run(SUITE, units=unit("ratings.banks = 16"), profile="eol", defects=["bank_skipped"])
    assert [x.conditions["bank"] for x in found(record, "bank.trips", "fail")] == [16]


@pytest.mark.long
@pytest.mark.parametrize("ratings", ["ratings.banks = 16", LFP], ids=["16 banks", "100 A LFP"])
def test_other_ratings_pass_without_the_papers_figures(run, unit, ratings):
    record = run(SUITE, units=unit(ratings))
    assert record.verdict == "pass", record.reason
    assert all(x.reference is None for _, x in record.measurements())
    assert any("test_doubled_bank" in x.id and x.excused for x in record.not_done)


def test_limits_and_firmware_follow_the_ratings(run, unit):
    record = run(SUITE, units=unit(LFP), pytest_args=["-k", "test_threshold or test_latency"])
    assert set(outcomes(record).values()) == {"pass"}
    assert found(record, "threshold")[0].value == pytest.approx(0.0025, rel=0.02)
    assert found(record, "latency.from_first_sample")[0].value == pytest.approx(1.0, rel=0.05)


def test_a_bms_with_no_alarm_is_sensed_over_its_own_protocol(run, unit):
    record = run(SUITE, units=unit(JBD), profile="eol")
    assert record.verdict == "pass", record.reason
    assert list(outcomes(record)) == ["test_bank_voltages", "test_current", "test_temperature"]


def test_an_alarm_pin_and_a_parameter_that_is_only_read_are_enough(run, unit):
    record = run(SUITE, units=unit(PIN_ONLY), profile="eol")
    assert record.verdict == "pass", record.reason
    assert list(outcomes(record)) == ["test_factory_parameters", "test_each_bank"]


def test_a_bench_with_no_daq_makes_what_it_can_and_names_the_rest(run, unit, small_bench):
    record = run(SUITE, units=unit("ratings.banks = 7"), profile="eol", **small_bench(range(3, 10)))
    assert record.verdict == "incomplete"
    assert set(outcomes(record).values()) == {"pass", "skipped"}
    assert found(record, "sensing.voltage") and found(record, "sensing.current")
    owed = {x.id.partition("::")[2]: x.reason for x in record.not_done if not x.excused}
    assert list(owed) == [
        "test_temperature",
        "test_each_bank",
        "test_parameters_survive_a_power_cycle",
    ]
    assert "pack_current" in owed["test_each_bank"]


def test_too_few_channels_are_refused_before_the_run(run, unit, small_bench):
    with pytest.raises(InputError, match="the unit has 16 banks, and this gives a channel for 4"):
        run(SUITE, units=unit("ratings.banks = 16"), **small_bench([1, 2, 3, 4]))


@pytest.mark.parametrize(
    ("ratings", "words"),
    [
        ("banks = 1", "ratings.banks"),
        ("banks = 25", "ratings.banks"),
        ('highest_voltage = "3.6 V"', "ratings.min_voltage"),
        ('fault_resistance = "70 mΩ"', "above the threshold"),
        ('highest_voltage = "14 V"', "cannot simulate"),
        ('threshold = "1 mV/A"', "cannot simulate"),
    ],
)
def test_impossible_ratings_never_fail_the_unit(run, unit, ratings, words):
    with pytest.raises(InputError, match=words):
        run(SUITE, units=unit(f"ratings.{ratings}"))


def test_every_missing_rating_is_named_at_once(tmp_path):
    (path := tmp_path / "unit.toml").write_text(f'name = "B"\nkind = "{SUITE}"\nratings.factor = 5')
    with pytest.raises(InputError) as refusal:
        load_unit(path)
    wanted = "one_c lowest_voltage highest_voltage min_current interval min_voltage threshold"
    assert [name for name in wanted.split() if name not in str(refusal.value)] == []


def test_c_firmware_with_sixteen_banks(run, unit, tool, tmp_path):
    sources, library = (ROOT / "examples/c_detector").glob("*.c"), tmp_path / "bms.so"
    flags = ["-shared", "-fPIC", "-DBANKS=16", f"-I{ROOT / 'simulator/sil'}", "-o", library]
    subprocess.run([tool("cc"), *flags, *sources], check=True)
    record = run(SUITE, units=unit("ratings.banks = 16"), profile="eol", sil=library)
    assert record.verdict == "pass", record.reason
    assert len(found(record, "bank.trips")) == 16
