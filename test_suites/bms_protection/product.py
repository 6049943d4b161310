"""A battery management system, as far as its link shows it. It need not have one."""

from collections.abc import Collection

import numpy as np

from cellrig.drivers.units.base import Unit
from cellrig.errors import UnitError
from cellrig.uncertainty import Reading, mean, nominal

from .ratings import Ratings

READINGS = 3


class Bms(Unit):
    ratings_type = Ratings

    @classmethod
    def features_of(cls, ratings: Ratings, signals: Collection[str]) -> list[str]:
        """Each optional table of the ratings is a feature, and so is having a link."""
        optional = (name for name, field in Ratings.model_fields.items() if field.default is None)
        found = ["overvoltage", "undervoltage", *(x for x in optional if getattr(ratings, x))]
        if ratings.balancing and ratings.balancing.difference:
            found.append("balancing_difference")
        return found + ["link"] * bool(signals)

    def _settled(self, signal: str, interval: float, count: int = 1) -> list[Reading]:
        """The means of fresh readings. A unit answers with its last sample, so each one waits."""
        self.clock.sleep(2 * interval)
        rows = []
        for _ in range(READINGS):
            self.clock.sleep(interval)
            rows.append(row := np.atleast_1d(np.array(self.read(signal), float)))
            if len(row) < count:
                raise UnitError(f"The unit gives {len(row)} values for '{signal}', not {count}.")
        return [mean([row[item] for row in rows]) for item in range(count)]

    def cell_voltages(self) -> list[Reading]:
        return self._settled("cells", self.ratings.interval, self.ratings.cells)

    def pack_voltage(self) -> Reading:
        return self._settled("voltage", self.ratings.interval)[0]

    def current(self) -> Reading:
        """Positive in discharge."""
        amps = self._settled("current", self.ratings.interval)[0]
        return -amps if self.ratings.charge_is_positive else amps

    def temperatures(self) -> list[Reading]:
        thermistors = self.ratings.thermistors
        return self._settled("temperatures", thermistors.interval, thermistors.count)

    def charge_left(self) -> float:
        """In ampere-hours."""
        if self.has("remaining_capacity"):
            return nominal(self._settled("remaining_capacity", self.ratings.interval)[0])
        soc = nominal(self._settled("soc", self.ratings.interval)[0])
        return soc * self.ratings.coulomb_counting.capacity
