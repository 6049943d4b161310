"""BMS logs, with made-up numbers under the headings that loggers use."""

import re

import numpy as np
import pytest
from pytest import approx

from cellrig.errors import InputError
from cellrig.tables import Reader, read_pack

CURRENT = np.tile([0.0, -20, -20, -5], 3)
CELLS = np.array([[3.3], [3.31], [3.305], [3.26]]) + CURRENT / 500


def log(heading="Cell {} (mV)", cells=CELLS * 1e3, current="Current (A)", **others):
    columns = [("Time", np.arange(12)), (current, CURRENT)]
    for n, volts in enumerate(cells, 1):
        columns.append((heading.format(n), volts.round(4)))
        columns += [(name.format(n), [value] * 12) for name, value in others.items()]
    names, values = zip(*columns, strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in (names, *zip(*values, strict=True)))


def read(saved, text, **options):
    _, cells, current = read_pack(reader := Reader(saved(text), **options))
    return np.array(list(cells.values())), current, " ".join(reader.warnings)


IN_VOLTS = "Cell Voltage A{}|Voltage_Cell0{}|Cell  {} voltage|cellVoltages[{}]|Cell #{}|VCell{}|C{}"
IN_VOLTS += "|sensor.jk_bms_cell_voltage_{}|Aux_Voltage_{}(V)|U_Zelle_{}|单体{}电压|M1_Cell{}|Bat{}"
IN_MILLIVOLTS = "VoltagemV_{}|Cell_mV_{}|cell {} mv|CellVoltage(mV)[{}]|Cell{}mV|mV{}|CELL{}_MV"
IN_MILLIVOLTS += "|bms_cell_{}_millivolts|Vcell[{}] (mV)"
BESIDE = {"CellTemp{}": 24, "Cell {} temp": 24, "Resistance_Cell0{}": 0.06, "Cell {} (°C)": 24}
BESIDE |= {"Bypass_{}": 0, "Balance cell {}": 1, "Cell {} SOC": 50, "T_Cell_{}": 3}


@pytest.mark.parametrize("heading", f"{IN_VOLTS}|{IN_MILLIVOLTS}".split("|"))
def test_cells_and_their_unit_are_found(saved, heading):
    scale = 1 if heading in IN_VOLTS.split("|") else 1000
    cells, current, warnings = read(saved, log(heading, CELLS * scale, **BESIDE))
    assert (cells, current, warnings) == (approx(CELLS), approx(CURRENT), "")


@pytest.mark.parametrize("second", ["Cell {} (mV)", "V{}", "rested cell {} mv"])
def test_two_sets_of_cells_are_not_mixed(saved, second):
    with pytest.raises(InputError, match=r"repeated.*--column cells=3,5,7,9"):
        read(saved, text := log(**{second: 3300}))
    assert read(saved, text, columns={"cells": "3,5,7,9"})[0] == approx(CELLS)


def test_a_scale_in_the_unit_is_asked_about(saved):
    with pytest.raises(InputError, match="cannot take the unit"):
        read(saved, log("Cell {} (0.1mV)", CELLS * 1e4))


def test_points_in_millivolts_could_mark_thousands(saved):
    text = log(cells=CELLS).replace(".0,", ",").replace(",", ";")
    text = re.sub(r"3\.\d+", lambda number: number[0].ljust(5, "0"), text)
    with pytest.raises(InputError, match="thousands point"):
        read(saved, text)
    assert read(saved, text, decimal=",")[0] == approx(CELLS)


def test_bare_millivolts_do_not_vouch_for_a_bare_current(saved):
    cells, current, warnings = read(saved, log("CellVolt{}", current="Current"))
    assert (cells, current) == (approx(CELLS), None)
    assert "taken as mV" in warnings
    assert read(saved, log("CellVolt{}"))[1] == approx(CURRENT)


@pytest.mark.parametrize("flagged", [np.s_[:2], np.s_[1, 3:7], np.s_[:]])
def test_a_minus_that_marks_balancing(saved, flagged):
    written = CELLS * 1e3
    written[flagged] *= -1
    cells, current, warnings = read(saved, log(cells=written))
    assert (cells, current) == (approx(CELLS), approx(CURRENT))
    assert "Negative" in warnings


@pytest.mark.parametrize("volts", [-0.4, 0])
def test_a_cell_that_reverses_or_dies_keeps_its_reading(saved, volts):
    written = CELLS.copy()
    written[3, 8:] = volts
    cells, _, warnings = read(saved, log(cells=written * 1e3))
    assert (cells, "reversed" in warnings) == (approx(written), volts < 0)


@pytest.mark.parametrize("rows", [[0, 1], [5], [9, 10, 11]])
@pytest.mark.parametrize(("cell", "code"), [(slice(None), 0), (2, 65535)])
def test_rows_that_hold_no_reading_are_dropped(saved, rows, cell, code):
    written = CELLS * 1e3
    written[cell, rows] = code
    cells, _, warnings = read(saved, log(cells=written))
    assert cells == approx(np.delete(CELLS, rows, axis=1))
    assert f"Dropped {len(rows)} row" in warnings


@pytest.mark.parametrize(("spare", "kept"), [([0, 0, 0], 4), ([65535], 4), ([0], 5)])
def test_spare_inputs_are_left_out_but_one_dead_cell_is_not(saved, spare, kept):
    cells, _, warnings = read(saved, log(cells=[*CELLS * 1e3, *np.outer(spare, np.ones(12))]))
    assert (len(cells), "Cell 5" in warnings) == (kept, True)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (log("Cell {} (V)"), "no one cell gives"),
        (log(cells=CELLS), "no one cell gives"),
        (log("V{}", CELLS.cumsum(axis=0)), "sum of those below"),
    ],
    ids=range(3),
)
def test_sizes_that_no_cell_has(saved, text, warning):
    assert warning in read(saved, text)[2]
