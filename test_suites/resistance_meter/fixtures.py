"""The fixtures that any suite may use. pytest always loads this, so it imports late."""

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from cellrig.drivers.units.base import Unit
    from cellrig.rigs.rig import Rig

    from .product import ResistanceMeter
    from .ripple import Ripple


@pytest.fixture
def meter(cellrig_unit: "Unit") -> "ResistanceMeter":
    """The resistance meter under test, powered and identified."""
    from cellrig.drivers.units.spec import of_class

    from .product import ResistanceMeter

    return of_class(cellrig_unit, ResistanceMeter)


@pytest.fixture
def ripple(cellrig_rig: "Rig") -> "Ripple":
    """Injects a charger's ripple into the selected cell."""
    from .ripple import Ripple

    return Ripple(cellrig_rig)
