"""The stand's table in a rig file, which the real and the virtual bench share."""

from cellrig.files import Section
from cellrig.quantity import Ohms, Ratio, Volts


class Stand(Section):
    """[stands.impedance_scanner] in the rig file. Each block is a standard, but for the sample."""

    voltage: Volts  # at which a block is held, unless a test says otherwise
    table: list[str]  # the five blocks of Table I
    lowest: str  # at the least impedance that a node is rated for
    reactive: str  # slow to settle
    changed: list[str]  # the first of the table, 21 % and 19 % down and 19 % and 21 % up
    sample: str  # the relay of a real battery
    rack: str = ""  # the relay that powers the other nodes
    rack_resistance: Ohms = 0.0  # node n is on rack_resistance * (1 + rack_step) ** n
    rack_step: Ratio = 0.0
    unplug: str = ""  # the relay that takes one of them off the bus
    unplugged_node: int = 0

    def held_at(self, low: float, high: float) -> float:
        """The stand's voltage, or the middle of a window that does not hold it."""
        return self.voltage if low + 0.1 < self.voltage < high - 0.1 else (low + high) / 2

    def unplugged(self, nodes: int, own: int) -> int:
        """A shorter string has the relay on its last node. It is never on the node under test."""
        last = min(self.unplugged_node, nodes)
        return last if last != own else last - 1 or 2
