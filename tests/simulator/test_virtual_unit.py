"""A lab's own virtual units, written with the public API alone and run as a lab would."""

import json
import shutil
import textwrap
from pathlib import Path

import pytest

from cellrig.app.cli import main
from cellrig.errors import InputError

pytestmark = pytest.mark.usefixtures("fresh_modules")


@pytest.fixture
def module(tmp_path):
    return shutil.copytree(Path(__file__).parent / "lab" / "module", tmp_path / "module")


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def failing(record):
    return {found.name for _, found in record.measurements() if found.verdict == "fail"}


def test_a_good_module_passes_on_its_own_rig_file(run, module):
    record = run(units=[module / "unit.toml"], rig=str(module / "rig.toml"), virtual=True)
    assert (record.verdict, record.simulated) == ("pass", True), record.reason
    assert not [each.address for each in record.equipment if ".lab" in each.address]


@pytest.mark.parametrize(("defect", "shows"), [("high_voltage", "voltage"), ("dead_lamp", "lamp")])
def test_its_defects_are_caught(run, module, defect, shows):
    assert failing(run(module, defects=[defect])) == {shows}


def test_its_defects_are_listed(module, capsys):
    assert main(["defects", str(module), "--json"]) == 0
    assert [each["name"] for each in json.loads(capsys.readouterr().out)] == [
        "high_voltage",
        "dead_lamp",
    ]


def test_it_follows_the_ratings_of_a_unit_file_elsewhere(run, module, tmp_path):
    (tmp_path / "half.toml").write_text(
        'extends = "module/unit.toml"\nratings.charge_current = "0.5 A"'
    )
    record = run(units=[tmp_path / "half.toml"])
    amps = [found.value for _, found in record.measurements() if found.name == "current"]
    assert amps == pytest.approx([0.5] * 3, abs=0.01)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        (
            "rig.toml",
            'load = "battery"',
            'load = "batery"',
            "wiring.load: .*Did you mean 'battery'",
        ),
        ("rig.toml", 'load = "battery"', 'laod = "battery"', "wiring.laod: .*Did you mean 'load'"),
        ("rig.toml", 'load = "battery"', "", "'load' is wired to nothing"),
        ("rig.toml", 'unit_supply = "input"', "", "'input' is wired to nothing"),
        ("rig.toml", 'relay = "see_lamp" }', 'relay = "lamp" }', "no relay 'lamp'"),
        ("virtual.py", "def current(", "def amps(", "Module needs .* for current"),
        (
            "virtual.py",
            "charge_current",
            "charge_curent",
            r"virtual.py, line \d+: .*no rating 'charge_curent'",
        ),
        (
            "virtual.py",
            "self.noise(",
            "self.nose(",
            r"virtual.py, line \d+: .*Did you mean 'noise'",
        ),
        ("virtual.py", '"dead_lamp"))', '"lamp_dead"))', "no defect 'lamp_dead'"),
        ("virtual.py", "yield 0.1", "yield", "must yield the seconds"),
        ("virtual.py", "class Module(", "class Module((", "SyntaxError"),
    ],
)
def test_a_slip_is_bad_input_and_never_the_units_fault(
    run, module, tmp_path, file, old, new, words
):
    edit(module / file, old, new)
    with pytest.raises(InputError, match=words):
        run(module, out=tmp_path / "out")
    if (record := tmp_path / "out" / "run.json").exists():
        assert json.loads(record.read_bytes())["verdict"] in ("error", "aborted")


@pytest.fixture
def product(lab):
    def write(tests, unit, rig, virtual):
        folder = lab(tests, textwrap.dedent(unit))
        (folder / "rig.toml").write_text(textwrap.dedent(rig), "utf-8")
        start = "from cellrig.simulator.unit import Refusal, VirtualUnit\n"
        (folder / "virtual.py").write_text(start + textwrap.dedent(virtual), "utf-8")
        return folder

    return write


