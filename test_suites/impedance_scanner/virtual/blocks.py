"""The batteries and standards that a node can be connected to."""

import math

import numpy as np

from cellrig.simulator.cells import Cell

RESONANCE = 1000 * 10 ** (-4 / 39)  # hertz: Table I's 789, the second of 40 points
_DEAD = ((0.0, 0.0), (1.0, 0.0))  # a passive standard takes its voltage from the amplifier
_LEAD_ACID = ((0.0, 11.8), (1.0, 13.0))
# Assumed, in ohms and seconds: charge transfer with the double layer, and then diffusion.
_ARCS = ((0.008, 0.001), (0.018, 0.008), (0.006, 0.15), (0.014, 2.0))


def vrla(resistance: float, live: bool = False) -> Cell:
    """A 12 V, 40 Ah block whose spectrum crosses the real axis at 789 Hz, at `resistance`."""
    pairs = [(ohms, seconds / ohms) for ohms, seconds in _ARCS]
    arcs = Cell(_DEAD, 40.0, 0.0, pairs).impedance(RESONANCE)
    inductance = -arcs.imag / (2 * math.pi * RESONANCE)
    return Cell(_LEAD_ACID if live else _DEAD, 40.0, resistance - arcs.real, pairs, inductance)


def network(resistance: float, *pairs: tuple[float, float]) -> Cell:
    return Cell(_DEAD, 40.0, resistance, pairs, inductance=20e-9)


class Admittance:
    """A cell's current for a voltage across it, as Y(s) = Σ residue / (s - pole)."""

    def __init__(self, cell: Cell) -> None:
        inductance = max(cell.inductance, 1e-9)  # no lead has less
        # The states are the current, and the voltage across each RC pair.
        system = np.diag([-cell.resistance / inductance, *(-1 / (r * c) for r, c in cell.pairs)])
        system[0, 1:] = -1 / inductance
        system[1:, 0] = [1 / farads for _, farads in cell.pairs]
        self.poles, modes = np.linalg.eig(system)
        self.residues = modes[0] * np.linalg.inv(modes)[:, 0] / inductance
        self.ohmic, self.voltage = cell.resistance, float(cell.voltage())
