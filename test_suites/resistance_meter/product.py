"""A meter that injects a tone into a cell and reports the cell's resistance."""

from collections.abc import Collection
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from cellrig.drivers.units.base import Unit
from cellrig.errors import UnitRefused
from cellrig.files import Section
from cellrig.quantity import Amps, Hertz, Ratio, Seconds

NO_READING = 1e8  # ohms. Bought meters send 1E+9 or so for an open lead or an overload
SAVE_TIME = 2.0  # seconds that it may take to store a setting
WILD_TRIMS = (0.0, -1.0, 0.5, 3.0, 70.0)  # which it may refuse
TONE = ("injection_frequency", "injection_current")
# The ratings that give a meter each feature.
FEATURES = {
    "identity": ("model",),
    "reactive_cell": ("reactive_cell",),
    "injection": (*TONE, "injection_time"),
    "ripple": (*TONE, "mains", "harmonics"),
    "nulls": (*TONE, "mains", "harmonics", "window"),
}
Positive = Field(gt=0)


class Allowed(Section):
    """Limits that follow from the ratings. As they stand here, they are the paper's meter's."""

    error: Ratio = 0.015
    as_left: Ratio = 0.011
    reactive: Ratio = 0.025
    spread: Ratio = 0.03
    duration: Seconds = 0.003
    # On the stock bench's three smallest standards, 10 µΩ is added for noise.
    cell_0m2: Ratio = 0.065
    paper_cell: Ratio = 0.032
    cell_1m: Ratio = 0.025


class MeterRatings(Section):
    """None is required. Those that are given decide which tests the meter gets."""

    model: str | None = None
    accuracy: Annotated[Ratio, Field(gt=0, lt=0.2)] | None = None
    settling_time: Annotated[Seconds, Field(ge=0)] = 0.0  # after the cell has changed
    injection_frequency: Annotated[Hertz, Positive] | None = None
    injection_current: Annotated[Amps, Positive] | None = None  # peak
    injection_time: Annotated[Seconds, Positive] | None = None  # settling and window together
    window: Annotated[Seconds, Positive] | None = None
    mains: list[Annotated[Hertz, Positive]] = []  # the first is the usual one
    harmonics: dict[int, Ratio] = {}  # a charger's ripple, as shares of the injection, by order
    # Standards, by their names in the rig file. standards.py chooses those that are not named.
    standards: list[str] = []
    paper_cell: str | None = None  # small enough for noise to show
    reactive_cell: str | None = None
    trim_cell: str | None = None  # large enough for noise not to matter
    verify_cell: str | None = None

    allowed: Allowed = Allowed()

    @model_validator(mode="after")
    def _follow(self) -> Self:
        wanted = [*TONE] if self.injection_time else []
        wanted += FEATURES["ripple"] if self.mains and self.harmonics else ()
        if lacking := self.lacks(wanted):
            raise ValueError(f"to test the injection or the ripple, add {', '.join(lacking)}")
        if self.injection_time and (self.window or 0) > self.injection_time:
            raise ValueError("the window is part of the injection_time, so it cannot be longer")
        follows = {}
        if self.accuracy:
            follows = dict.fromkeys(Allowed.model_fields.keys() - {"duration"}, self.accuracy)
            follows["reactive"] += 0.01
        if self.injection_frequency:  # a slow tone's edges cannot be timed closely
            follows["duration"] = max(Allowed().duration, 0.25 / self.injection_frequency)
        given = self.allowed.model_dump(exclude_unset=True)
        vars(self)["allowed"] = Allowed().model_copy(update=follows | given)
        return self

    def lacks(self, names: Collection[str]) -> list[str]:
        return [name for name in dict.fromkeys(names) if not getattr(self, name)]

    def ripple(self, mains: float) -> dict[float, float]:
        """A charger's ripple current, as {frequency: amperes peak}."""
        amps = self.injection_current or 0.0
        return {n * mains: share * amps for n, share in self.harmonics.items()}

    @property
    def charger_harmonics(self) -> dict[float, float]:
        return self.ripple(self.mains[0])

    @property
    def strongest_ripple(self) -> float:
        return max(self.charger_harmonics.values())


class ResistanceMeter(Unit):
    ratings_type = MeterRatings
    signals = ("resistance",)

    @classmethod
    def features_of(cls, ratings: MeterRatings, signals: Collection[str]) -> Collection[str]:
        found = [feature for feature, names in FEATURES.items() if not ratings.lacks(names)]
        papers = ratings.injection_frequency, ratings.injection_current, ratings.paper_cell
        if papers == (270, 2.28, "paper_cell") and not ratings.accuracy and "ripple" in found:
            found.append("paper_table")
        return found

    def resistance(self) -> float:
        if abs(ohms := self.read_as(float, "resistance")) >= NO_READING:
            raise UnitRefused(f"The unit gave {ohms:g} Ω, which means no reading.")
        return ohms

    def resistances(self, count: int, stagger: float = 0.0) -> np.ndarray:
        """Readings in a row. Each waits `stagger` seconds longer than the one before."""
        readings = []
        for number in range(count):
            if stagger:
                self.clock.sleep(number * stagger)
            readings.append(self.resistance())
        return np.array(readings)

    def readings(self, count: int) -> np.ndarray:
        """Three arrays: resistances, and the voltage and current amplitudes behind each."""
        names = ("resistance", "voltage_amplitude", "current_amplitude")
        return np.array([[self.read(name) for name in names] for _ in range(count)]).T

    def refuses(self) -> bool:
        """Whether asking for a reading gives an error instead."""
        try:
            self.resistance()
        except UnitRefused:
            return True
        return False
