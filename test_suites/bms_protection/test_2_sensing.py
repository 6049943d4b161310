"""What the unit reports, against the rig's own instruments."""

import numpy as np
import pytest

from cellrig.uncertainty import nominal

from .marks import LADDER
from .ratings import DIRECTIONS

pytestmark = pytest.mark.feature("link")
TEMPERATURES = (-20, 0, 45, 65)  # °C, across the range of GB/T 38661


@pytest.mark.needs("unit.cells")
def test_cell_voltages(bms, pack, measure, ratings):
    """It reads every cell well, from one protection's level to the other's."""
    under, over = ratings.undervoltage, ratings.overvoltage
    levels = under.trip + 2 * under.tolerance, ratings.rest_voltage, over.trip - 2 * over.tolerance
    curves = {}
    for level in levels:
        pack.cells.set_all(level)
        errors = []
        for cell, read in enumerate(bms.cell_voltages(), 1):
            errors.append(read - pack.cells.level(cell))
            measure("sensing.cell", errors[-1], cell=cell, level=f"{level:.2f} V")
        curves[f"{level:.2f} V"] = errors
    look = {"unit": "V", "label": "Error", "x_label": "Cell", "style": "points"}
    measure.trace("Error of each cell's voltage", curves, **look)


@pytest.mark.needs("unit.cells")
def test_cell_order(bms, pack, measure, ratings):
    """No two cells are swapped: when each moves by its own amount, each reading follows its own."""
    levels = np.linspace(ratings.undervoltage.release, ratings.overvoltage.release, ratings.cells)
    before = bms.cell_voltages()
    pack.cells.set_all(levels)
    for cell, (old, new) in enumerate(zip(before, bms.cell_voltages(), strict=True), 1):
        follows = 1 + np.abs(levels - ratings.rest_voltage - nominal(new - old)).argmin()
        measure("sensing.cell_order", follows == cell, cell=cell)


@pytest.mark.needs("unit.voltage")
def test_pack_voltage(bms, pack, measure):
    """It reads the whole pack's voltage."""
    true = sum(map(pack.cells.level, pack.cells.numbers))
    measure("sensing.pack_voltage", bms.pack_voltage() - true)


@pytest.mark.needs("unit.current")
def test_current(bms, pack, measure, ratings):
    """It reads the current at rest and both ways, up to its continuous rating."""
    measure("sensing.current", bms.current() - pack.loop.current(), direction="rest")
    for direction in DIRECTIONS:
        for share in (0.1, 0.5, 1.0):
            flows = pack.loop.flows(direction, share * ratings.continuous(direction))
            where = {"direction": direction, "load": f"{share * 100:g} %"}
            measure("switch.conducts", flows, **where)  # or both would agree on 0 A
            error = bms.current() - pack.loop.current()
            measure("sensing.current", error, **where)


@LADDER
@pytest.mark.feature("thermistors")
@pytest.mark.needs("unit.temperatures")
def test_temperatures(bms, pack, measure):
    """It reads each thermistor well from −20 to 65 °C, and no two are swapped."""
    thermistor = pack.thermistor
    for sensor in thermistor.numbers:
        seen = []
        for celsius in TEMPERATURES:
            thermistor.set(sensor, celsius)
            seen.append(read := bms.temperatures())
            error = read[sensor - 1] - thermistor.level(sensor)
            measure("sensing.temperature", error, sensor=sensor, level=f"{celsius} °C")
        thermistor.rest(sensor)
        moved = [abs(nominal(hot - cold)) for cold, hot in zip(seen[0], seen[-1], strict=True)]
        alone = [n for n, kelvin in enumerate(moved, 1) if kelvin > max(moved) / 2] == [sensor]
        measure("sensing.thermistor_order", alone, sensor=sensor)
