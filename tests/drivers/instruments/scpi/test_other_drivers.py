"""PyMeasure's and QCoDeS's own drivers in a role, against twins."""

import re
import tomllib
from pathlib import Path

import pytest

from cellrig.drivers.instruments.base import InstrumentSpec
from cellrig.drivers.instruments.catalogue import create
from cellrig.errors import InputError, NotPossible, RigError

PAGE = Path(__file__).parents[4] / "docs" / "how-to" / "pymeasure-and-qcodes.md"
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def from_the_manual(bench, driver, mapped=None, /, **changes):
    blocks = re.findall("```toml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    ((role, table),) = tomllib.loads(next(b for b in blocks if driver in b))["instruments"].items()
    table |= {"address": bench.address(table["model"]), "timeout": 20} | changes
    table["map"] = {k: v for k, v in (table["map"] | (mapped or {})).items() if v}
    made = create(role, InstrumentSpec(**table), bench.context)
    bench.cleanup.callback(made.close)
    return made


@pytest.fixture(params=["KeysightE36312A", pytest.param("RigolDP832", marks=pytest.mark.long)])
def supply(bench, request):
    supply = from_the_manual(bench, request.param)
    supply.open()
    return supply


def test_it_sources_reads_and_switches_off(bench, supply):
    supply.source(4.5, 0.9)
    supply.check()
    assert bench.equipment.supply[1].read() == (4.5, 0.45) and supply.simulated
    amps = supply.current()
    assert abs(amps.nominal_value - 0.45) < 2 * amps.std_dev < 0.02
    supply.off()
    assert not (bench.equipment.supply[1].on or supply.energised)


def test_it_keeps_to_the_envelope(bench, supply):
    with pytest.raises(RigError, match="voltage of 5.9 V refused|current of 2.5 A refused"):
        supply.source(5.9, 2.5)
    assert not bench.equipment.supply[1].on


def test_a_power_cycle_is_noticed_and_it_can_still_be_switched_off(bench, supply):
    supply.source(4.5, 0.9)
    bench.server(supply.spec.model).power_cycle()
    with pytest.raises(RigError, match="is off, but was switched on"):
        supply.check()
    bench.server(supply.spec.model).instrument.store(1, "on", True)
    supply.off()
    assert not bench.equipment.supply[1].on


def test_a_changed_set_point_is_noticed(bench, supply):
    supply.source(4.5, 0.9)
    bench.front_panel(supply.spec.model, ":VOLT 4")
    with pytest.raises(RigError, match="voltage was set to 4.5 V but reads back as 4 V"):
        supply.check()


def test_a_multimeter_with_a_stated_accuracy(bench):
    dmm = from_the_manual(bench, "KeithleyDMM6500")
    dmm.open()
    volts = dmm.dc_voltage()
    assert abs(volts.nominal_value - 3.7) < 2 * volts.std_dev < 3e-4 and not bench.context.warnings
    with pytest.raises(NotPossible, match="map has no ac_voltage"):
        dmm.ac_voltage()


def test_what_is_assumed_is_said(bench):
    from_the_manual(bench, "KeysightE36312A").open()
    assert re.search("1 % is assumed.*no protection limit", " ".join(bench.context.warnings))


def test_a_misspelt_property_is_not_quietly_made(bench):
    supply = from_the_manual(bench, "KeysightE36312A", {"set_voltage": "ch_1.voltage_setpont"})
    supply.open()
    with pytest.raises(RigError, match="no 'voltage_setpont'. Did you mean 'voltage_setpoint'"):
        supply.source(4, 1)
    assert not bench.equipment.supply[1].on


@pytest.mark.parametrize(
    ("mapped", "changes", "message"),
    [
        ({"output": ""}, {}, "^map: a supply needs output"),
        ({"max_volts": "x"}, {}, "^map: .*Did you mean 'max_voltage'"),
        ({"voltage": "ch_1.voltage * 2"}, {}, "^map: .* is not a property"),
        ({"voltage": 5}, {}, "^map: "),
        ({"accuracy": {"volts": {}}}, {}, "^map: accuracy: .*mean 'voltage'"),
        ({}, {"envelope": {}}, "^envelope: .* voltage and current"),
        (
            {},
            {"driver": "pymeasure.instruments.keysight:KeysightE36312"},
            "^driver: .*mean 'KeysightE36312A'",
        ),
        ({}, {"driver": "pymeasure.instruments.keysite:KeysightE36312A"}, "^driver: cannot load"),
        ({}, {"driver": None}, "^driver: a map needs one"),
    ],
)
def test_a_mistake_names_its_key(bench, mapped, changes, message):
    with pytest.raises(InputError, match=message):
        from_the_manual(bench, "KeysightE36312A", mapped, **changes)


OWN = """
from pymeasure.instruments import Instrument

class Load(Instrument):
    enabled = Instrument.control(":INP?", ":INP %s", "", values={"ON": 1, "OFF": 0}, map_values=True,
                                 validator=lambda value, values: {"ON": "ON", "OFF": "OFF"}[value])
    milliamps = Instrument.control(":CURR?", ":CURR %g", "", set_process=lambda v: v / 1000, get_process=lambda v: v * 1000)
    volts = Instrument.measurement("MEAS:VOLT?", "")

    def __init__(self, adapter, **options):
        super().__init__(adapter, "load", includeSCPI=False, read_termination="\\n", **options)

    def amps(self):
        return float(self.ask("MEAS:CURR?"))
"""


def test_a_labs_own_pymeasure_class_is_a_load(bench, tmp_path):
    (tmp_path / "mine.py").write_text(OWN)
    milliamps = {"write": "milliamps = {value}", "read": "milliamps", "scale": 1000}
    spec = InstrumentSpec(
        model="mine",
        address=bench.address("rigol-dl3021"),
        driver=f"{tmp_path / 'mine.py'}:Load",
        envelope={"voltage": 20, "current": 3},
        timeout=20,
        map={
            "output": "enabled",
            "set_current": milliamps,
            "voltage": "volts",
            "current": "amps()",
        },
    )
    bench.cleanup.callback((load := create("load", spec, bench.context)).close)
    load.open()
    with load.sinking(2.5):
        load.check()
        assert load.current().nominal_value == pytest.approx(2.5, abs=0.01)
    assert not bench.equipment.load.on
    with pytest.raises(NotPossible, match="set_min_voltage"):
        load.sink(1, min_voltage=12)
