"""Line and branch coverage of C firmware."""

from contextlib import ExitStack
from xml.etree import ElementTree

import pytest

from cellrig.errors import RigError
from cellrig.simulator import sil
from cellrig.simulator.board import Board
from cellrig.simulator.world import World

BODY = """
    unsigned char boots;
    b->eeprom_read(0, &boots, 1);
    if (++boots == 9)
        puts("<never>");
    b->eeprom_write(0, &boots, 1);
    for (;;)
        b->delay_us(1000000);
"""
IF, NEVER, WAIT = 9, 10, 13  # their lines


@pytest.fixture
def library(compiled, tool):
    tool("gcov")
    return compiled(BODY, flags=["--coverage"])


def test_counts_add_up_over_power_cycles_and_leave_the_build_alone(library, tmp_path):
    board = Board(World(1), "SN-7", {})
    with ExitStack() as cleanup:
        firmware = sil.firmware(board, library, cleanup)
        for boots in (1, 2, 3):
            board.power_off()
            board.power_on(firmware())
            board.world.sleep(1.5)
            lines = {each.number: each for each in sil.coverage(board)[0].lines}
            assert [lines[n].count for n in (IF, NEVER, WAIT)] == [boots, 0, 2 * boots]
        assert sorted(lines[IF].branches) == [0, 3]
        assert lines[NEVER].code == 'puts("<never>");'
        assert not list(tmp_path.glob("*.gcda")) and not board.faults

        next(tmp_path.glob("*.gcno")).unlink()
        with pytest.raises(RigError, match="gcno is missing"):
            sil.coverage(board)


def test_a_run_reports_it(library, lab, run, tmp_path):
    tests = "def test_it(rig, unit, measure):\n    rig.clock.sleep(1)\n    measure('flag', True)"
    unit = 'name = "C"\n[virtual]\nstand = "imbalance_detector"\n[supply]\nvoltage = "12 V"\n'
    record = run(
        lab(tests, unit),
        sil=library,
        views=True,
        out=tmp_path / "run",
    )
    assert record.verdict == "pass"

    root = ElementTree.parse(tmp_path / "run/coverage.xml").getroot()
    lines = {int(each.get("number")): each for each in root.iter("line")}
    assert int(root.get("lines-covered")) == int(root.get("lines-valid")) - 1 == len(lines) - 1
    assert (lines[NEVER].get("hits"), lines[IF].get("condition-coverage")) == ("0", "50% (1/2)")
    assert "puts(&#34;&lt;never&gt;&#34;);" in (tmp_path / "run/report.html").read_text("utf-8")
