"""One whole charge from 20 %, with the battery model in the loop, and how a charge ends."""

import pytest

from cellrig.uncertainty import nominal

pytestmark = pytest.mark.profiles("regression", "certification")

TIME = {"x_label": "Time, referred to full capacity", "x_unit": "s"}
TERMINAL = "Handover on terminal voltage, computed"
COUNTED = "Handover on coulomb counting, computed"


@pytest.mark.feature("battery_model")
def test_charges_the_battery_in_time(charge, ratings, measure):
    """One CC-CV charge fills the battery, and never takes a block above its maximum."""
    volts, amps = charge.curves()
    levels = {"Charging voltage": ratings.charge_voltage}
    measure.trace("Charge voltage", volts, unit="V", label="Voltage", levels=levels, **TIME)
    levels = {"Cut-off": ratings.cutoff_current}
    measure.trace("Charge current", amps, unit="A", label="Current", levels=levels, **TIME)

    measure("charge.count", len(charge.charges))
    measure("overvoltage.block", charge.voltage.highest() / ratings.battery.blocks, battery="rated")
    measure("charge.final_soc", charge.final_soc())
    measure("charge.time", charge.duration())


@pytest.mark.feature("battery_model")
def test_holds_the_current_flat(charge, measure):
    """Outside the injection, the current stays put while the battery's voltage rises."""
    tenths = charge.plateau()
    mean = sum(tenths) / len(tenths)

    measure("cc.current", mean, over="a whole charge")
    measure("cc.flatness", (max(tenths, key=nominal) - min(tenths, key=nominal)) / mean)


@pytest.mark.feature("battery_model")
def test_hands_over_once_and_smoothly(charge, ratings, measure):
    """The current leaves its plateau once, with no spike, and no dip into the cut-off."""
    current, cutoff = charge.at_handover(), {"Cut-off": ratings.cutoff_current}

    measure("handover.count", len(charge.handovers()))
    measure("handover.peak", charge.after_injection().highest() / ratings.charge_current)
    measure("handover.dip", current.lowest())
    measure.trace("Current at the handover", **current.plot(), levels=cutoff)


@pytest.mark.feature("battery_model")
def test_holds_the_voltage_and_cuts_off(charge, ratings, measure):
    """The voltage is held while the current tapers. Then it stays off, and reports no fault."""
    measure("cv.voltage", charge.cv_voltage(), over="a whole charge")
    measure("cutoff.leak", charge.after_end() / ratings.charge_current)
    if charge.ended_in_fault is not None:
        measure("cutoff.fault", charge.ended_in_fault)


def test_termination(bench, whole_charges, thresholds, battery, ratings, measure):
    """The charge ends when the current has tapered to the cut-off."""
    if ratings.battery and battery.has_resistance and battery.has_daq:
        measure("cutoff.current", bench.whole_charge(whole_charges).end_current())
    else:
        measure("cutoff.current", thresholds.termination())
        bench.is_off(by="the cut-off")


@pytest.mark.feature("recharge")
def test_recharge(thresholds, measure):
    """After a charge has ended, a new one begins when the battery has sagged far enough."""
    thresholds.termination()

    measure("recharge.drop", thresholds.recharge())


@pytest.mark.feature("injection")
def test_injects_a_falling_sweep(bench, charge, ratings, measure):
    """A sine of the rated amplitude rides on the charge current, and falls in frequency."""
    bench.judge_injection(charge.during_injection())
    sweep = charge.current.between(0.0, ratings.injection_time + 30)
    measure.trace("Injection", **sweep.plot())


@pytest.mark.feature("estimation")
def test_is_faster_than_the_other_handovers(charge, ratings, measure):
    """At equal delivered charge, it beats handover on terminal voltage and on coulomb counting.

    A counter cannot see a battery fade, so it must hand over where a worn one would be at 95 %.
    """
    start = charge.battery.soc
    terminal = charge.conventional()
    counted = charge.conventional(start + (0.95 - start) * ratings.battery.worn_capacity)

    measure("charge.time_saved", charge.time_saved(terminal), against="terminal voltage")
    measure("charge.time_saved", charge.time_saved(counted), against="coulomb counting")
    volts, amps = charge.curves(**{TERMINAL: terminal, COUNTED: counted})
    measure.trace("Current under each handover", amps, unit="A", label="Current", **TIME)
    measure.trace("Voltage under each handover", volts, unit="V", label="Voltage", **TIME)
