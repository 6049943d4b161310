"""A meter that injects a tone into a cell and reports the cell's resistance."""

from typing import Any

import numpy as np

from cellrig.drivers.units.base import Unit
from cellrig.errors import UnitRefused
from cellrig.files import Section
from cellrig.quantity import Amps, Hertz, Ratio, Seconds


class MeterRatings(Section):
    model: str
    injection_frequency: Hertz
    injection_current: Amps  # peak
    injection_time: Seconds  # settling and window together
    window: Seconds
    mains: list[Hertz]  # the first is the usual one
    harmonics: dict[int, Ratio]  # a charger's ripple, as shares of the injection, by order
    # Standards, by their names in the rig file.
    standards: list[str]
    paper_cell: str
    reactive_cell: str
    trim_cell: str  # large enough for noise not to matter
    verify_cell: str

    def ripple(self, mains: float) -> dict[float, float]:
        """A charger's ripple current, as {frequency: amperes peak}."""
        return {n * mains: share * self.injection_current for n, share in self.harmonics.items()}

    @property
    def charger_harmonics(self) -> dict[float, float]:
        return self.ripple(self.mains[0])

    @property
    def strongest_ripple(self) -> float:
        return max(self.charger_harmonics.values())


class ResistanceMeter(Unit):
    ratings_type = MeterRatings
    signals = ("model", "firmware", "resistance")

    def resistance(self) -> float:
        return self.read("resistance")

    def resistances(self, count: int, stagger: float = 0.0) -> np.ndarray:
        """Readings in a row. Each waits `stagger` seconds longer than the one before."""
        readings = []
        for number in range(count):
            if stagger:
                self.clock.sleep(number * stagger)
            readings.append(self.resistance())
        return np.array(readings)

    def readings(self, count: int) -> Any:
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
