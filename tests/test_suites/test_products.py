"""A product is one folder, wherever it is, and its rig file is the only account of its wiring."""

import json
import os
import shutil
from pathlib import Path

import pytest

from cellrig import products
from cellrig.app.cli import main
from cellrig.drivers.units.spec import load_unit
from cellrig.errors import InputError
from cellrig.fixtures import suites, virtual
from cellrig.rigs.spec import load_rig

pytestmark = pytest.mark.usefixtures("fresh_modules")
STOCK = [suite.name for suite in suites.resolve([])]
SUPPLY = '[instruments.supply]\nmodel = "{}"\naddress = "TCPIP0::supply.lab::5025::SOCKET"\nchannel = 1\n'
USES_IT = "def test_it(supply, measure):\n    supply.source(2.0, 0.1)\n    measure('volts', supply.voltage())"


def copy(name, to):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(products.installed()[name].folder, to, ignore=ignore)


def edit(path, *pairs):
    text = path.read_text("utf-8")
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    path.write_text(text, "utf-8")


@pytest.mark.parametrize("name", STOCK)
def test_a_copy_under_another_name_runs_its_own_code_on_its_own_rig_file(run, tmp_path, name):
    folder = copy(name, tmp_path / "acme")
    for path in folder.rglob("*.*"):
        path.write_text(path.read_text("utf-8").replace(name, "acme"), "utf-8")
    record = run(folder, rig=str(folder / "rig.toml"), virtual=True, profile="eol")
    assert record.verdict == "pass", record.reason
    assert {test.suite for test in record.tests} == {"acme"}
    assert load_unit(folder / "unit.toml").unit_class.__module__ == "acme.product"


@pytest.mark.parametrize("name", ["my-meter", "."])
def test_init_writes_a_copy_that_takes_no_code_from_the_stock_one(cellrig, tmp_path, name):
    assert main(["init", str(tmp_path / name), "--example", "resistance_meter"]) == 0
    edit(tmp_path / name / "virtual" / "firmware.py", "HW=B", "HW=MINE")
    files = ("--unit", f"{name}/unit.toml", "--rig", f"{name}/rig.toml")
    done = cellrig("run", *files, "--virtual", "--profile", "eol", "--out", "run")
    assert done.returncode == 0, done.stdout + done.stderr
    assert json.loads((tmp_path / "run/run.json").read_bytes())["units"][0]["hardware"] == "MINE"


def test_an_installed_package_is_a_product_like_any_other(cellrig, tmp_path):
    site = tmp_path / "site"
    edit(
        copy("resistance_meter", site / "acme_meter") / "unit.toml", '"resistance_meter"', '"acme"'
    )
    (info := site / "acme-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[cellrig.products]\nacme = acme_meter\n")
    (tmp_path / "mine.toml").write_text('extends = "acme"')
    env = os.environ | {"PYTHONPATH": str(site)}
    done = cellrig(
        "run",
        "--unit",
        "mine.toml",
        "--profile",
        "eol",
        "--defect",
        "gain",
        "--out",
        "run",
        env=env,
    )
    assert done.returncode == 1, done.stdout + done.stderr
    assert json.loads((tmp_path / "run/run.json").read_bytes())["units"][0]["suite"] == "acme"


def test_the_virtual_bench_follows_other_channels_gains_standards_and_ports(run, tmp_path):
    shutil.copy(
        products.installed()["resistance_meter"].folder / "rig.toml", rig := tmp_path / "rig.toml"
    )
    edit(
        rig,
        *(
            "= 10",
            "= 30",
            "channel = 2",
            "channel = 1",
            "line0",
            "line9",
            "rigol-dp832",
            "keysight-e36312a",
        ),
        *(
            "channel = 1\n",
            "channel = 2\n",
            'voltage = "30 V", current = "3 A"',
            'voltage = "20 V", current = "1 A"',
        ),
        *('"ai0", gain = 1', '"ai21", gain = 2', '"ai1", gain = 300', '"ai0", gain = 50'),
        *('"5 mΩ"', '"7.5 mΩ"', "ports.meter", "ports.usb", "resistance_meter_power", "unit_power"),
    )
    (unit := tmp_path / "unit.toml").write_text(
        'extends = "resistance_meter"\nlinks.console.port = "usb"'
    )
    record = run(units=[unit], rig=str(rig), virtual=True, profile="eol")
    assert record.verdict == "pass", record.reason

    edit(rig, '"7.5 mΩ"', '"1 Ω"')
    record = run(units=[unit], rig=str(rig), virtual=True, profile="eol")
    assert record.verdict == "pass", record.reason


