"""Broken sensors. A BMS that cannot see a cell must not let current through it."""

import pytest

from .marks import LADDER, THOROUGH

pytestmark = THOROUGH


@pytest.mark.feature("open_wire")
@pytest.mark.needs("open_lead0 and open_lead1")
def test_open_sense_wire(pack, relays, measure, ratings):
    """With any one sense lead open, it stops the current in its rated time."""
    for lead in range(ratings.cells + 1):
        pack.recover_from(ratings.open_wire)
        with relays.closed(f"open_lead{lead}"):
            for direction, stopped in pack.blocks(ratings.open_wire).items():
                measure("open_wire.blocks", stopped, lead=lead, direction=direction)


@LADDER
@pytest.mark.feature("thermistor_fault")
@pytest.mark.needs("thermistor_short")
@pytest.mark.parametrize("fault", ["open", "shorted"])
def test_broken_thermistor(fault, pack, measure, ratings):
    """With any one thermistor open or shorted, it stops the current in its rated time."""
    thermistor, rated = pack.thermistor, ratings.thermistor_fault
    for sensor in thermistor.numbers:
        pack.recover_from(rated)
        (thermistor.open_circuit if fault == "open" else thermistor.short_circuit)(sensor)
        for direction, stopped in pack.blocks(rated, ratings.thermistors.interval).items():
            where = {"fault": fault, "sensor": sensor, "direction": direction}
            measure("thermistor_fault.blocks", stopped, **where)
        thermistor.rest(sensor)
