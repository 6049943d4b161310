"""The terminals of the bench's equipment, where instruments' protocols meet the circuit.

A virtual instrument sets these fields and calls `World.changed`. A test stand reads them, solves
its circuit, and supplies the `sense` functions that the instrument measures.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from cellrig.simulator.world import Net, World

AMBIENT = 23.0  # °C


@dataclass
class Source:
    """A supply channel, the battery emulator or a channel of the cell simulator."""

    on: bool = False
    voltage: float = 0.0
    current_limit: float = 0.0
    sink_limit: float = 0.0
    resistance: float = 0.0
    sense: Callable[[], tuple[float, float]] | None = None

    def read(self) -> tuple[float, float]:
        """Terminal voltage, and current, positive when sourcing."""
        return self.sense() if self.sense else (self.voltage if self.on else 0.0, 0.0)


@dataclass
class Sink:
    """The electronic load. `level` is in the unit of its mode."""

    on: bool = False
    mode: Literal["current", "voltage", "power", "resistance"] = "current"
    level: float = 0.0
    min_voltage: float = 0.0  # it stops sinking below this
    sense: Callable[[], tuple[float, float]] = lambda: (0.0, 0.0)


@dataclass
class Mains:
    """The three-phase source, and what the power analyser sees of it."""

    on: bool = False
    voltage: float = 0.0  # rms, line to neutral
    frequency: float = 60.0
    # Real power drawn from each phase, and the power factor.
    sense: Callable[[], tuple[tuple[float, float, float], float]] = lambda: ((0, 0, 0), 1.0)


class Chamber:
    """The air around the units, which moves towards the set point with a first-order lag."""

    LAG = 240.0  # seconds

    def __init__(self, world: World) -> None:
        self._world = world
        self.set_point = self._from = AMBIENT
        self._since = 0.0

    def go_to(self, celsius: float) -> None:
        self._from, self._since, self.set_point = self.temperature, self._world.time, celsius

    @property
    def temperature(self) -> float:
        remaining = math.exp((self._since - self._world.time) / self.LAG)
        return self.set_point + (self._from - self.set_point) * remaining


@dataclass
class AnalogueOutput:
    """A DAQ output: a held level, or a table that repeats from `start`."""

    level: float = 0.0
    table: np.ndarray | None = None
    rate: float = 1.0
    start: float = 0.0

    def __call__(self, times: Any) -> Any:
        if self.table is None:
            return self.level
        count = len(self.table)
        return np.interp(
            (times - self.start) * self.rate, np.arange(count), self.table, period=count
        )

    def tones(self) -> list[tuple[float, complex]]:
        """The table as (frequency, peak phasor against cos 2πf(t - start)), less its mean."""
        if self.table is None:
            return []
        lines = np.fft.rfft(self.table) * 2 / len(self.table)
        strong = 1 + np.flatnonzero(np.abs(lines[1:]) > 1e-3 * np.abs(lines[1:]).max())
        return [(line * self.rate / len(self.table), complex(lines[line])) for line in strong]


@dataclass
class Equipment:
    load: Sink
    supply: dict[int, Source]  # by channel
    emulator: Source
    cell_simulator: dict[int, Source]
    mains: Mains
    chamber: Chamber
    relays: set[int] = field(default_factory=set)  # the closed channels
    # What the DMM, and the reference impedance meter, see through each relay. The latter's
    # functions take a frequency and give impedance and DC voltage.
    dmm: dict[int, Net] = field(default_factory=dict)
    impedances: dict[int, Callable[[float], tuple[complex, float]]] = field(default_factory=dict)
    # The DAQ's pins, by channel or by line of port 0.
    analogue_in: dict[int, Net] = field(default_factory=dict)
    analogue_out: dict[int, AnalogueOutput] = field(
        default_factory=lambda: defaultdict(AnalogueOutput)
    )
    digital_in: dict[int, Callable[[], bool]] = field(default_factory=dict)
    digital_out: dict[int, bool] = field(default_factory=lambda: defaultdict(bool))

    @classmethod
    def idle(cls, world: World) -> "Equipment":
        return cls(
            Sink(), defaultdict(Source), Source(), defaultdict(Source), Mains(), Chamber(world)
        )
