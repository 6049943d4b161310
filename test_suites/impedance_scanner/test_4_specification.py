"""Random sequences of jobs, blocks and faults, against the specification in model.py."""

import pytest

from .model import Ageing, Specification

pytestmark = pytest.mark.profiles("regression")


@pytest.fixture
def model(scanner, blocks, ratings):
    return Specification(scanner, blocks, ratings)


def test_exploration(explore, model):
    """It keeps its rules through random sequences of jobs, blocks and faults."""
    explore(model, steps=48, length=24)


@pytest.mark.virtual_only
def test_long_uptime(explore, scanner, blocks, ratings):
    """It keeps its rules while the usual tick counters wrap, and afterwards."""
    explore.across_wraps(Ageing(scanner, blocks, ratings), steps=1)


@pytest.mark.virtual_only
def test_many_sweeps(explore, model):
    """It keeps its rules after more sweeps than a byte can count."""
    explore.repeat(model, "sweep_one_point", times=260, steps=4)