def test_a_unit_file_that_the_virtual_unit_cannot_speak_is_bad_input(run, tmp_path):
    assert main(["init", str(tmp_path)]) == 0
    edit(
        tmp_path / "my_product" / "unit.toml",
        '"VER"',
        '"FW?"',
        'banner = "BOOT"',
        'timeout = "0.2 s"',
    )
    with pytest.raises(InputError, match="does not fit"):
        run(tmp_path / "my_product", rig=str(tmp_path / "rig.toml"), virtual=True, profile="eol")


def test_an_instrument_with_no_twin_is_refused_until_it_has_a_stand_in(run, lab, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "promises/1.0/profile.toml", tmp_path)
    (rig := tmp_path / "rig.toml").write_text(
        SUPPLY.format("acme-ps6") + 'profile = "profile.toml"\n'
    )
    with pytest.raises(
        InputError, match=r"instruments.supply: .* no acme-ps6.*\[virtual.stand_ins\]"
    ):
        run(lab(USES_IT), rig=str(rig), virtual=True)
    rig.write_text(rig.read_text() + '[virtual.stand_ins]\nsupply = "rigol-dp832"')
    record = run(lab(USES_IT), rig=str(rig), virtual=True)
    assert record.verdict == "pass", record.reason
    assert "supply: rigol-dp832 stood in for the acme-ps6." in record.warnings


def test_a_driver_that_makes_its_own_connection_is_never_opened_in_a_rehearsal(run, lab, tmp_path):
    (tmp_path / "own.py").write_text(
        "from cellrig.drivers.instruments.base import Instrument\n"
        "class Fake(Instrument):\n"
        "    def open(self): pass\n    def close(self): pass\n    def check(self): pass\n"
        "    def read(self): return 2.0\n"
        "class Real(Fake):\n    def open(self): raise SystemError('it reached the hardware')\n"
    )
    rig = tmp_path / "rig.toml"
    rig.write_text(
        '[instruments.probe]\nmodel = "keysight-34461a"\naddress = "COM9"\ndriver = "own.py:Real"\n'
    )
    suite = lab("def test_it(rig, measure):\n    measure('volts', rig.instrument('probe').read())")
    with pytest.raises(InputError, match="might reach real hardware"):
        run(suite, rig=str(rig), virtual=True)
    rig.write_text(rig.read_text() + '[virtual.stand_ins]\nprobe = "own.py:Fake"')
    assert run(suite, rig=str(rig), virtual=True).verdict == "pass"


