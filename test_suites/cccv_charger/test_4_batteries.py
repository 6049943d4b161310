"""Parts of a charge, with the model of a new or a worn battery in the loop."""

import math
from itertools import pairwise

import numpy as np
import pytest

from cellrig.uncertainty import nominal, within

pytestmark = [
    pytest.mark.profiles("regression", "certification"),
    pytest.mark.feature("battery_model"),
    pytest.mark.needs("emulator", "daq"),
]


@pytest.mark.feature("estimation")
def test_measures_ri_and_rct(bench, stages, battery, charger, ratings, measure):
    """It finds Ri and Rct even if it is started twice. Its OCV allows for a falling current."""
    model = battery.model(0.2)
    stages.started_twice(model, ratings.injection_time)
    bench.judge_estimates(model)

    stages.hand_over()
    battery.loop.run(6 * ratings.battery.time_constant)
    drop = ratings.charge_current * model.impedance(0.0).real  # the most that it must allow for
    true = within(model.ocv_at(model.soc), battery.step, "emulator step")
    true += battery.emulated(drop) - drop
    measure("ocv.late_error", charger.estimated_ocv() / true - 1)


@pytest.mark.feature("estimation", "injection", "commands")
def test_begins_each_charge_afresh(bench, battery, charger, ratings, measure):
    """After a top-up and a broken-off sweep, it sweeps and measures a battery while it is asked."""
    bench.start_in_cv()
    bench.start_in_cc()
    bench.clock.sleep(1 / ratings.injection_lowest)
    block = ratings.battery
    model = battery.model(0.1, math.sqrt((block.ri + block.rct) * block.worn_resistance))
    _, current = bench.charge(model, ratings.injection_time, bench.questions())

    bench.judge_injection(current)
    bench.judge_estimates(model)

    last = charger.estimate("rct")
    bench.start_in_cc()
    measure("estimate.is_of_this_charge", charger.estimate("rct") != last)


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


@pytest.mark.feature("injection")
def test_guards_a_worn_battery_in_the_injection(bench, battery, ratings, measure):
    """Nor do the crests of the injection, which only a battery that is not nearly full may get."""
    model = battery.model(soc=0.5, resistance=ratings.battery.worn_resistance)
    voltage, _ = bench.charge(model, ratings.injection_time / 2)

    highest = voltage.highest() / ratings.battery.blocks
    measure("overvoltage.block", highest, battery="worn, half full")


@pytest.mark.profiles("regression")
@pytest.mark.virtual_only
@pytest.mark.feature("commands")
def test_goes_on_for_as_long_as_a_real_battery_takes(stages, ratings, measure):
    """The current holds for 75 minutes, which is longer than any charge at scaled capacity."""
    current = stages.long_charge()
    parts = pairwise(np.linspace(0, current.time[-1], 31))
    lowest = min((current.between(*part).mean() for part in parts), key=nominal)

    measure("cc.current", lowest, over="a long charge, at its lowest")
    measure("handover.peak", current.highest() / ratings.charge_current, over="a long charge")
    measure.trace("Current of a long charge", **current.plot())
