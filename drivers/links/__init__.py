"""Links to a unit under test. A lab's own is a subclass of Link, or of SerialLink."""

from cellrig.drivers.links.base import Link, LinkSpec, Signal
from cellrig.drivers.links.serial_link import SerialLink

__all__ = ["Link", "LinkSpec", "SerialLink", "Signal"]
