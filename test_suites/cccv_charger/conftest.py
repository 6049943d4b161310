"""The fixtures of the charger suite."""

import pytest

from .battery import Battery
from .fixtures import charger  # so that a copy of this folder uses its own
from .procedures import Procedures


@pytest.fixture
def battery(rig, ratings):
    return Battery(rig, ratings)


@pytest.fixture
def bench(rig, charger, battery, mains, ratings, measure):
    return Procedures(charger, battery, mains, ratings, rig.clock, measure)


@pytest.fixture(scope="module")
def _charges():
    return []


@pytest.fixture
def charge(bench, _charges):
    """A whole charge of the rated battery. The first test of a module to ask for it runs it."""
    if not _charges:
        _charges.append(bench.whole_charge())
    return _charges[0]
