import pytest

from cellrig.errors import NotPossible
from cellrig.fixtures.wear import count_wrapped

from .fixtures import meter, ripple  # so that a copy of this folder uses its own
from .injection import Injection
from .product import FEATURES
from .standards import Standards


@pytest.fixture
def standards(cellrig_rig, cells, ratings, request):
    """The rig's standards, by the part that each plays."""
    features = [name for mark in request.node.iter_markers("feature") for name in mark.args]
    if lacking := ratings.lacks([name for each in features for name in FEATURES.get(each, ())]):
        raise NotPossible(f"The unit file lists its feature, so it must rate {', '.join(lacking)}.")
    return Standards(cellrig_rig, cells, ratings)


@pytest.fixture
def injection(cellrig_rig, meter, standards, measure):
    """Watches the meter's current with the DAQ."""
    return Injection(cellrig_rig, meter, standards, measure)
