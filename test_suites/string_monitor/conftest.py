"""The fixtures of the string monitor's suite."""

import pytest

from .dummy_string import DummyString
from .fixtures import monitor  # so that a copy of this folder uses its own
from .model import Specification


@pytest.fixture
def string(rig, monitor):
    """The dummy string, with every cell at its own resistance and the sources off."""
    return DummyString(rig, monitor.ratings)


@pytest.fixture
def settings_kept(monitor):
    """Puts the monitor's baselines and thresholds back after the test."""
    with monitor.settings_kept():
        yield


@pytest.fixture
def model(monitor, string, ratings):
    """The monitor's rules, for exploration."""
    return Specification(monitor, string, ratings)
