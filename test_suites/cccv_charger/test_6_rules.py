"""The rules in rules.py, in each stage of a charge, in random sequences, and after long use."""

import pytest

from .rules import Rules

pytestmark = [pytest.mark.profiles("regression"), pytest.mark.feature("commands")]


@pytest.fixture
def model(bench):
    return Rules(bench)


def test_exploration(explore, model):
    """It keeps its rules through random commands, batteries, faults and power cycles."""
    explore(model, steps=60, length=30)


@pytest.mark.virtual_only
def test_long_uptime(explore, model):
    """It keeps its rules while the usual tick counters wrap, and afterwards."""
    explore.across_wraps(model, steps=6)


def test_three_hundredth_start(explore, model):
    """It keeps its rules after more starts than a byte can count."""
    explore.repeat(model, "start_and_stop", times=300, steps=6)
