"""The fixtures that any suite may use. pytest always loads this, so it imports late."""

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from cellrig.drivers.units.base import Unit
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
def pack(cellrig_rig: "Rig") -> "Pack":
    """Sets and faults a battery pack."""
    from .pack import Pack

    return Pack(cellrig_rig)
