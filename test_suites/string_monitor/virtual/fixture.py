"""The dummy string: shunts and floating sources, paired differently for every cell."""

from typing import NamedTuple

import numpy as np

from cellrig.simulator.stand import Stand

from ..stand import Wiring


class State(NamedTuple):
    voltages: np.ndarray  # of each source
    ageing: complex  # infinite with the lead open


class DummyString:
    def __init__(self, stand: Stand, cells: int) -> None:
        self._equipment = stand.equipment
        wiring = stand.settings("string_monitor", Wiring)
        self._sources, self._ageing = wiring.sources, wiring.ageing(cells) - 1
        draw = stand.world.noise("string standards").standard_normal
        shunts, taps = (
            [each.built(draw()) for each in stand.standards("string_monitor", names)]
            for names in (wiring.shunts, wiring.taps)
        )
        self.shunt_of, self.source_of = wiring.signatures(cells)
        self.resistances = np.array([each.resistance for each in shunts])[self.shunt_of]
        # Changeover relays in a chain: the first that is closed decides what that cell's lead sees.
        self._taps: dict[int | None, complex] = {stand.relay(wiring.open_lead): np.inf}
        self._taps |= {each.relay: each.resistance for each in taps}
        # A mutual inductor on that cell's own shunt, wound to look like a cell.
        (reactive,) = stand.standards("string_monitor", [wiring.reactive])
        self._taps[reactive.relay] = complex(self.resistances[self._ageing], reactive.reactance)

    def state(self) -> State:
        sources, closed = self._equipment.cell_simulator, self._equipment.relays
        tapped = (ohms for relay, ohms in self._taps.items() if relay in closed)
        return State(
            np.array([sources[channel].read()[0] for channel in self._sources]),
            next(tapped, self.resistances[self._ageing]),
        )

    def terminals(self, state: State, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The voltage and the impedance at these cells' leads."""
        impedances = np.where(cells == self._ageing, state.ageing, self.resistances[cells])
        return state.voltages[self.source_of[cells]], impedances
