"""init, doctor, sim, defects and qualify, as a new user meets them."""

import json
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import execnet
import pytest

from cellrig import store

OWN_DEFECTS = """
[weak-amplifier]
description = "The voltage channel reads high"
fault = "adc_gain"
channel = "voltage"
size = "8 %"

[slight-offset]
description = "An offset, which correlation ignores"
fault = "adc_offset"
channel = "voltage"
size = "1 %"
"""


@contextmanager
def running(*arguments, cwd):
    process = subprocess.Popen(
        [sys.executable, "-u", *map(str, arguments)], cwd=cwd, stdout=subprocess.PIPE, text=True
    )
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def test_a_new_lab_project_passes_at_once_and_is_never_overwritten(cellrig, tmp_path):
    assert cellrig("init", "my lab").returncode == 0
    result = cellrig(
        "run",
        "my_product",
        "--rig",
        "rig.toml",
        "--repeat",
        2,
        "--out",
        "o",
        cwd=tmp_path / "my lab",
    )
    assert result.returncode == 0, result.stdout + result.stderr
    first, second = map(store.load, store.find(tmp_path / "my lab" / "o"))
    assert first.units == second.units
    assert first.tests != second.tests

    again = cellrig("init", "my lab")
    assert (again.returncode, "exists already" in again.stderr) == (2, True)


@pytest.mark.long
def test_doctor_names_each_fault_and_its_remedy(cellrig, tmp_path):
    (tmp_path / "rig.toml").write_text("""
        include = ["virtual"]
        instruments.daq.address = "Dev1"
        instruments.dmm.calibration.due = 2020-01-01
        ports.meter.address = "no-such-port"
    """)
    result = cellrig("doctor", "--rig", "rig.toml")
    said = " ".join(result.stdout.split())
    assert result.returncode == 3
    for finding in (
        "NI-DAQmx",
        "expired on 2020-01-01",
        "Check the cable",
        "resistance_meter nothing",
    ):
        assert finding in said

    healthy = cellrig("doctor")
    assert healthy.returncode == 0
    assert healthy.stdout.count("eol, regression, certification") == 5


def test_defects_are_listed_for_every_suite(cellrig):
    listed = json.loads(cellrig("defects", "--json").stdout)
    assert all(each["name"] and each["description"] for each in listed)
    assert len({each["suite"] for each in listed}) == 5


@pytest.mark.long
def test_killing_a_discharge_on_cellrig_sim_leaves_the_load_off(lab, tmp_path):
    lab(
        "def test_a(relays, load, rig): relays.close('pack_cells'); load.sink(2); rig.clock.sleep(99)"
    )
    app = ("-m", "cellrig.app")
    with running(*app, "sim", "imbalance_detector", "--write-rig", "sim.toml", cwd=tmp_path) as sim:
        assert "Serving" in sim.stdout.readline()
        with running(*app, "run", "lab", "--rig", "sim.toml", cwd=tmp_path):
            while "load" not in sim.stdout.readline():
                assert sim.poll() is None
        while "nothing" not in sim.stdout.readline():
            assert sim.poll() is None


@pytest.mark.long
def test_qualify_finds_escapes_and_the_smallest_defect_on_another_machine(cellrig, tmp_path):
    cellrig("init", ".")
    (tmp_path / "my_product" / "defects.toml").write_text(OWN_DEFECTS)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    server = Path(execnet.__file__).parent / "script" / "socketserver.py"
    with running(server, address, cwd=tmp_path) as gateway:
        assert "Entering Accept loop" in gateway.stdout.readline()
        arguments = ("my_product", "--rig", "rig.toml", "--profile", "eol", "--seeds", 3, "--json")
        result = cellrig("qualify", *arguments, "--tx", f"socket={address}")

    assert result.returncode == 1, result.stderr
    (found,) = json.loads(result.stdout)["suites"]
    defects = {each["name"]: each for each in found["defects"]}
    assert defects["weak-amplifier"]["caught_by"] == {"test_accuracy": ["accuracy.error"]}
    cellrig("run", "my_product", "--rig", "rig.toml", "--profile", "eol", "--out", "good")
    own_error = max(each.value for _, each in store.load(tmp_path / "good").measurements())
    assert defects["weak-amplifier"]["smallest_caught"] == pytest.approx(0.015 - own_error, rel=0.1)
    assert "slight-offset" in found["escapes"]
    assert (found["good_units"], found["false_fails"]) == (3, [])
    assert found["false_fail_bound"] == pytest.approx(1 - 0.05 ** (1 / 3))
