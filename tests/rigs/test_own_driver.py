"""A lab's own driver gets every guarantee without asking."""

import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from cellrig.errors import InputError
from cellrig.simulator.wire import Server

MANUAL = Path(__file__).parents[2] / "docs" / "how-to" / "own-driver.md"

# It keeps no record, names things its own way, and checks nothing.
CARELESS = """
import serial
from cellrig.drivers.instruments.base import Instrument
from words import OFF

class Supply(Instrument):
    def open(self): self.port = serial.serial_for_url(self.spec.address)
    def close(self): self.port.close()
    def check(self): pass
    def off(self): self.port.write(OFF); self.port.readline()
    def source(self, volts, amps=0.5): self.port.write(f"SET {volts} {amps}\\n".encode()); self.port.readline(); self.enable()
    def enable(self): self.port.write(b"OUT 1\\n"); self.port.readline()
    def ramp(self, top): [self.source(volts) for volts in range(top)]
    def voltage(self): return 0.0
"""
RIG = """
[instruments.supply]
model = "acme-ps6"
address = "socket://127.0.0.1:{}"
driver = "acme.py:Supply"
envelope = {{ voltage = "6 V", current = "1 A", power = "4 W" }}
[safe_state]
frozen_after = "20 s"
"""


class Acme:
    """The supply that the manual's driver is for."""

    def __init__(self):
        self.on, self.volts, self.amps, self.highest = False, 0.0, 0.0, 0.0

    def serve(self, connection):
        while line := connection.receive().decode().split():
            if line[0] == "SET":
                self.volts, self.amps = map(float, line[1:])
                self.highest = max(self.highest, self.volts)
            elif line[0] == "OUT":
                self.on = line[1] == "1"
            state = f"{self.on:d} {self.volts} {self.amps} {self.volts * self.on} 0.0"
            connection.send(
                {"ID": "ACME PS6 0042", "GET": state}.get(line[0], "OK").encode() + b"\n"
            )


@pytest.fixture
def acme(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLRIG_LOCKS", str(tmp_path / "locks"))
    supply = Acme()
    with closing(Server(supply.serve, one_client=True)) as server:
        (tmp_path / "rig.toml").write_text(RIG.format(server.port))
        (tmp_path / "acme.py").write_text(CARELESS)
        (tmp_path / "words.py").write_text("OFF = b'OUT 0\\n'")
        yield supply


def test_the_envelope_holds_however_it_is_called_and_all_goes_off(acme, lab, run, tmp_path):
    tests = """
        from cellrig.errors import RigError
        @pytest.mark.parametrize("call", ["source(24, 0.1)", "source(amps=0.1, volts=-24)", "source(2, 1.5)",
            "source(5, 1)", "source(float('nan'))", "source('24')", "ramp(24)"])
        def test_refused(supply, measure, call):
            with pytest.raises(RigError, match="envelope|not a voltage"):
                eval(f"supply.{call}")
            measure("flag", True)
        def test_an_unknown_method_counts_as_switching_on(supply, measure):
            supply.enable()
            measure("flag", True)
        def test_it_went_off(rig, measure): measure("flag", not rig.safety.live())
    """
    record = run(lab(tests), rig=str(tmp_path / "rig.toml"))
    assert (record.verdict, acme.on, acme.highest) == ("pass", False, 6.0), record.reason


def test_it_goes_off_after_a_kill(acme, lab, start, until):
    lab("def test_a(supply, rig): supply.source(5); rig.clock.sleep(900)")
    process = start()
    until(lambda: acme.on)
    process.kill()
    until(lambda: not acme.on)


@pytest.mark.parametrize("method", ["off", "source", "voltage", "check"])
def test_a_missing_method_is_named_on_load(acme, lab, run, tmp_path, method):
    (tmp_path / "acme.py").write_text(CARELESS.replace(f"def {method}(", "def other("))
    with pytest.raises(InputError, match=f"Supply must define {method}"):
        run(lab("def test_a(supply): pass"), rig=str(tmp_path / "rig.toml"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "failed"),
    [
        (("", ""), []),
        (("    def off(self):\n", "    def off(self):\n        if not self.wanted: return\n"), ["a_new_object_can_switch_it_off"]),
        (("raise RigError(f\"{self.role}: it is no", "print(f\"{self.role}: it is no"), ["check_finds_a_power_cycle"]),
    ],
)  # fmt: skip
def test_the_contract_passes_the_manuals_driver_and_finds_faults(acme, tmp_path, fault, failed):
    driver, contract = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.S)
    assert fault[0] in driver
    (tmp_path / "acme.py").write_text(driver.replace(*fault))
    reset = (
        "    def power_cycle(self): self.last.port.write(b'OUT 0\\n'); self.last.port.readline()\n"
    )
    contract = contract.replace("driver.source(", "self.last = driver; driver.source(")
    (tmp_path / "test_acme.py").write_text(contract + reset)
    said = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True).stdout  # fmt: skip
    assert re.findall(r"^FAILED \S+::test_(\w+)", said, re.M) == failed, said
    assert f"{8 - len(failed)} passed" in said
    assert not acme.on
