"""Random sequences of stimuli and faults, against the specification in model.py."""

import pytest

pytestmark = pytest.mark.profiles("regression")


def test_exploration(explore, model):
    """It keeps its rules through random sequences of stimuli and faults."""
    explore(model)


@pytest.mark.virtual_only
def test_long_uptime(explore, model):
    """It keeps its rules while the usual tick counters wrap, and afterwards."""
    explore.across_wraps(model)
