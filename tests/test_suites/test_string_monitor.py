"""The virtual monitor and its driver, with no rig between them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cellrig import test_suites
from cellrig.analysis import lockin
from cellrig.clock import WallClock
from cellrig.drivers.context import Context
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.catalogue import link_class
from cellrig.drivers.units.spec import load_unit
from cellrig.errors import InputError, RigError, UnitError, UnitRefused
from cellrig.fixtures import suites
from cellrig.fixtures.builds import builds
from cellrig.fixtures.options import RunOptions
from cellrig.simulator.bench import Bench
from cellrig.test_suites.string_monitor.product import StringMonitor

UNIT_FILE = Path(test_suites.__path__[0], "string_monitor", "unit.toml")
SERVE = """
import json, sys
from cellrig.simulator.bench import Bench
from cellrig.fixtures import builds, options, suites
made = builds.builds(suites.resolve(["string_monitor"]), options.RunOptions(serial="SM-1"))
bench = Bench(1, made, real_time=True)
with bench.world.hold():
    bench.equipment.supply[2].on, bench.equipment.supply[2].voltage = True, 24.0
    bench.equipment.relays.add(309)
    bench.world.changed()
print(json.dumps(bench.ports), flush=True)
sys.stdin.read()
"""


@pytest.fixture
def bench():
    bench = Bench(1, builds(suites.resolve(["string_monitor"]), RunOptions(serial="SM-1")))
    bench.equipment.supply[2].on, bench.equipment.supply[2].voltage = True, 24.0
    bench.equipment.relays.add(309)
    bench.world.changed()
    yield bench
    bench.close()


def connect(ports, clock, request):
    spec = load_unit(UNIT_FILE)
    links = {
        name: link_class(link.protocol)(
            name,
            link.model_copy(update={"timeout": 30.0}),
            Port(address=ports[link.port]),
            Context(clock),
        )
        for name, link in spec.links.items()
    }
    monitor = StringMonitor(links, spec.ratings, clock)
    request.addfinalizer(monitor.close)
    return monitor


@pytest.fixture
def monitor(bench, request):
    return connect(bench.ports, bench.world, request)


def test_every_cell_has_a_signature_of_its_own(bench, monitor):
    for step, channel in enumerate(range(13, 25)):
        source = bench.equipment.cell_simulator[channel]
        source.on, source.voltage = True, 1.8 + 0.05 * step
    scan = monitor.scan()
    shunts = np.rint(np.log(scan.resistances / 0.59e-3) / np.log(1.05))
    assert len(set(zip(shunts, np.rint(scan.voltages / 0.05), strict=True))) == 192


@pytest.mark.parametrize(("delay", "ratio"), [(15, 1.6), (25, 1)])
def test_a_change_in_mid_scan_shows_only_in_later_cells(bench, monitor, delay, ratio):
    bench.world.sleep(5)
    monitor.command("scan")
    bench.world.sleep(delay)  # cell 137 has its turn after 20.4 s
    bench.equipment.relays.add(318)
    bench.world.changed()
    bench.world.sleep(15)
    assert monitor.latest("resistances", 137) == pytest.approx(ratio * 0.59e-3, rel=0.01)


def test_a_cell_with_no_reading_is_named_on_every_port(bench, monitor):
    bench.equipment.relays.add(320)
    with pytest.raises(UnitRefused, match="resistances lack cell 137"):
        monitor.scan()
    for port in monitor.ports("resistances"):
        with pytest.raises(UnitRefused):
            monitor.column("resistances", port)


def test_a_wrong_count_is_the_unit_files_fault(monitor):
    monitor.ratings = monitor.ratings.model_copy(update={"cells": 191})
    with pytest.raises(RigError, match="192 values for 191 cells"):
        monitor.alarms()


def test_settings_are_put_back_after_a_failure(monitor):
    with pytest.raises(UnitError), monitor.settings_kept():
        monitor.configure(baselines=np.full(192, 1e-3), voltage_interval=600)
        monitor.write("scan_cell", 193)
    assert not monitor.read("baselines").any()
    assert monitor.read("voltage_interval") == 60


def test_a_reading_that_never_follows_is_no_interval(monitor):
    with pytest.raises(UnitError, match="did not update its resistances"):
        list(monitor.update_intervals("resistances", 1, lambda: None, 60.0, count=1))


def test_firmware_can_work_the_board_by_its_pins(bench):
    board, found = bench.stands["string_monitor"].board, []
    board.power_off()
    bench.equipment.relays.add(319)

    def firmware():
        board.write("cell", 137)
        board.write("frequency", 270)
        found.extend((yield from board.capture(["response", "current"], 5400, 540)))

    board.run(firmware())
    bench.world.sleep(1)
    volts, amps = (lockin.phasor(np.arange(540) / 5400, codes, 270) for codes in found)
    assert (volts / 1500) / (amps / 2) == pytest.approx(0.59e-3 - 0.3e-3j, rel=0.01)
    assert board.read("sensor") / 4096 * 3 == pytest.approx(0.73, abs=0.01)


def test_every_port_answers_another_process_in_real_time(request, monkeypatch):
    for name in ("COMMUNITY", "AUTHENTICATION", "PRIVACY"):
        monkeypatch.delenv(f"MONITOR_SNMP_{name}", raising=False)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", SERVE], **pipes) as served:
        monitor = connect(json.loads(served.stdout.readline()), WallClock(), request)
        monitor.write("baselines", 0.4e-3, index=8)
        assert monitor.measure(9) == pytest.approx(0.59e-3, rel=0.01)
        ports = monitor.ports("warnings")
        warned = [np.flatnonzero(monitor.column("warnings", port)).tolist() for port in ports]
    assert warned == [[8]] * 6


def test_a_run_loads_only_the_libraries_of_the_links_that_it_uses(cellrig, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    run = cellrig("run", "string_monitor", "--profile", "eol", "--", "--capture=no")
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0
    assert loaded & {"pymodbus", "pysnmp", "dnp3"} == {"pymodbus"}


OWN_MAP = """
name = "Plain monitor"
kind = "string_monitor"
features = []
supply = { voltage = "12 V" }
ratings = { cells = 16, min_voltage = "3 V", max_voltage = "4.2 V", scan_time = "10 s" }

