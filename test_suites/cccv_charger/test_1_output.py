"""Quick checks of the board, on a battery of fixed voltage. These are the end-of-line tests."""

import pytest

from cellrig.drivers.instruments.power_analyser import Power


@pytest.mark.feature("identity")
def test_identity(charger, measure):
    """The charger answers, and comes up without a fault."""
    if charger.has("stop"):
        charger.stop()
    measure("identity.serial_given", bool(charger.read("serial")))
    measure("identity.firmware", charger.read("firmware"))
    if charger.has("fault"):
        measure("fault.reported_when_idle", charger.has_fault())


@pytest.mark.feature("trickle")
def test_trickle(bench, battery, thresholds, ratings, measure):
    """A deeply discharged battery gets only a trickle, until its voltage has recovered."""
    bench.start_on(0.85 * ratings.trickle_voltage)

    measure("trickle.current", battery.current())
    measure("trickle.voltage", thresholds.end_of_trickle())


def test_constant_current(bench, measure):
    """An empty battery gets the rated current."""
    bench.start_in_cc()

    measure("cc.current", bench.steady_current())


def test_constant_voltage(bench, battery, measure):
    """A nearly full battery is held at the charging voltage."""
    bench.start_in_cv()
    voltage, current = battery.read(1.0)

    measure("cv.voltage", voltage)
    measure("cv.current", current)


@pytest.mark.feature("lamps")
def test_lamps(bench, lamps, thresholds, measure):
    """One lamp is lit while it charges, and the other when the battery is full."""
    bench.start_in_cc()
    measure("lamps.charging", lamps.lit())
    thresholds.termination()
    measure("lamps.full", lamps.lit())


@pytest.mark.feature("drain")
def test_drain_on_the_battery(thresholds, measure):
    """With no input, it takes next to nothing from the battery."""
    measure("drain.current", thresholds.drain())


@pytest.mark.feature("three_phase")
def test_power_factor_and_balance(bench, battery, power_analyser, ratings, measure):
    """The mains current is in phase with its voltage, and its power reaches the battery."""
    bench.start_in_cc()
    # The two instruments read in turn, so any injection must be averaged over its cycle.
    period = 1 / ratings.injection_highest if ratings.injection_highest else 0.0
    began, given = bench.clock.now(), []
    drawn: list[Power] = []
    while not drawn or bench.clock.now() - began < period:
        drawn.append(power_analyser.read())
        voltage, current = battery.read(0.2)
        given.append(voltage * current)
        if len(given) == 2 and abs(given[1] - given[0]) < 1e-3 * abs(given[0]):
            break

    measure("mains.power_factor", drawn[0].factor)
    measure("mains.power_balance", sum(given) / sum(each.real for each in drawn))
