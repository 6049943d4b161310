"""The fixtures that any suite may use. pytest always loads this, so it imports late."""

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from cellrig.drivers.units.base import Unit

    from .product import Charger


@pytest.fixture
def charger(cellrig_unit: "Unit") -> "Charger":
    """The charger under test, powered and identified."""
    from cellrig.drivers.units.spec import of_class

    from .product import Charger

    return of_class(cellrig_unit, Charger)
