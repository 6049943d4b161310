"""Parts of a charge, with the model of a new or a worn battery in the loop."""

import pytest

pytestmark = [
    pytest.mark.profiles("regression", "certification"),
    pytest.mark.feature("battery_model"),
    pytest.mark.needs("emulator", "daq"),
]


@pytest.mark.feature("estimation")
@pytest.mark.parametrize(("soc", "share"), [(0.2, 1.0), (0.1, 1.15)], ids=["rated", "another"])
def test_measures_ri_and_rct(bench, battery, charger, ratings, measure, soc, share):
    """Its first step of current gives it Ri, and its sweep gives it Rct, anew in each charge."""
    model = battery.model(soc, share * (ratings.battery.ri + ratings.battery.rct))
    bench.charge(model, ratings.injection_time)
    ri, rct = charger.resistances()

    measure("estimate.ri_error", ri / battery.emulated(model.resistance) - 1)
    measure("estimate.rct_error", rct / battery.emulated(model.pairs[0][0]) - 1)


@pytest.mark.feature("estimation")
def test_estimates_the_ocv_of_a_faded_battery(bench, battery, charger, ratings, measure):
    """Its estimate under full current is the voltage after a rest; a coulomb count is not."""
    start, health = 0.2, ratings.battery.worn_capacity
    model = battery.model(start, health=health)
    bench.charge(model, bench.time_for(model, soc=0.8))
    estimated = charger.estimated_ocv()
    rested = bench.rest()
    counted = model.ocv_at(start + (model.soc - start) * health)

    measure("ocv.error", estimated / rested - 1)
    measure("ocv.counting_error", counted / rested - 1)
    measure("ocv.error_ratio", (estimated - rested) / (rested - counted))


def test_guards_a_worn_battery(bench, battery, ratings, measure):
    """However high a battery's resistance, no block is taken above its maximum."""
    model = battery.model(soc=0.7, resistance=ratings.battery.worn_resistance)
    voltage, current = bench.charge(model, bench.time_for(model, soc=1.05))

    measure("overvoltage.block", voltage.highest() / ratings.battery.blocks, battery="worn")
    measure("overvoltage.current", current.highest())
    levels = {"Maximum": ratings.max_block_voltage * ratings.battery.blocks}
    measure.trace("Voltage of a worn battery", **voltage.plot(), levels=levels)
