"""A battery management board that raises an alarm when one bank's resistance jumps."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from cellrig.analysis.imbalance import Parameters
from cellrig.drivers.units.base import Unit
from cellrig.errors import UnitError
from cellrig.uncertainty import Reading, mean, spread, within

from .ratings import PARAMETERS, Stated


class Ratings(Stated):
    @property
    def parameters(self) -> Parameters:
        return Parameters(**{name: getattr(self, name) for name in PARAMETERS})


class Sensed(NamedTuple):
    mean: Reading
    spread: Reading


def _sensed(readings: np.ndarray, resolution: float) -> Sensed:
    found = mean(readings), spread(readings)
    return Sensed(*(within(each, resolution / 2, "resolution") for each in found))


def _writable(ratings: Ratings, signals: Mapping[str, Any]) -> list[str]:
    mapped = (name for name in PARAMETERS if name in signals and not ratings.read_only)
    return [name for name in mapped if getattr(signals[name], "write", True)]


class ImbalanceDetector(Unit):
    ratings_type = Ratings

    @classmethod
    def features_of(cls, ratings: Ratings, signals: Mapping[str, Any]) -> Collection[str]:
        has = {
            **{f"reports_{name}": name in signals for name in ("banks", "current", "temperature")},
            "alarm": ratings.detects,
            "alarm_output": ratings.detects and ratings.alarm_output,
            "parameters": ratings.detects and any(name in signals for name in PARAMETERS),
            "writable_parameters": ratings.detects and _writable(ratings, signals),
            "writable_interval": ratings.detects and "interval" in _writable(ratings, signals),
            "paper": ratings.is_the_papers,
        }
        return [name for name, found in has.items() if found]

    @classmethod
    def is_the_papers(cls, ratings: Ratings) -> bool:
        return ratings.is_the_papers

    def _readings(self, signal: str, count: int) -> np.ndarray:
        """A row of readings for each item of a signal."""
        # A unit may answer with its last sample, so each reading waits for a new one.
        found = []
        self.clock.sleep(max(self.ratings.settling_time - self.ratings.interval, 0.0))
        for _ in range(count):
            self.clock.sleep(self.ratings.interval)
            found.append(np.asarray(self.read(signal)))
        if len({np.size(each) for each in found}) > 1 or not np.size(found):
            raise UnitError(f"The unit's answers for '{signal}' are empty, or differ in length.")
        return np.array(found).reshape(count, -1).T

    def bank_voltages(self, banks: int, count: int = 6) -> list[Sensed]:
        readings = self._readings("banks", count)
        if len(readings) != banks:
            raise UnitError(f"The unit gives {len(readings)} bank voltages, not {banks}.")
        return [_sensed(row, self.ratings.voltage_resolution) for row in readings]

    def current(self, count: int = 4) -> Reading:
        """Positive in discharge."""
        found = _sensed(self._readings("current", count)[0], self.ratings.current_resolution).mean
        return -found if self.ratings.charge_is_positive else found

    def temperatures(self, count: int = 3) -> list[Reading]:
        """Of each of its sensors."""
        resolution = self.ratings.temperature_resolution
        return [_sensed(row, resolution).mean for row in self._readings("temperature", count)]

    def temperature(self, count: int = 3) -> Reading:
        return self.temperatures(count)[0]

    def alarm(self) -> int:
        """0 for no alarm. A unit that names the bank gives its number."""
        return int(self.read_as(float, "alarm"))

    def clear_alarm(self) -> None:
        self.command("clear")

    @property
    def writable(self) -> list[str]:
        """The parameters that its unit file says how to write."""
        signals = {k: x for link in self.links.values() for k, x in link.spec.signals.items()}
        return _writable(self.ratings, signals)

    @property
    def text_links(self) -> list[str]:
        return [name for name, link in self.links.items() if link.spec.protocol == "text"]

    def parameters(self) -> Parameters:
        """As it reports them. One that it does not report is as rated."""
        read = {name: float(f"{self.read(name):.9g}") for name in PARAMETERS if self.has(name)}
        return replace(self.ratings.parameters, **read)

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
