"""The fixtures that any suite may use. pytest always loads this, so it imports late."""

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from cellrig.drivers.units.base import Unit
    from cellrig.drivers.units.spec import UnitSpec
    from cellrig.rigs.rig import Rig

    from .pack import Pack
    from .product import ImbalanceDetector


@pytest.fixture
def detector(cellrig_unit: "Unit") -> "ImbalanceDetector":
    """The imbalance detector under test, powered and identified."""
    from cellrig.drivers.units.spec import of_class

    from .product import ImbalanceDetector

    return of_class(cellrig_unit, ImbalanceDetector)


@pytest.fixture
def pack(cellrig_rig: "Rig", cellrig_unit_file: "UnitSpec") -> "Pack":
    """Sets and faults a battery pack, with as many banks as the unit has."""
    from .pack import Pack
    from .ratings import Stated

    # A copy of this folder has a class of its own, and another product may have no such ratings.
    ratings = cellrig_unit_file.ratings
    if Stated.__name__ in [each.__name__ for each in type(ratings).__mro__]:
        return Pack(cellrig_rig, ratings.banks, ratings.interval)
    return Pack(cellrig_rig)
