"""Whole runs, in which a virtual unit answers from the description that the rig reads."""

import pytest

VIRTUAL = """
from cellrig.simulator.unit import VirtualUnit

class Bms(VirtualUnit):
    cells, awake = [2.0, 0.5, 3.5], False
    releases = ["80"]

    def run(self):
        yield 0.8
        self.awake = True
"""
LINKS = {
    "jbd": 'protocol = "frames"\ndescription = "jbd"',
    "daly": 'protocol = "frames"\ndescription = "daly"',
    "unasked": 'protocol = "frames"\nreply = "{data:6}"\nmessages.all = { asked = false, fields = [{ name = "cells", type = "uint16", count = 3, scale = "1 mV" }] }',
    "text": 'protocol = "text"\nsignals.firmware = { read = "V", type = "text" }\nsignals.cells = { read = "C", type = "numbers" }',
    "modbus": 'protocol = "modbus"\nframing = "rtu"\naddress_base = 0\nsignals.cells = { address = 0, count = 3, scale = "1 mV" }',
}


@pytest.mark.long
@pytest.mark.parametrize("kind", LINKS)
def test_the_cells_of_a_unit_that_boots_slowly_are_judged_one_by_one(lab, run, kind):
    unit = f'name = "x"\nsupply.voltage = "12 V"\n[links.bms]\nport = "detector"\ntimeout = "1 s"\n{LINKS[kind]}'
    suite = lab('def test_it(unit, measure): measure("volts", unit.read("cells"))', unit)
    (suite / "virtual.py").write_text(VIRTUAL, encoding="utf-8")
    (test,) = run(suite).tests
    found = [(each.value, each.verdict) for each in test.measurements]
    assert found == [(2.0, "pass"), (0.5, "fail"), (3.5, "fail")], test