def test_a_bought_meter_reads_the_rig_files_standards(run, product):
    folder = product(
        """
        from cellrig.errors import UnitRefused
        def test_it(unit, rig, cells, reference_meter, measure):
            assert (unit.read("model"), unit.read("firmware")) == ("BT-1", "1.0")
            for name, ohms in (("small", 0.01), ("large", 1.0)):
                cells.select(name)
                began = rig.clock.now()
                assert unit.read("resistance") == pytest.approx(ohms, rel=2e-3)
                assert rig.clock.now() - began >= 0.25
            assert unit.read("reactance") == pytest.approx(-0.1, rel=1e-3)  # half that at 500 Hz
            cells.disconnect()
            with pytest.raises(UnitRefused, match="OPEN"):
                unit.read("resistance")
            unit.write("offset", 0.002)
            unit.write("serial", "A-1")
            assert unit.read("offset") == pytest.approx(0.002)
            rig.power_cycle()
            assert (unit.read("offset"), unit.read("serial")) == (0, "A-1")
            measure("flag", True)
        """,
        """
        name = "Bought meter"
        supply.voltage = "9 V"
        [links.console]
        protocol = "text"
        port = "usb"
        checksum = "xor"
        banner = "HELLO *"
        [links.console.signals]
        model = { read = "*IDN?", reply = "ACME,{value},*", type = "text" }
        firmware = { read = "*IDN?", reply = "ACME,*,{value}", type = "text" }
        serial = { read = "SN?", write = "SN {value}", type = "text" }
        resistance = { read = "R?", reply = "{value} mOHM", unit = "mΩ" }
        reactance = { read = "X?", unit = "Ω" }
        offset = { read = "OFFS?", write = "OFFS {value}", unit = "mΩ" }
        """,
        """
        instruments.switch = { model = "keysight-34970a", address = "GPIB0::9::INSTR" }
        instruments.unit_supply = { model = "keysight-e36312a", address = "GPIB0::5::INSTR", channel = 3 }
        instruments.reference_meter = { model = "hioki-bt3562", address = "GPIB0::6::INSTR" }
        ports.usb.address = "COM4"
        relays = { a = 201, b = 202 }
        standards.small = { relay = "a", resistance = "10 mΩ", uncertainty = "0.05 %" }
        standards.large = { relay = "b", resistance = "1 Ω", reactance = "-0.2 Ω", frequency = "500 Hz", uncertainty = "0.05 %" }
        wiring.standards = "probe"
        """,
        """
        class Meter(VirtualUnit):
            terminals = ["probe"]
            model, offset = "BT-1", 0.0

            def resistance(self):
                self.take(0.25)
                if (ohms := self.probe.impedance(1000).real) > 3:
                    raise Refusal("OPEN")
                return ohms - self.offset

            def reactance(self):
                return self.probe.impedance(1000).imag
        """,
    )
    record = run(folder)
    assert record.verdict == "pass", record.reason


LINKS = {
    "frames": 'protocol = "frames"\ndescription = "jbd"',
    "modbus": """protocol = "modbus"
framing = "rtu"
address_base = 1
word_order = "little"
signals.cells = { address = 1, table = "input", count = CELLS, scale = "1 mV" }
signals.current = { address = 50, type = "int32", scale = "1 mA" }
signals.temperatures = { address = 60, type = "int16", count = 1, scale = "0.1 K" }
signals.bleeding = { address = 1, table = "coil" }""",
}


