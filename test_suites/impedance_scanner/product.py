"""An impedance scanner node, and the others on its bus."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt, model_validator

from cellrig.drivers.links.can import SilentNodes
from cellrig.drivers.units.base import Unit
from cellrig.errors import UnitError, UnitRefused
from cellrig.files import Section
from cellrig.quantity import Amps, Hertz, Ratio, Seconds, Volts

_OVERHEAD = 0.3  # seconds that a sweep may spend on matching the block and on its relay
_LEAST_BLOCK = 0.005  # ohms
TABLE_FREQUENCY = 789.0  # of the paper's Table I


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
    baseline_sweeps: PositiveInt | None = None
    alarm_change: Ratio = Field(0.2, gt=0, lt=1)  # from the baseline, either way
    # At 0 these two follow from the others.
    min_amplitude: Volts = 0.0  # 60 % of the most that its limits allow on 5 mΩ
    max_delay: Seconds = 0.0  # from a command to the first tone: 0.5 s over its averaging time

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not 0 < self.lowest_frequency < self.highest_frequency:
            raise ValueError("lowest_frequency must lie between 0 and highest_frequency")
        if not self.min_voltage < self.max_voltage:
            raise ValueError("min_voltage must lie below max_voltage")
        most = min(self.max_amplitude, self.max_current * _LEAST_BLOCK)
        usual = {"min_amplitude": round(0.6 * most, 9), "max_delay": self.averaging_time + 0.5}
        vars(self).update({name: each for name, each in usual.items() if not getattr(self, name)})
        return self

    @property
    def frequencies(self) -> np.ndarray:
        return np.geomspace(self.highest_frequency, self.lowest_frequency, self.points)

    def cycles(self, frequency: float) -> int:
        bands = (10, self.cycles_high), (1, self.cycles_middle), (0, self.cycles_low)
        return next(cycles for edge, cycles in bands if 1.001 * frequency >= edge)


@dataclass(frozen=True)
class Scan:
    """What a node reports of its last sweep, in the order measured."""

    frequency: np.ndarray
    impedance: np.ndarray  # complex
    voltage: float
    temperature: float  # NaN if it has no sensor

    def nearest(self, frequency: float) -> complex:
        """The impedance at the point nearest to a frequency."""
        return complex(self.impedance[np.abs(np.log(self.frequency / frequency)).argmin()])


class ImpedanceScanner(Unit):
    """A sweep runs from the highest frequency down to `lowest`. `node` defaults to this one."""

    ratings_type = Ratings
    signals = ("sweep", "busy", "points", "voltage", "frequencies", "spectrum")

    @classmethod
    def features_of(cls, ratings: Ratings, signals: Collection[str]) -> Collection[str]:
        mapped = set(signals)
        has = {
            "identity": {"serial", "firmware"} <= mapped,
            "schedule": {"repeat", "stop"} <= mapped,
            "baseline": {"learn", "baseline"} <= mapped and ratings.baseline_sweeps,
            "addressing": ratings.nodes > 1,
            "table_one": np.abs(ratings.frequencies / TABLE_FREQUENCY - 1).min() < 0.01,
        }
        has["change_alarm"] = has["baseline"] and "impedance_alarm" in mapped
        return [name for name in has if has[name]]

    @property
    def node(self) -> int:
        """The number of the node under test, which its link's table gives."""
        return next((getattr(link.spec, "node", 0) for link in self.links.values()), 0)

    def plan(self, lowest: float) -> np.ndarray:
        """The frequencies that a sweep is rated to visit."""
        every = self.ratings.frequencies
        return every[every * 1.001 >= lowest]

    def down_to(self, points: int) -> float:
        """The `lowest` of a sweep with so many points, midway between two of them."""
        every = self.ratings.frequencies
        if points >= len(every):
            return float(self.ratings.lowest_frequency)
        return float(f"{np.sqrt(every[points - 1] * every[points]):.4g}")

    @property
    def short(self) -> float:
        """The `lowest` of a quick sweep, over the top decade."""
        return self.down_to(len(self.plan(self.ratings.highest_frequency / 10)))

    def duration(self, lowest: float) -> float:
        """The longest that a sweep should take."""
        rated, plan = self.ratings, self.plan(lowest)
        cycles = np.array([rated.cycles(each) for each in plan]) + rated.rest_cycles
        return rated.averaging_time + _OVERHEAD + float((cycles / plan).sum())

    def start(self, lowest: float, node: int | Sequence[int] | None = None) -> None:
        """Start one node by its number, or a list of them with one command."""
        self.command("sweep", lowest=lowest, node=self.node if node is None else node)

    def wait(self, seconds: float, nodes: Sequence[int] = ()) -> None:
        """Wait for a job that should take about `seconds`."""
        self.clock.sleep(seconds)
        for _ in range(20):
            busy = (
                self.read_as(dict, "busy", node=nodes) if nodes else {self.node: self.read("busy")}
            )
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
        if not (count := round(self.read_as(float, "points", node=node))):
            voltage = self.read("voltage", node=node)
            raise UnitRefused(f"Node {node} measured no spectrum, on a block of {voltage:.2f} V.")
        return _scan(*self._parts(node, count))

    def results(self, nodes: Sequence[int]) -> dict[int, Scan]:
        """What the nodes report when all are asked at once, as far as all have measured."""
        parts = self._parts(nodes, round(min(self.read_as(dict, "points", node=nodes).values())))
        return {node: _scan(*(part[node] for part in parts)) for node in nodes}

    def _parts(self, node: int | Sequence[int], count: int) -> list[Any]:
        lists = [self.read(name, node=node, count=count) for name in ("frequencies", "spectrum")]
        voltage = self.read("voltage", node=node)
        if self.has("temperature"):
            return [*lists, voltage, self.read("temperature", node=node)]
        return [
            *lists,
            voltage,
            dict.fromkeys(node, np.nan) if isinstance(node, Sequence) else np.nan,
        ]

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
        frequency, resistance = np.asarray(self.read("baseline"))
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
