"""The fixtures of the charger suite."""

import pytest

from cellrig.errors import NotPossible
from cellrig.fixtures.needs import needs

from .battery import Battery
from .fixtures import charger  # so that a copy of this folder uses its own
from .lamps import Lamps
from .procedures import Procedures
from .stages import Stages
from .thresholds import Thresholds


@pytest.fixture
@needs("emulator or supply and load")
def battery(rig, ratings):
    return Battery(rig, ratings)


@pytest.fixture
@needs("mains or unit_supply")
def bench(rig, charger, battery, ratings, measure, request):
    for feature in (name for mark in request.node.iter_markers("feature") for name in mark.args):
        if lacking := ratings.lacks(feature):
            raise NotPossible(f"The feature '{feature}' needs ratings.{lacking[0]}.")
    return Procedures(charger, battery, rig, ratings, measure)


@pytest.fixture
def thresholds(bench):
    return Thresholds(bench)


@pytest.fixture
def stages(bench):
    return Stages(bench)


@pytest.fixture
def lamps(battery, operator, ratings):
    return Lamps(battery.probes, operator, ratings.lamp_level == "high")


@pytest.fixture(scope="module")
def whole_charges():
    """The first test of a module to need a whole charge runs it, and keeps it here."""
    return []


@pytest.fixture
@needs("emulator", "daq")
def charge(bench, whole_charges):
    """A whole charge of the rated battery."""
    return bench.whole_charge(whole_charges)
