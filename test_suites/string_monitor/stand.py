"""The table [stands.string_monitor] of a rig file, which the real and the virtual bench share."""

import numpy as np
from pydantic import Field

from cellrig.files import Section


class Wiring(Section):
    sources: list[int] = Field(min_length=2)  # channels of the cell simulator
    shunts: list[str] = Field(min_length=2)  # standards
    ageing_cell: int = Field(ge=1)
    taps: list[str]  # standards with relays, which that cell can have in place of its shunt
    reactive: str
    open_lead: str  # a relay

    def places(self, cells: int) -> np.ndarray:
        """Where a monitor's cells plug into the dummy string, counted from 0.

        A monitor that would not reach the ageing place has its middle cell there.
        """
        return np.arange(cells) + (cells < self.ageing_cell) * (self.ageing_cell - 1 - cells // 2)

    def signatures(self, cells: int) -> tuple[np.ndarray, np.ndarray]:
        """The shunt and the source of each cell."""
        rows, shunts = np.divmod(self.places(cells), len(self.shunts))
        return shunts, (shunts + rows) % len(self.sources)

    def ageing(self, cells: int) -> int:
        """The monitor's own number for the cell in the ageing place."""
        return self.ageing_cell - int(self.places(cells)[0])
