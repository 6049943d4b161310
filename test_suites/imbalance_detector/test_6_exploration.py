"""Random sequences of currents, faults, commands and power cycles, against model.py."""

import pytest

from .model import Ageing, AgeingAtRest, AgeingInAlarm, Detector

pytestmark = [pytest.mark.feature("alarm"), pytest.mark.profiles("regression")]


@pytest.fixture
def model(detector, pack, alarm, power_cycle):
    return Detector(detector, pack, alarm, power_cycle)


def test_exploration(model, explore):
    """It keeps its rules through random sequences."""
    explore(model, steps=30, length=30)


@pytest.mark.virtual_only
def test_long_uptime(detector, pack, alarm, power_cycle, explore, ratings):
    """It still raises the alarm in time while the usual tick counters wrap, and afterwards."""
    lead = min(4.6 * ratings.interval, 50)  # so that each wrap falls among three abnormal samples
    tour = [lead, "bank_fault", "bank_fault"]
    explore.across_wraps(Ageing(detector, pack, alarm, power_cycle), steps=0, tour=tour)


@pytest.mark.virtual_only
@pytest.mark.parametrize("left", [AgeingInAlarm, AgeingAtRest], ids=["in alarm", "at rest"])
def test_left_for_hours(detector, pack, alarm, power_cycle, explore, left):
    """After nearly two hours an alarm still holds, and a resting unit still sees a fault."""
    model, counter = (
        left(detector, pack, alarm, power_cycle),
        "a 16-bit count of tenths of a second",
    )
    explore.across_wraps(model, steps=0, tour=[0, "bank_fault"], only=[counter])
