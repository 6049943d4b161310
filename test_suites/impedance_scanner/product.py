"""An impedance scanner node, and the others on its bus."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt, model_validator

from cellrig.drivers.links.can import SilentNodes
from cellrig.drivers.units.base import Unit
from cellrig.errors import UnitError, UnitRefused
from cellrig.files import Section
from cellrig.quantity import Amps, Hertz, Seconds, Volts

_OVERHEAD = 0.3  # seconds that a sweep may spend on matching the block and on its relay


class Ratings(Section):
    nodes: PositiveInt = 1
    highest_frequency: Hertz
    lowest_frequency: Hertz
    points: PositiveInt
    cycles_high: PositiveInt
    cycles_middle: PositiveInt
    cycles_low: PositiveInt
    rest_cycles: NonNegativeFloat = 0.0
    max_amplitude: Volts
    max_current: Amps
    min_voltage: Volts
    max_voltage: Volts
    averaging_time: Seconds
    baseline_sweeps: PositiveInt

    @model_validator(mode="after")
    def _sweeps_down(self) -> Self:
        if not 0 < self.lowest_frequency < self.highest_frequency:
            raise ValueError("lowest_frequency must lie between 0 and highest_frequency")
        return self


@dataclass(frozen=True)
class Scan:
    """What a node reports of its last sweep, in the order measured."""

    frequency: np.ndarray
    impedance: np.ndarray  # complex
    voltage: float
    temperature: float

    def nearest(self, frequency: float) -> complex:
        """The impedance at the point nearest to a frequency."""
        return complex(self.impedance[np.abs(np.log(self.frequency / frequency)).argmin()])


class ImpedanceScanner(Unit):
    """A sweep runs from the highest frequency down to `lowest`. `node` defaults to this one."""

    ratings_type = Ratings
    signals = (
        *("sweep", "learn", "repeat", "stop", "busy", "voltage_alarm", "impedance_alarm"),
        *("points", "voltage", "temperature", "frequencies", "spectrum", "baseline"),
    )

    @property
    def node(self) -> int:
        """The number of the node under test, which its link's table gives."""
        return next((getattr(link.spec, "node", 0) for link in self.links.values()), 0)

    def plan(self, lowest: float) -> np.ndarray:
        """The frequencies that a sweep is rated to visit."""
        rated = self.ratings
        every = np.geomspace(rated.highest_frequency, rated.lowest_frequency, rated.points)
        return every[every * 1.001 >= lowest]

    def duration(self, lowest: float) -> float:
        """The longest that a sweep should take."""
        rated, plan = self.ratings, self.plan(lowest)
        bands = [rated.cycles_high, rated.cycles_middle]
        cycles = np.select([plan >= 10, plan >= 1], bands, rated.cycles_low) + rated.rest_cycles
        return rated.averaging_time + _OVERHEAD + float((cycles / plan).sum())

    def start(self, lowest: float, node: int | Sequence[int] | None = None) -> None:
        """Start one node by its number, or a list of them with one command."""
        self.command("sweep", lowest=lowest, node=self.node if node is None else node)

    def wait(self, seconds: float, nodes: Sequence[int] = ()) -> None:
        """Wait for a job that should take about `seconds`."""
        self.clock.sleep(seconds)
        for _ in range(20):
            busy = self.read("busy", node=nodes) if nodes else {self.node: self.read("busy")}
            if not any(busy.values()):
                return
            self.clock.sleep(seconds / 20)
        node = next(node for node in busy if busy[node])
        raise UnitError(
            f"Node {node} is still busy, after twice the {seconds:.1f} s that it needs."
        )

    def sweep(self, lowest: float) -> None:
        self.start(lowest)
        self.wait(self.duration(lowest))

    def result(self, node: int | None = None) -> Scan:
        node = self.node if node is None else node
        if not (count := round(self.read("points", node=node))):
            voltage = self.read("voltage", node=node)
            raise UnitRefused(f"Node {node} measured no spectrum, on a block of {voltage:.2f} V.")
        return _scan(*self._parts(node, count))

    def results(self, nodes: Sequence[int]) -> dict[int, Scan]:
        """What the nodes report when all are asked at once, as far as all have measured."""
        parts = self._parts(nodes, round(min(self.read("points", node=nodes).values())))
        return {node: _scan(*(part[node] for part in parts)) for node in nodes}

    def _parts(self, node: int | Sequence[int], count: int) -> list[Any]:
        lists = [self.read(name, node=node, count=count) for name in ("frequencies", "spectrum")]
        return lists + [self.read(name, node=node) for name in ("voltage", "temperature")]

    def scan(self, lowest: float) -> Scan:
        self.sweep(lowest)
        return self.result()

    def silent(self, nodes: Sequence[int]) -> list[int]:
        """Which of these nodes do not answer a roll call."""
        try:
            self.read("busy", node=nodes)
        except SilentNodes as silence:
            return silence.nodes
        return []

    def learn(self, lowest: float) -> None:
        """Take a new baseline."""
        self.command("learn", lowest=lowest)
        self.wait(self.ratings.baseline_sweeps * self.duration(lowest))

    def baseline(self) -> tuple[float, float]:
        """Its frequency and resistance."""
        frequency, resistance = self.read("baseline")
        return float(frequency), float(resistance)

    @contextmanager
    def repeating(self, period: float, lowest: float) -> Iterator[None]:
        self.command("repeat", period=period, lowest=lowest)
        try:
            yield
        finally:
            self.command("stop")


def _scan(frequency: np.ndarray, polar: np.ndarray, voltage: float, temperature: float) -> Scan:
    return Scan(frequency, polar[:, 0] * np.exp(1j * np.radians(polar[:, 1])), voltage, temperature)
