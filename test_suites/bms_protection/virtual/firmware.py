"""The BMS's firmware. It sees only what the board's converters give it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

OPEN_WIRE = 0.3  # volts: no cell that is connected reads less
BELIEVABLE = (-55.0, 140.0)  # °C
RESTING = 0.05  # of the smaller continuous current, below which the pack is at rest
CHARGE, DISCHARGE = "charge", "discharge"


class Latch:
    """Sets when one condition has lasted for a delay, and clears when another has."""

    def __init__(self, blocks: Sequence[str], delay: float, release_delay: float) -> None:
        self.blocks, self.delays = blocks, (delay, release_delay)
        self.tripped = False
        self.due = math.inf  # when it will change, if the condition lasts

    def update(self, now: float, trip: bool, release: bool) -> None:
        if release if self.tripped else trip:
            self.due = min(self.due, now + self.delays[self.tripped])
        else:
            self.due = math.inf
        if now >= self.due:
            self.tripped, self.due = not self.tripped, math.inf


class Firmware:
    def __init__(self, ratings: Any, defect: Callable[[str], float], now: float) -> None:
        self.ratings, self.defect = ratings, defect
        self.cells: list[float] = [0.0] * ratings.cells
        self.temperatures: list[float] = []
        self.amps = 0.0  # positive in discharge
        self.bleeding = [False] * ratings.cells
        counter = ratings.coulomb_counting
        self.capacity = counter.capacity if counter else 0.0
        self.charge = self.capacity / 2  # it cannot know, until it has seen one end
        self._booted = self._counted = now
        self._latches = {name: self._latch(name, x) for name, x in ratings.protections.items()}
        for name in ("open_wire", "thermistor_fault"):
            if fault := getattr(ratings, name):
                self._latches[name] = Latch(fault.blocks, fault.delay, fault.delay)
        self._spent: dict[str, float] = {}

    def _latch(self, name: str, rated: Any) -> Latch:
        blocks = [CHARGE if name.startswith((CHARGE, "over")) else DISCHARGE]
        if not self.ratings.separate_switches and "temperature" not in name:
            blocks = [CHARGE, DISCHARGE]
        if self.defect("opens_both") and name == "overvoltage":
            blocks = [CHARGE, DISCHARGE]
        release = math.inf if rated.release_delay is None else rated.release_delay
        if self.defect("overcurrent_latches") and "current" in name:
            release = math.inf
        if self.defect("hasty"):
            return Latch(blocks, rated.delay * (1 - self.defect("hasty")), release)
        return Latch(blocks, rated.delay, release)

    @property
    def due(self) -> float:
        """When the next timer runs out."""
        return min(latch.due for latch in self._latches.values())

    def allows(self, direction: str) -> bool:
        return not any(x.tripped and direction in x.blocks for x in self._latches.values())

    def count(self, now: float) -> None:
        gained = -self.amps * (now - self._counted) / 3600
        if self.defect("charge_undercounted") and gained > 0:
            gained *= 1 - self.defect("charge_undercounted")
        self.charge, self._counted = min(max(self.charge + gained, 0.0), self.capacity), now

    def on_current(self, now: float, amps: float) -> None:
        """The current has a comparator, so this runs as soon as it changes."""
        self.count(now)
        self.amps = amps
        for name, flowing in (("charge_overcurrent", -amps), ("discharge_overcurrent", amps)):
            if rated := getattr(self.ratings, name):
                level = rated.trip
                if self.defect("overcurrent_high"):
                    level *= 1 + self.defect("overcurrent_high")
                self._update(name, now, flowing > level, True)

    def on_sample(self, now: float, cells: list[float], temperatures: list[float]) -> None:
        self.cells, self.temperatures = cells, temperatures
        if self.defect("first_cell_skipped"):
            cells = cells[1:]
        if self.defect("first_sensor_skipped"):
            temperatures = temperatures[1:] or [25.0]
        self._watch("overvoltage", now, max(cells), 1)
        self._watch("undervoltage", now, min(cells), -1)
        if temperatures:
            hottest, coldest = max(temperatures), min(temperatures)
            for direction in (CHARGE, DISCHARGE):
                self._watch(f"{direction}_overtemperature", now, hottest, 1)
                self._watch(f"{direction}_undertemperature", now, coldest, -1)
            broken = coldest < BELIEVABLE[0] or hottest > BELIEVABLE[1]
            if self.defect("no_thermistor_check"):
                broken = False
            self._update("thermistor_fault", now, broken, not broken)
        loose = min(self.cells) < OPEN_WIRE
        if self.defect("no_open_wire_check"):
            loose = False
        self._update("open_wire", now, loose, not loose)
        self.bleeding = (
            self._balance() if self.ratings.balancing and not loose else [False] * len(self.cells)
        )

    def _watch(self, name: str, now: float, value: float, sign: int) -> None:
        if not (rated := getattr(self.ratings, name)):
            return
        if self.defect("charges_when_cold") and name == "charge_undertemperature":
            return
        if self.defect("overvoltage_high") and name == "overvoltage":
            value -= self.defect("overvoltage_high")
        if self.defect("undervoltage_low") and name == "undervoltage":
            value += self.defect("undervoltage_low")
        release = rated.release
        if self.defect("no_hysteresis"):
            release = rated.trip
        self._update(name, now, sign * value > sign * rated.trip, sign * value < sign * release)

    def _update(self, name: str, now: float, trip: bool, release: bool) -> None:
        if not (latch := self._latches.get(name)):
            return
        if self.defect("tick_wraps") and now - self._booted > 2**32 / 1e6:
            trip = False
        if self.defect("timer_not_reset") and not latch.tripped:
            if not trip and latch.due < math.inf:
                self._spent[name] = latch.due - now
            elif trip and name in self._spent:
                latch.due = now + self._spent.pop(name)
        was = latch.tripped
        latch.update(now, trip, release)
        if self.defect("one_fault_flag") and was and not latch.tripped:
            for other in self._latches.values():
                if other.tripped:
                    other.blocks = ()

    def _balance(self) -> list[bool]:
        ratings, rated = self.ratings, self.ratings.balancing
        resting = RESTING * min(ratings.charge_current, ratings.discharge_current)
        state = DISCHARGE if self.amps > resting else CHARGE if self.amps < -resting else "rest"
        if self.defect("balances_always"):
            state = rated.during[0]
        above = rated.start
        if self.defect("balances_early"):
            above -= self.defect("balances_early")
        if rated.difference and not self.defect("no_difference_check"):
            above = max(above, min(self.cells) + rated.difference)
        return [state in rated.during and volts > above for volts in self.cells]
