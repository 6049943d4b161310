"""The dummy string: 16 shunts and 12 floating sources, paired differently for every cell."""

from typing import NamedTuple

import numpy as np

from cellrig.simulator.equipment import Equipment
from cellrig.simulator.world import World

SOURCES = range(13, 25)  # channels of the cell simulator
SHUNTS = np.round(0.59e-3 * 1.05 ** np.arange(-8, 8), 6)
AGEING_CELL = 136  # from 0. Its shunt is the 0.59 mΩ one, which has taps further along
# Changeover relays in a chain: the first that is closed decides what that cell's sense lead sees.
TAPS = dict(zip(range(310, 319), (1.04, 1.1, 1.19, 1.29, 1.31, 1.4, 1.49, 1.51, 1.6), strict=True))
REACTIVE_RELAY, REACTANCE = 319, -0.2e-3  # a mutual inductor, wound to look like a cell at 270 Hz
OPEN_LEAD_RELAY = 320
CERTIFIED = 0.00025  # standard uncertainty of each value


class State(NamedTuple):
    voltages: np.ndarray  # of each source
    ageing: complex  # infinite with the lead open


class DummyString:
    def __init__(self, world: World, equipment: Equipment, cells: int) -> None:
        self._equipment = equipment
        error = world.noise("string standards").normal
        shunt = np.arange(cells) % len(SHUNTS)
        self.shunt_of = shunt
        self.source_of = (shunt + np.arange(cells) // len(SHUNTS)) % len(SOURCES)
        self.resistances = (SHUNTS * error(1, CERTIFIED, len(SHUNTS)))[shunt]
        new = SHUNTS[AGEING_CELL % len(SHUNTS)]
        self._taps: dict[int, complex] = {OPEN_LEAD_RELAY: np.inf}
        self._taps |= {relay: new * ratio * error(1, CERTIFIED) for relay, ratio in TAPS.items()}
        self._taps[REACTIVE_RELAY] = complex(self.resistances[AGEING_CELL], REACTANCE)

    def state(self) -> State:
        sources, closed = self._equipment.cell_simulator, self._equipment.relays
        tapped = (ohms for relay, ohms in self._taps.items() if relay in closed)
        return State(
            np.array([sources[channel].read()[0] for channel in SOURCES]),
            next(tapped, self.resistances[AGEING_CELL]),
        )

    def terminals(self, state: State, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The voltage and the impedance at these cells' leads."""
        impedances = np.where(cells == AGEING_CELL, state.ageing, self.resistances[cells])
        return state.voltages[self.source_of[cells]], impedances
