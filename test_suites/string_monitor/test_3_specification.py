"""Random sequences of scans, settings and faults, against the specification in model.py."""

import pytest

from .model import Ageing, Specification

pytestmark = pytest.mark.profiles("regression")


@pytest.fixture
def model(monitor, string, ratings):
    return Specification(monitor, string, ratings)


def test_exploration(explore, model):
    """It keeps its rules through random sequences of scans, settings and faults."""
    explore(model, steps=44, length=22)


@pytest.mark.virtual_only
def test_long_uptime(explore, monitor, string, ratings):
    """It keeps its rules while the usual tick counters wrap, and afterwards."""
    explore.across_wraps(Ageing(monitor, string, ratings), steps=2)


@pytest.mark.virtual_only
def test_many_measurements(explore, model):
    """It keeps its rules after more measurements than a byte can count."""
    explore.repeat(model, "measure_a_cell", times=260, steps=4)
