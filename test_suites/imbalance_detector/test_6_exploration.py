"""Random sequences of currents, faults, commands and power cycles, against model.py."""

import pytest

from .model import Ageing, Detector

pytestmark = [pytest.mark.feature("alarm"), pytest.mark.profiles("regression")]


@pytest.fixture
def model(detector, pack, alarm, power_cycle):
    return Detector(detector, pack, alarm, power_cycle)


def test_exploration(model, explore):
    """It keeps its rules through random sequences."""
    explore(model, steps=30, length=30)


@pytest.mark.virtual_only
def test_long_uptime(detector, pack, alarm, power_cycle, explore):
    """It still raises the alarm in time while the usual tick counters wrap, and afterwards."""
    explore.across_wraps(Ageing(detector, pack, alarm, power_cycle), steps=1)
