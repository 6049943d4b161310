"""The bench without pytest."""

import re
from pathlib import Path

import pytest

import cellrig as package
from cellrig.errors import NotPossible, RigError, Tripped

MANUAL = Path(__file__).parents[2] / "docs" / "how-to" / "script.md"


def test_the_manuals_script(capsys):
    exec(re.search(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.S)[1])
    ohms, volts = (float(re.match(r"[\d.]+", line)[0]) for line in capsys.readouterr().out.splitlines())  # fmt: skip
    assert (ohms, volts) == (pytest.approx(0.005, rel=0.02), pytest.approx(5, rel=0.02))


def test_a_real_rig_file_can_be_rehearsed_with_the_unit_beside_it():
    folder = Path(__file__).parents[2] / "test_suites" / "resistance_meter"
    with package.open(folder / "rig.toml", virtual=True) as rig:
        assert not rig.unit_supply.energised
        rig.relays.close("cell_10m")
        assert rig.unit.read("resistance") == pytest.approx(0.01, rel=0.02)
        with pytest.raises(NotPossible, match="mains"):
            rig.mains.off()


def test_an_exception_leaves_the_bench_off_and_its_instruments_dead(bench, tmp_path):
    with pytest.raises(ZeroDivisionError), package.open(tmp_path / "rig.toml") as rig:
        rig.load.sink(1)
        assert bench.energised() == ["load"]
        print(1 / 0)
    with pytest.raises(RigError, match="closed"):
        rig.load.sink(1)
    assert bench.energised() == []


def test_a_trip_cannot_be_missed(bench, until, tmp_path):
    bench.add("daq")
    with pytest.raises(Tripped, match="interlock"), package.open(tmp_path / "rig.toml") as rig:
        rig.load.sink(1)
        bench.guard_closed = False
        until(lambda: not bench.energised())
        bench.guard_closed = True


def test_the_shell(bench, cellrig):
    typed = "load.sink(1)\nload.sink(999)\nprint(round(load.current().n + 41))\n"
    done = cellrig("shell", "--rig", "rig.toml", input=typed)
    assert (done.returncode, bench.energised()) == (0, [])
    assert "RigError: load: current of 999 A refused" in done.stderr
    assert "41" in done.stdout


def test_the_shell_says_that_it_is_simulated_and_what_the_unit_offers(cellrig):
    typed = 'unit\nsupply.source("5 V", 1)\nsupply.source(5, 1)\nsupply.voltage()\n'
    done = cellrig("shell", "--unit", "resistance_meter", input=typed)
    assert "is open, SIMULATED" in done.stderr
    assert re.search(r"signals: .*resistance", done.stdout)
    assert "RigError: supply: give the voltage as a number in V, not as '5 V'." in done.stderr
    assert re.search(r"[45]\.\d{1,4}\+/-0\.\d{1,4}\n", done.stdout)