def test_an_input_that_nothing_feeds_does_not_fail_the_unit(run, lab, tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text(
        'instruments.daq = { model = "ni-6363", address = "Dev1" }\ninputs.rail.channel = "ai3"\n'
    )
    suite = lab(
        "def test_it(daq, measure):\n    measure('volts', daq.capture('rail', 0.01, 1000).mean('rail'))"
    )
    with pytest.raises(InputError, match="'rail' is wired to nothing"):
        run(suite, rig=str(rig), virtual=True)
    rig.write_text(
        rig.read_text()
        + '[wiring]\nrail = "a"\ncell = { to = "a", voltage = "2 V", resistance = "1 Ω" }',
        "utf-8",
    )
    assert run(suite, rig=str(rig), virtual=True).verdict == "pass"


def test_a_rig_file_is_served_with_the_product_that_it_is_wired_for(tmp_path):
    (rig := tmp_path / "rig.toml").write_text('include = "cccv_charger"')
    with virtual.served(rig) as simulation:
        assert list(simulation.bench.stands) == ["cccv_charger"]
        assert ".lab" not in repr(simulation.spec) + repr(simulation.tables())


def test_a_projects_own_rig_and_unit_fixtures_leave_ours_alone(run, lab):
    suite = lab(
        """
        @pytest.fixture
        def rig(): return "ours"
        @pytest.fixture
        def unit(): return "V"
        def test_it(rig, unit, meter, cells, ripple, relays, dmm, measure):
            cells.select("cell_5m")
            measure("flag", abs(meter.resistance() - 0.005) < 1e-4 and relays.is_closed("cell_5m"))
        """,
        'extends = "resistance_meter"',
    )
    assert run(suite).verdict == "pass"


def test_includes_that_double_load_at_once_and_a_loop_is_refused(tmp_path):
    group = '[relays]\na = 101\nb = 102\n[[envelope.never_together]]\nrelays = ["a", "b"]'
    for n in range(40):
        for side in "lr":
            (tmp_path / f"{side}{n}.toml").write_text(
                f'include = ["l{n + 1}.toml", "./r{n + 1}.toml", "l{n + 1}.toml"]'
            )
    for side in "lr":
        (tmp_path / f"{side}40.toml").write_text(group)
    assert len(load_rig(tmp_path / "l0.toml").envelope.never_together) == 1
    (tmp_path / "r40.toml").write_text('include = "l3.toml"')
    with pytest.raises(InputError, match="in a circle"):
        load_rig(tmp_path / "l0.toml")


def test_unit_files_that_extend_in_a_circle_or_without_end_are_refused(tmp_path):
    for n in range(60):
        (tmp_path / f"{n}.toml").write_text(f'extends = "{min(n + 1, 59)}.toml"')
    for first, words in (("0.toml", "more than 50"), ("57.toml", "in a circle")):
        with pytest.raises(InputError, match=words):
            load_unit(tmp_path / first)


def test_one_message_names_all_that_a_unit_file_lacks(tmp_path):
    (path := tmp_path / "unit.toml").write_text('kind = "cccv_charger"\nsupply.current = "1 A"')
    with pytest.raises(InputError) as refusal:
        load_unit(path)
    for words in (
        "name",
        "supply.voltage",
        "charge_current",
        "charge_voltage",
        "cutoff_current",
    ):
        assert words in str(refusal.value)


def test_a_file_with_virtual_addresses_may_name_the_stock_channels_as_it_likes(run, lab, tmp_path):
    (rig := tmp_path / "rig.toml").write_text(
        """
        instruments.daq = { model = "ni-6363", address = "virtual" }
        instruments.switch = { model = "keysight-34970a", address = "virtual" }
        instruments.reference_meter = { model = "hioki-bt3562", address = "virtual" }
        relays.mine = 107
        inputs.warmth = { channel = "ai10", gain = 0.01, unit = "°C" }
    """,
        "utf-8",
    )
    suite = lab("""
        def test_it(daq, relays, reference_meter, measure):
            relays.close("mine")
            assert float(reference_meter.read()[0]) == pytest.approx(0.01, rel=0.01)
            assert float(daq.capture("warmth", 0.01, 1000).mean("warmth")) == pytest.approx(23, abs=0.2)
            measure("flag", True)
    """)
    record = run(suite, rig=str(rig))
    assert record.verdict == "pass", record.reason


def test_a_small_bench_with_serial_instruments_and_two_relay_boards(run, lab, tmp_path):
    (rig := tmp_path / "rig.toml").write_text(
        """
        instruments.supply = { model = "korad-ka3005p", address = "COM3" }
        instruments.unit_supply = { model = "korad-ka3005p", address = "COM4" }
        relays = { near = 1, far = 9 }
        [instruments.switch]
        model = "numato-relay"
        address = "COM5"
        boards = [{ model = "numato-relay", address = "COM6", offset = 8 }]
        [wiring]
        supply = "top"
        resistors = [{ to = "top", resistance = "10 Ω", relay = "near" }, { to = "top", resistance = "5 Ω", relay = "far" }]
    """,
        "utf-8",
    )
    suite = lab("""
        def test_it(supply, relays, measure):
            supply.source(5.0, 3.0)
            for relay, amps in (("near", 0.5), ("far", 1.5)):
                relays.close(relay)
                assert float(supply.current()) == pytest.approx(amps, abs=0.02)
            measure("flag", True)
    """)
    record = run(suite, rig=str(rig), virtual=True)
    assert record.verdict == "pass", record.reason
    assert not [each for each in record.equipment if "COM" in each.address]
