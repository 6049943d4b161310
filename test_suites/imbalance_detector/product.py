"""A battery management board that raises an alarm when one bank's resistance jumps."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from cellrig.analysis.imbalance import Parameters
from cellrig.drivers.units.base import Unit
from cellrig.errors import UnitError
from cellrig.files import Section
from cellrig.quantity import Amps, Kelvin, Ohms, Seconds, Volts
from cellrig.uncertainty import Reading, mean, spread, within

PARAMETERS = tuple(field.name for field in fields(Parameters))
Positive = Field(gt=0)


class Ratings(Section):
    one_c: Annotated[Amps, Positive]
    lowest_voltage: Volts  # of a bank, as far as its sensing is tested
    highest_voltage: Volts
    test_voltage: Volts
    voltage_resolution: Annotated[Volts, Positive]
    current_resolution: Annotated[Amps, Positive]
    temperature_resolution: Annotated[Kelvin, Positive]
    doubled_resistance: Ohms  # what a bank at the end of its life adds, which must not trip
    fault_resistance: Ohms  # what must trip
    # The algorithm's parameters, as the unit leaves the factory.
    min_current: Annotated[Amps, Positive]
    interval: Annotated[Seconds, Positive]
    min_voltage: Volts
    factor: Annotated[float, Field(gt=1)]
    threshold: Annotated[Ohms, Positive]

    @property
    def parameters(self) -> Parameters:
        return Parameters(**{name: getattr(self, name) for name in PARAMETERS})


class Sensed(NamedTuple):
    mean: Reading
    spread: Reading


def _sensed(readings: np.ndarray, resolution: float) -> Sensed:
    found = mean(readings), spread(readings)
    return Sensed(*(within(each, resolution / 2, "resolution") for each in found))


class ImbalanceDetector(Unit):
    ratings_type = Ratings
    signals = ("banks", "current", "temperature", "alarm", "clear", *PARAMETERS)

    def _readings(self, signal: str, count: int) -> np.ndarray:
        # A unit may answer with its last sample, so each reading waits for a new one.
        found = []
        for _ in range(count):
            self.clock.sleep(self.ratings.interval)
            found.append(self.read(signal))
        if len({np.size(each) for each in found}) > 1:
            raise UnitError(f"The unit's answers for '{signal}' differ in length.")
        return np.array(found)

    def bank_voltages(self, banks: int, count: int = 6) -> list[Sensed]:
        readings = self._readings("banks", count).reshape(count, -1).T
        if len(readings) != banks:
            raise UnitError(f"The unit gives {len(readings)} bank voltages, not {banks}.")
        return [_sensed(row, self.ratings.voltage_resolution) for row in readings]

    def current(self, count: int = 4) -> Reading:
        """Positive in discharge."""
        return _sensed(self._readings("current", count), self.ratings.current_resolution).mean

    def temperature(self, count: int = 3) -> Reading:
        readings = self._readings("temperature", count)
        return _sensed(readings, self.ratings.temperature_resolution).mean

    def alarm(self) -> int:
        """0 for no alarm. A unit that names the bank gives its number."""
        return int(self.read("alarm"))

    def clear_alarm(self) -> None:
        self.command("clear")

    def parameters(self) -> Parameters:
        return Parameters(**{name: float(f"{self.read(name):.9g}") for name in PARAMETERS})

    @contextmanager
    def configured(self, **changes: float) -> Iterator[Parameters]:
        """Change parameters for a block. The unit must not be shipped with them."""
        before = asdict(self.parameters())
        try:
            for name, value in changes.items():
                self.write(name, value)
            yield Parameters(**before | {name: float(f"{v:.9g}") for name, v in changes.items()})
        finally:
            for name in changes:
                self.write(name, before[name])
