"""The coulomb counter, against the charge that the rig measures."""

import pytest

from cellrig.uncertainty import within

from .marks import THOROUGH

STEPS = 6  # in each half of the cycle


@THOROUGH
@pytest.mark.feature("link", "coulomb_counting")
@pytest.mark.needs("unit.remaining_capacity or unit.soc")
def test_coulomb_counting(bms, pack, rig, measure, ratings):
    """Its count follows the charge through a discharge and a charge, and closes the cycle."""
    rated, first = ratings.coulomb_counting, bms.charge_left()
    # It counts only between empty and full, so begin on the side that has room.
    halves = ("discharge", "charge") if first > rated.capacity / 2 else ("charge", "discharge")
    counted, moved, began = first, 0.0, rig.clock.now()
    curves = {"Counted": ([0.0], [0.0]), "Measured": ([0.0], [0.0])}
    for direction in halves:
        pack.loop.drive(direction, rated.current)
        since, amps = rig.clock.now(), []
        for step in range(STEPS):
            measure.step(direction.capitalize(), step / STEPS)
            pack.wait(3600 * rated.charge / rated.current / STEPS)
            amps.append(pack.loop.current())
        measure("switch.conducts", pack.loop.flows(direction, rated.current), direction=direction)
        pack.loop.stop()
        gained = -sum(amps) / STEPS * (rig.clock.now() - since) / 3600
        before, counted, moved = counted, bms.charge_left(), moved + gained
        measure("counting.error", counted - before - gained, over=direction)
        for (times, values), value in zip(curves.values(), (counted - first, moved), strict=True):
            times.append(rig.clock.now() - began)
            values.append(value)
    measure("counting.error", counted - first - moved, over="cycle")
    if bms.has("soc") and bms.has("remaining_capacity"):
        measure(
            "counting.soc", within(bms.read("soc") - counted / rated.capacity, 0.005, "rounding")
        )
    measure.trace("Charge gained", curves, unit="Ah", x_unit="s", x_label="Time")