@pytest.mark.parametrize(("cells", "link"), [(3, "modbus"), (24, "modbus"), (16, "frames")])
def test_a_bms_with_fets_a_thermistor_balancing_and_an_open_sense_wire(run, product, cells, link):
    taps = ["ground", "cell1", "tap2", *(f"cell{n}" for n in range(3, cells + 1))]
    folder = product(
        f"""
        def test_it(unit, rig, cell_simulator, load, daq, relays, measure):
            volts = [3.3 + 0.01 * n for n in range({cells})]
            for channel, level in enumerate(volts, 1):
                cell_simulator.source(channel, level, 4.0)
            assert list(unit.read("cells")) == pytest.approx(volts, abs=0.002)
            assert unit.read("temperatures")[0] == pytest.approx(25, abs=0.2)
            with relays.closed("hot"):
                assert unit.read("temperatures")[0] == pytest.approx(43.7, abs=0.2)  # half the ohms
            with relays.closed("open_wire"):  # its input resistors share out the two cells
                assert list(unit.read("cells"))[1:3] == pytest.approx([3.315] * 2, abs=0.002)
            if unit.has("bleeding"):
                unit.write("bleeding", True)
                rig.clock.sleep(0.2)
                assert float(cell_simulator.current(1)) == pytest.approx(0.1, abs=0.005)
            load.sink(2.0)
            rig.clock.sleep(0.2)
            assert unit.read("current") == pytest.approx(-2, abs=0.02)
            assert float(daq.capture("amps", 0.01, 1000).mean("amps")) == pytest.approx(2, abs=0.01)
            assert not daq.read_line("alarm")
            cell_simulator.set_voltage(2, 2.0)
            rig.clock.sleep(0.3)
            assert float(load.current()) == pytest.approx(0, abs=0.01)
            assert daq.read_line("alarm")
            measure("flag", True)
        """,
        f'name = "BMS"\nratings.cells = {cells}\n[links.bus]\nport = "bus"\n'
        + LINKS[link].replace("CELLS", str(cells)),
        f"""
        instruments.cell_simulator = {{ model = "ngi-n83624", address = "TCPIP0::cells.lab::7000::SOCKET", channels = {list(range(1, cells + 1))} }}
        instruments.load = {{ model = "rigol-dl3021", address = "GPIB0::2::INSTR" }}
        instruments.switch = {{ model = "keysight-34970a", address = "GPIB0::9::INSTR" }}
        instruments.daq = {{ model = "ni-6363", address = "Dev4" }}
        ports.bus.address = "COM4"
        relays = {{ hot = 101, open_wire = 102 }}
        inputs.amps = {{ channel = "ai7", gain = 0.5, unit = "A" }}
        lines.alarm = {{ line = "port0/line0" }}
        [wiring]
        cell_simulator = {taps}
        lead = {{ to = ["tap2", "cell2"], resistance = "10 mΩ", relay = "open_wire", normally = "closed" }}
        load = ["cell{cells}", "pack_minus"]
        amps.through = "load"
        alarm = "alarm"
        thermistor = [{{ to = "ntc", resistance = "10 kΩ" }}, {{ to = "ntc", resistance = "10 kΩ", relay = "hot" }}]
        """,
        """
        import math

        class Bms(VirtualUnit):
            releases = ["21"]  # one byte, in hexadecimal
            bleeding = False

            @property
            def terminals(self):
                return ["pack_minus", "ntc", "alarm", *(f"cell{n + 1}" for n in range(self.ratings.cells))]

            def __init__(self):
                self.taps = [self.terminal(f"cell{n + 1}") for n in range(self.ratings.cells)]
                for below, tap in zip([None, *self.taps], self.taps):
                    tap.resistor(1e6, to=below)
                self.ntc.source(3.3, resistance=10e3)

            def run(self):
                while True:
                    low = min(self.cells) < 2.5
                    self.pack_minus.resistor(None if low else 0.004)
                    self.alarm.drive(low)
                    self.cell1.resistor(33 if self.bleeding else 1e6)
                    yield 0.1

            @property
            def cells(self):
                levels = [0.0, *(tap.voltage for tap in self.taps)]
                return [high - low for low, high in zip(levels, levels[1:])]

            @property
            def current(self):
                return self.pack_minus.current

            @property
            def temperatures(self):
                share = self.ntc.voltage / (3.3 - self.ntc.voltage)
                return [1 / (1 / 298.15 + math.log(share) / 3500) - 273.15]
        """,
    )
    record = run(folder)
    assert record.verdict == "pass", record.reason


def test_the_manual_shows_the_module_that_is_tested(module):
    page = (Path(__file__).parents[2] / "docs/how-to/virtual-unit.md").read_text("utf-8")
    assert (module / "virtual.py").read_text("utf-8") in page
    assert (module / "rig.toml").read_text("utf-8").partition("[wiring]")[2] in page
