"""Watching the unit bleed its cells, through the cell simulator's ammeters."""

from cellrig.uncertainty import Reading

from .pack import Pack
from .protection import REACH, search
from .ratings import Balancing, State

LOOKS = 7  # a unit may pause its bleeding, to measure or to take turns


class Balancer:
    def __init__(self, pack: Pack, rated: Balancing) -> None:
        self._pack, self._cells, self._rated = pack, pack.cells, rated
        over = pack.ratings.overvoltage
        self._highest = over.trip - over.tolerance
        self.high = rated.start + 2 * rated.tolerance  # where any good unit bleeds a cell
        self.low = rated.start - (rated.difference or 0.0) - REACH * rated.tolerance
        self._time = pack.longest(rated.delay)
        self._cells.set_all(self.low)
        pack.wait(self._time)
        self._idle = {cell: self._cells.current(cell) for cell in self._cells.numbers}
        self.state(rated.during[0])

    def state(self, state: State) -> None:
        if state == "rest":
            self._pack.loop.stop()
        else:
            self._pack.recover(state)

    def currents(self, *cells: int, looks: int = LOOKS) -> dict[int, Reading]:
        """The most that each cell is bled, once the unit has had its time."""
        self._pack.wait(self._time)
        found: dict[int, list[Reading]] = {cell: [] for cell in cells}
        for _ in range(looks):
            for cell in cells:
                found[cell].append(self._cells.current(cell) - self._idle[cell])
            self._pack.wait(self._time / (LOOKS - 0.5))
        return {cell: max(each) for cell, each in found.items()}

    def bleeding(self, *cells: int, looks: int = LOOKS) -> list[int]:
        """Which of these cells are bled, or of all."""
        found = self.currents(*cells or self._cells.numbers, looks=looks)
        return [cell for cell, amps in found.items() if amps > self._rated.current / 4]

    def lower(self, cell: int) -> None:
        self._cells.set(cell, self.low)
        self._pack.wait(self._time)

    def start_level(self, cell: int) -> Reading:
        def trial(volts: float) -> tuple[bool, Reading]:
            self._cells.set(cell, volts)
            bled, true = bool(self.bleeding(cell)), self._cells.level(cell)
            if bled:  # it may stop at a lower level than it starts at
                self.lower(cell)
            return bled, true

        rated = self._rated
        found = search(trial, rated.start, rated.tolerance, self.low, self._highest)
        self.lower(cell)
        return found

    def least_difference(self, cell: int) -> Reading:
        """How far above all the others a cell must be."""
        others = [each for each in self._cells.numbers if each != cell]

        def trial(volts: float) -> tuple[bool, Reading]:
            self.lower(cell)
            for other in others:
                self._cells.set(other, self.high - volts)
            self._cells.set(cell, self.high)
            bled = bool(self.bleeding(cell))
            return bled, self._cells.level(cell) - min(map(self._cells.level, others))

        rated = self._rated
        return search(trial, rated.difference or 0.0, rated.tolerance, 0.0, self.high - self.low)
