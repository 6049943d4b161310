"""The charger stops by itself when it must, and says so."""

from contextlib import ExitStack

import pytest


def only_with(feature, value):
    return pytest.param(value, marks=pytest.mark.feature(feature))


@pytest.mark.feature("disconnection")
@pytest.mark.needs("daq", "switch")
def test_stops_when_the_battery_is_disconnected(bench, battery, ratings, measure):
    """When the contactor opens in mid-charge, the output stays in bounds and then goes dead."""
    bench.start_in_cc()
    voltage, current, moment = bench.around(battery.disconnect)

    dead = voltage.time_to_fall(ratings.charge_voltage / 2)
    measure("shutdown.current_before", current.between(0.0, 0.2).mean(), cause="disconnection")
    measure("shutdown.time", dead - moment, cause="disconnection")
    measure("shutdown.peak_voltage", voltage.highest())
    bench.reports("disconnection")
    measure.trace("Output as the battery is disconnected", **voltage.plot())


@pytest.mark.feature("temperature")
@pytest.mark.needs("daq")
def test_stops_when_the_battery_is_too_hot(bench, battery, ratings, measure):
    """It charges 3 K below the battery's highest temperature, and stops 3 K above it."""
    bench.start_in_cc()
    _, warm, _ = bench.around(lambda: battery.set_temperature(ratings.max_temperature - 3))
    _, hot, moment = bench.around(lambda: battery.set_temperature(ratings.max_temperature + 3))

    stopped = hot.time_to_fall(ratings.cutoff_current / 4)
    measure("shutdown.current_before", warm.lowest(), cause="temperature")
    measure("shutdown.time", stopped - moment, cause="temperature")
    bench.reports("temperature")


@pytest.mark.profiles("regression", "certification")
@pytest.mark.feature("mains", "commands")
@pytest.mark.needs("daq")
def test_stops_when_the_mains_fails(bench, mains, ratings, measure):
    """Without mains it does not drain the battery, and it stays off when the mains returns."""
    bench.start_in_cc()
    _, lost, _ = bench.around(mains.off)
    bench.reports("mains")
    _, restored, _ = bench.around(bench.mains_on)

    measure("shutdown.current_before", lost.between(0.0, 0.2).mean(), cause="mains")
    measure("shutdown.leak", lost.between(2.0).mean() / ratings.charge_current, mains="off")
    measure("shutdown.leak", restored.highest() / ratings.charge_current, mains="restored")


@pytest.mark.feature("under_voltage")
def test_stops_when_its_input_is_too_low(bench, battery, thresholds, rig, ratings, measure):
    """It stops at its lowest input voltage, and charges again when the input is back."""
    bench.start_on(min(bench.empty()[0], 0.75 * ratings.min_input_voltage))
    with ExitStack() as stairs:
        lockout = thresholds.lockout(lambda volts: stairs.enter_context(rig.supplied_at(volts)))
        measure("input.lockout", lockout)
        bench.is_off(by="a low input")
    bench.start()
    bench.clock.sleep(ratings.start_up_time)

    measure("input.resumes", bench.flows(4 * battery.current()))


@pytest.mark.profiles("regression", "certification")
@pytest.mark.feature("commands", "battery_model")
@pytest.mark.needs("emulator")
@pytest.mark.parametrize(
    "stage",
    ["start-up", only_with("injection", "injection"), "late CC", "handover", "top-up"],
)
@pytest.mark.parametrize(
    "cause",
    [
        only_with("temperature", "heat"),
        only_with("disconnection", "disconnection"),
        only_with("mains", "mains"),
        "stop",
    ],
)
def test_stops_in_every_stage(bench, stages, battery, ratings, measure, cause, stage):
    """In each stage it stops in time, reports a fault, and stays off when the cause has gone."""
    measure("shutdown.current_before", stages.reach(stage), cause=cause)
    with bench.caused(cause):
        bench.is_off(by=cause)
        if cause == "disconnection":
            measure("shutdown.dead", battery.read()[0] / ratings.charge_voltage)
        else:
            bench.reports(cause)
    bench.reports(cause, when="it has gone")