[links.bus]
protocol = "modbus"
port = "monitor_modbus"
framing = "tcp"
address_base = 1

[links.bus.signals]
scan = { address = 1, table = "coil", value = 1 }
busy = { address = 10, bit = 3 }
voltages = { address = 101, count = "ratings.cells", scale = "1 mV" }
resistances = { address = 201, count = "ratings.cells", scale = "0.1 µΩ", missing = 65535 }
"""
OTHER_RATINGS = """
extends = "string_monitor"
[ratings]
cells = 24
frequency = "1 kHz"
injection_time = "40 ms"
warning_level = "110 %"
fault_level = "175 %"
voltage_interval = "10 s"
resistance_interval = "1 h"
scan_time = "3 s"
cell_time = "1 s"
"""


def run_unit(run, tmp_path, text, **options):
    (path := tmp_path / "monitor.toml").write_text(text, "utf-8")
    return run("string_monitor", units=[path], **options)


@pytest.mark.long
@pytest.mark.parametrize("text", [OWN_MAP, OTHER_RATINGS], ids=["own map", "other ratings"])
def test_another_monitor_passes(run, tmp_path, text):
    record = run_unit(run, tmp_path, text)
    assert record.verdict == "pass", record.reason


@pytest.mark.parametrize(
    ("defect", "test"), [("swapped_cell_channels", "own_cell"), ("alarm_level_off", "either_side")]
)
def test_another_monitor_fails_for_a_defect(run, tmp_path, defect, test):
    record = run_unit(run, tmp_path, OTHER_RATINGS, defects=[defect], pytest_args=["-k", test])
    assert record.verdict == "fail"


def test_all_that_cannot_be_simulated_is_named(run, tmp_path):
    text = OWN_MAP.replace('"10 s"', '"1 s"').replace('"1 mV"', '"10 µV"')
    with pytest.raises(InputError, match=r"(?s)ratings.scan_time.*voltages: it cannot hold 4.2"):
        run_unit(run, tmp_path, text)


def test_the_sequencer_sees_the_faults_that_any_board_can_have(bench, monitor):
    board = bench.stands["string_monitor"].board
    board.spoil("adc_gain", "response", 0.1)
    assert monitor.measure(9) == pytest.approx(1.1 * 0.59e-3, rel=0.01)
    board.spoil("output_stuck", "frequency", 1)
    assert not monitor.can_measure(9)
