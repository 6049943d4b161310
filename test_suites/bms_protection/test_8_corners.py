"""The board at its temperature corners. Its thermistors stay outside the chamber."""

import pytest


@pytest.mark.profiles("certification")
def test_at_corner(corner, bms, pack, each_channel, measure, ratings):
    """Its voltage and current protections, and its readings of the cells, hold at every corner."""
    if bms.has("cells"):
        for cell, read in enumerate(bms.cell_voltages(), 1):
            measure("sensing.cell", read - pack.cells.level(cell), cell=cell)
    for name in ratings.protections:
        if "temperature" not in name:
            for protection in each_channel(name, only_last=True):
                measure(f"{name}.trip", protection.trip_level(), **protection.conditions)
                measure(f"{name}.delay", protection.timed().delay, **protection.conditions)
                protection.finish()
