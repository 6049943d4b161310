"""The fixtures that any suite may use. pytest always loads this, so it imports late."""

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from cellrig.drivers.units.base import Unit

    from .product import StringMonitor


@pytest.fixture
def monitor(cellrig_unit: "Unit") -> "StringMonitor":
    """The string monitor under test, powered and identified."""
    from cellrig.drivers.units.spec import of_class

    from .product import StringMonitor

    return of_class(cellrig_unit, StringMonitor)
