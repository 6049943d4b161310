"""The rules in specification.py, through long and disorderly use."""

import pytest

from .specification import Meter

pytestmark = pytest.mark.profiles("regression")


@pytest.fixture
def model(meter, standards, injection):
    return Meter(meter, standards, injection)


def test_exploration(explore, model):
    """It keeps its rules through random sequences of cells, open leads, trims and power cycles."""
    explore(model, steps=75, length=25)


@pytest.mark.feature("injection")
@pytest.mark.needs("daq and meter_current", "unit_supply")
def test_no_current_at_power_up(injection, standards, rig):
    """It drives no current into a cell that is connected when its power comes on."""
    standards.select(standards.trim)
    began = rig.clock.now()
    rig.reboot()
    injection.check_idle(rig.reboot, rig.clock.now() - began + 0.2)


@pytest.mark.feature("injection")
@pytest.mark.needs("daq and meter_current")
def test_no_current_after_a_refusal(injection, meter, standards, measure):
    """An open lead leaves its source off, and the next reading has its usual current."""
    standards.disconnect()
    measure("open_lead.refused", meter.refuses())
    standards.select(standards.trim)
    injection.check_idle()
    injection.watch(meter.resistance, drawn=False)
    injection.check_idle()


@pytest.mark.virtual_only
def test_long_uptime(explore, model, rig, ratings):
    """It keeps its rules while the usual tick counters wrap, and afterwards."""
    whole = ratings.injection_time or 0.15
    aimed = "watch" if ratings.injection_time and rig.has("meter_current") else "read"
    delay = 0.03 if aimed == "watch" else 0.0  # that the DAQ takes to start
    # One wrap falls while the meter settles, and one while it samples.
    explore.across_wraps(model, steps=4, aim={aimed: (delay + whole / 6, delay + whole / 1.5)})


@pytest.mark.virtual_only
def test_thousandth_reading(explore, model):
    """Each of a thousand readings in a row is as good as the first."""
    explore.repeat(model, "read_twenty", times=52, steps=6)
