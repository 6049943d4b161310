"""`cellrig qualify --mutate`, on small products whose every mutant's fate is known."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from cellrig import products

MODULE = Path(__file__).parents[2] / "simulator" / "lab" / "module"
MUTATE = ["--mutate", "-k", "not check_"]  # these units are too small for the general checks
UNIT = """
from cellrig.simulator.unit import VirtualUnit

def checked(): return 1.0
def unchecked(): return 2.0
def unused(): return 3.0
def index(): return 0
def stride(): return True
def drawn(): return False

class Module(VirtualUnit):
    terminals = ["input", "battery", "lamp"]

    def run(self):
        yield 0.01

    @property
    def current(self):
        unchecked()
        while not stride():
            pass
        return 7.0 if drawn() else [checked()][index()]
"""
TESTS = """
def test_without_the_firmware(unit, measure):
    measure("lamp", True)

def test_reading(unit, measure):
    assert (amps := unit.read("current")) < 5
    measure("current", amps)
"""


def fates(done):
    (result,) = json.loads(done.stdout)["suites"]
    return result, {each["function"]: each["outcome"] for each in result["mutants"]}


@pytest.fixture
def module(tmp_path):
    shutil.copytree(MODULE, tmp_path / "module", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "module/virtual.py").write_text(UNIT)
    (tmp_path / "module/test_module.py").write_text(TESTS)
    return tmp_path / "module"


@pytest.mark.long
def test_each_fate_of_python_firmware_is_told_apart(cellrig, module):
    only = ["module", *MUTATE, "--only", "virtual.py:4-9"]
    done = cellrig("qualify", *only, "--json", "--out", "first.json")
    result, found = fates(done)
    assert found == {
        "checked": "failed",
        "unchecked": "survived",
        "unused": "not_reached",
        "index": "crashed",
        "stride": "hung",
        "drawn": "rig_error",
    }
    assert (done.returncode, result["caught"], result["scored"]) == (1, 3, 6)
    assert (module / "virtual.py").read_text() == UNIT

    cellrig("qualify", "module", *MUTATE, "--only", "unused,drawn", "--leave-out", "Spare.")
    done = cellrig("qualify", "module", *MUTATE, "--only", "first.json")
    assert "virtual.py:5" in done.stdout and "+ def unchecked(): return 2.5" in done.stdout
    assert "Caught 0 of 1 mutants" in done.stdout and "Left out, 2: Spare." in done.stdout


@pytest.mark.long
def test_tests_that_need_their_order_catch_nothing_by_losing_it(cellrig, module):
    (module / "test_module.py").write_text(
        "done = []\n"
        "def test_first(unit, measure):\n    done.append(measure('lamp', True))\n"
        "def test_second(unit, measure):\n    measure('current', unit.read('current') * len(done))\n"
    )
    done = cellrig("qualify", "module", *MUTATE, "--only", "unchecked", "--json")
    assert fates(done)[1] == {"unchecked": "survived"}


@pytest.mark.long
def test_a_result_that_is_kept_for_a_later_test_is_judged_there(cellrig, module):
    cached = UNIT.replace("def checked", "import functools\n@functools.cache\ndef checked")
    (module / "virtual.py").write_text(cached)
    (module / "test_module.py").write_text(
        TESTS.replace('    measure("lamp"', '    unit.read("current")\n    measure("lamp"')
    )
    done = cellrig("qualify", "module", *MUTATE, "--only", "checked", "--json")
    assert fates(done)[1] == {"checked": "failed"}


@pytest.mark.long
def test_a_garbled_reply_and_a_unit_that_never_answers_are_caught(cellrig):
    # The first makes each frame a byte too long, and the second drops the reply.
    scanner = ["qualify", "impedance_scanner", "--mutate", "--profile", "eol", "--json"]
    result, _ = fates(cellrig(*scanner, "--only", "bbceaa1,1645c7d"))
    found = {each["outcome"] for each in result["mutants"]}
    assert found == {"garbled", "failed"}


def test_a_stock_suite_is_left_as_it_was_installed(cellrig, tmp_path):
    stock = products.installed()["resistance_meter"].folder / "mutants.toml"
    before, which = stock.read_bytes(), ["resistance_meter", "--mutate", "--only", "_correlate"]
    cellrig("qualify", *which, "--leave-out", "Ours differs.")
    assert stock.read_bytes() == before
    assert "Ours differs." in (tmp_path / "resistance_meter.mutants.toml").read_text()
    assert ": Ours differs." in cellrig("qualify", *which).stdout


def test_firmware_that_fails_unchanged_is_not_scored(cellrig, module):
    (module / "virtual.py").write_text(UNIT.replace("return 1.0", "return 1.5"))
    done = cellrig("qualify", "module", *MUTATE)
    assert done.returncode == 2 and "must pass before it is changed" in done.stderr


FIRMWARE = """#include <stdio.h>
#include <string.h>
#include "cellrig_board.h"
#include "fw.h"
static int unchecked(void) { return 2; }
int unused(void) { return 3; }
static int alive(void) { return 0; }
static int waits(void) { return 0; }
static void same(void) { int dead = 4; }
void firmware_main(const cellrig_board *b) {
    for (char line[64];;) {
        same();
        while (waits());
        *(volatile char *)(alive() ? 0 : line) = 0;
        b->idle_us(1000000);
        if (!b->uart_read(line, sizeof line)) continue;
        if (line[0] == 'A') sprintf(line, "ALARM %d\\r\\n", CHECKED);
        else if (line[0] == 'S') sprintf(line, "SERIAL %s\\r\\n", b->serial);
        else sprintf(line, "VERSION %d\\r\\n", unchecked());
        b->uart_write(line, strlen(line));
    }
}
"""


@pytest.mark.long
@pytest.mark.parametrize("own_build", [False, True])
def test_each_fate_of_c_firmware_is_told_apart(cellrig, lab, tool, tmp_path, own_build):
    unit = 'extends = "imbalance_detector"\n[links.console]\nchecksum = "none"\n'
    unit += '[source]\nfiles = ["fw"]\n'
    unit += f'build = \'"{tool("make")}" -C fw\'\nlibrary = "fw/lib.so"\n' * own_build
    folder = lab("def test_it(unit, measure):\n    measure('flag', unit.read('alarm') == 0)", unit)
    (folder / "fw").mkdir()
    (folder / "fw/fw.c").write_text(FIRMWARE)
    (folder / "fw/fw.h").write_text("#define CHECKED 0\n")
    header = f'"$(shell "{sys.executable}" -m cellrig.simulator.sil)"'
    (folder / "fw/Makefile").write_text(
        f"lib.so: fw.c\n\t$(CC) -O1 -shared -fPIC -I{header} -o $@ fw.c"
    )
    tool("gcov")

    done = cellrig("qualify", "lab", *MUTATE, "--only", "fw.h,fw.c:5-9", "--json")
    result = json.loads(done.stdout or pytest.fail(done.stderr))["suites"][0]
    assert {x["function"]: x["outcome"] for x in result["mutants"] if x["kind"] == "constant"} == {
        "": "failed",
        "unchecked": "survived",
        "unused": "not_reached",
        "alive": "crashed",
        "waits": "hung",
        "same": "left_out",
    }
    assert sorted(each.name for each in (folder / "fw").iterdir()) == ["Makefile", "fw.c", "fw.h"]
