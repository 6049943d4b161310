"""What a lab needs to write a virtual unit: `VirtualUnit`, `Terminal`, `Defect` and `Refusal`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Self

from typing_extensions import TypeVar

from cellrig.errors import suggest
from cellrig.ratings import Ratings
from cellrig.simulator.console import Refusal
from cellrig.simulator.stand import Defect, Stand
from cellrig.simulator.terminals import Terminal
from cellrig.simulator.world import random

__all__ = ["Defect", "Refusal", "Terminal", "VirtualUnit"]

Rated = TypeVar("Rated", default=Ratings)  # a product may name its own model of [ratings]


@dataclass
class Seat:
    """What outlasts a power cycle."""

    stand: Stand
    terminals: dict[str, Terminal] = field(default_factory=dict)
    memory: dict[str, Any] = field(default_factory=dict)
    delay: float = 0.0  # of the reply that is being made

    def __post_init__(self) -> None:
        self.noise = self.stand.world.noise("unit", self.stand.build.serial)


class VirtualUnit(Generic[Rated]):
    """A product's behaviour, as the bench sees it. Each power-up makes a new instance.

    A signal of the unit file's links is the attribute, property or method of the same name.
    """

    terminals: Sequence[str] = ()  # each becomes an attribute; this may be a property
    defects: ClassVar[Sequence[Defect]] = ()
    releases: ClassVar[Sequence[str]] = ("1.0",)  # of its firmware, the latest last
    awake = True  # while this is false, its links are silent
    wakes_on_change = False  # whether `run` resumes early when the bench changes anything
    _seat: Seat

    @classmethod
    def seated(cls, seat: Seat) -> Self:
        """An instance whose `__init__` has yet to run."""
        unit = cls.__new__(cls)
        unit._seat = seat
        vars(unit).update(seat.terminals)
        return unit

    def run(self) -> Iterator[float]:
        """Runs from power-up. It yields the seconds that it waits."""
        yield from ()

    def __getattr__(self, name: str) -> Terminal:
        # Terminals are attributes that no type checker can know of.
        if isinstance(found := getattr(type(self), name, None), property):
            return found.__get__(self)  # its own AttributeError is the one to tell
        known = [each for each in dir(self) if not each.startswith("_")]
        raise AttributeError(f"{type(self).__name__} has no '{name}'. {suggest(name, known)}")

    def terminal(self, name: str) -> Terminal:
        """A terminal whose name is computed, such as one cell's."""
        if name not in self._seat.terminals:
            raise LookupError(f"no terminal '{name}'. {suggest(name, self._seat.terminals)}")
        return self._seat.terminals[name]

    @property
    def ratings(self) -> Rated:
        """The [ratings] of the unit file, in SI base units."""
        return self._seat.stand.build.ratings

    @property
    def options(self) -> Mapping[str, Any]:
        """The [virtual] table of the unit file."""
        return self._seat.stand.build.options

    @property
    def memory(self) -> dict[str, Any]:
        """What it keeps through a power cycle."""
        return self._seat.memory

    @property
    def serial(self) -> str:
        """Its serial number, which the rig may write."""
        return self.memory.get("serial", self._seat.stand.build.serial)

    @serial.setter
    def serial(self, serial: str) -> None:
        self.memory["serial"] = serial

    @property
    def firmware(self) -> str:
        """The release that it runs."""
        return self._seat.stand.build.release or self.releases[-1]

    @property
    def now(self) -> float:
        """Simulated seconds."""
        return self._seat.stand.world.time

    @property
    def ambient(self) -> float:
        """The air around it, in °C, which a chamber sets."""
        return self._seat.stand.equipment.chamber.temperature

    @property
    def mains(self) -> float:
        """The AC source's voltage, rms from line to neutral."""
        mains = self._seat.stand.equipment.mains
        return mains.voltage if mains.on else 0.0

    def defect(self, name: str) -> float:
        """A defect's size if it is planted, 1 if it has no size, and otherwise 0."""
        if name not in (known := [each.name for each in self.defects]):
            raise LookupError(f"no defect '{name}'. {suggest(name, known)}")
        return self._seat.stand.build.defects.get(name, 0.0)

    def part(self, name: str, tolerance: float) -> float:
        """A factor within 1 ± `tolerance`, which is the same for one name and serial number."""
        if (key := f"part {name}") not in self.memory:
            draw = random("parts", self._seat.stand.build.serial, name).uniform(-1, 1)
            self.memory[key] = float(draw)
        return 1 + tolerance * self.memory[key]

    def noise(self, rms: float) -> float:
        """A fresh sample of noise, drawn from the run's seed."""
        return rms * float(self._seat.noise.standard_normal())

    def take(self, seconds: float) -> None:
        """Delay the reply to the signal that is being read or written."""
        self._seat.delay += seconds
