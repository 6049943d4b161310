"""A monitor that scans the cells of a string. Cells are numbered from 1."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from cellrig.drivers.links.base import Signal
from cellrig.drivers.units.base import Unit
from cellrig.errors import RigError, UnitError, UnitRefused
from cellrig.files import Section
from cellrig.quantity import Celsius, Hertz, Kelvin, Ratio, Seconds, Volts, show
from cellrig.uncertainty import Reading, within

READINGS = ("voltages", "temperatures", "resistances", "warnings", "faults")
SETTINGS = ("baselines", "warning_levels", "fault_levels")


class Ratings(Section):
    cells: int = Field(ge=2)
    min_voltage: Volts
    max_voltage: Volts
    # The longest that it may take from the command to the result.
    scan_time: Seconds = Field(gt=0)
    cell_time: Seconds | None = Field(None, gt=0)
    # A rating that is left out takes its tests with it.
    min_temperature: Celsius | None = None
    max_temperature: Celsius | None = None
    temperature_resolution: Kelvin = 0.1
    frequency: Hertz | None = Field(None, gt=0)
    injection_time: Seconds = Field(0.1, gt=0)  # the least for which a cell's current flows
    warning_level: Ratio | None = None
    fault_level: Ratio | None = None
    voltage_interval: Seconds | None = Field(None, gt=0)
    resistance_interval: Seconds | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _are_in_order(self) -> Self:
        if not self.min_voltage < self.max_voltage:
            raise ValueError("min_voltage must lie below max_voltage")
        levels = self.warning_level, self.fault_level
        if any(levels) and not 1 < (levels[0] or 0) < (levels[1] or 0):
            raise ValueError("give a warning_level above 100 %, and a fault_level above that")
        return self


class Scan(NamedTuple):
    voltages: np.ndarray
    temperatures: np.ndarray  # empty if it has no sensors
    resistances: np.ndarray


class StringMonitor(Unit):
    ratings_type = Ratings
    signals = ("scan", "busy", "voltages", "resistances")

    @classmethod
    def features_of(cls, ratings: Ratings, signals: Collection[str]) -> Collection[str]:
        alarms = ratings.warning_level and {"baselines", "warnings", "faults"} <= set(signals)
        sets_interval = "voltage_interval" in signals or not ratings.voltage_interval
        has = {
            "alarms": alarms,
            "cell_thresholds": alarms and set(SETTINGS) <= set(signals),
            "temperatures": "temperatures" in signals and ratings.max_temperature is not None,
            "injection": ratings.frequency,
            "voltage_schedule": ratings.voltage_interval,
            "interval_setting": ratings.voltage_interval and "voltage_interval" in signals,
            "resistance_schedule": ratings.resistance_interval,
            "long_run": alarms and ratings.resistance_interval and sets_interval,
        }
        return [name for name in has if has[name]]

    @property
    def cell_time(self) -> float:
        rated = self.ratings
        return float((self.has("scan_cell") and rated.cell_time) or rated.scan_time)

    def scan(self) -> Scan:
        """Measure every cell now."""
        self.command("scan")
        self.finish()
        return Scan(*(self.column(x) if self.has(x) else np.zeros(0) for x in Scan._fields))

    def measure(self, cell: int) -> float:
        """Measure one cell's resistance now."""
        self.scan_cell(cell)
        return self.latest("resistances", cell)

    def can_measure(self, cell: int) -> bool:
        """Whether a measurement of the cell gives a number."""
        self.scan_cell(cell)
        try:
            self.latest("resistances", cell)
        except UnitRefused:
            return False
        return True

    def scan_cell(self, cell: int) -> None:
        """Have one cell measured. A monitor with no such command scans them all."""
        self.write(*(("scan_cell", cell) if self.has("scan_cell") else ("scan", None)))
        self.finish(self.cell_time)

    def finish(self, seconds: float | None = None) -> None:
        """Wait for a job that may take so long, and by default for a scan."""
        patience = seconds or self.ratings.scan_time
        # A scheduled scan may be ahead of this one.
        deadline, pause = self.clock.now() + patience + self.ratings.scan_time, patience / 24
        while self.read("busy"):
            if self.clock.now() > deadline:
                raise UnitError("The monitor is still busy long after it should have finished.")
            self.clock.sleep(pause)
            pause = min(1.3 * pause, patience / 8)

    def column(self, signal: str, via: str | None = None) -> np.ndarray:
        """What the monitor holds for every cell."""
        values = np.array(self.read(signal, via), ndmin=1)
        if len(values) != self.ratings.cells:
            raise RigError(
                f"The unit file gives '{signal}' {len(values)} values for {self.ratings.cells} "
                "cells. Correct its count."
            )
        if len(absent := np.flatnonzero(np.isnan(values)) + 1):
            more = f" and {len(absent) - 1} more" if len(absent) > 1 else ""
            raise UnitRefused(f"The monitor's {signal} lack cell {absent[0]}{more}.")
        return values

    def latest(self, signal: str, cell: int) -> float:
        """What the monitor holds for one cell."""
        value: Any = self.read(signal, index=cell - 1)
        return value[cell - 1] if np.ndim(value) else value  # some links only read the whole

    def alarms(self) -> np.ndarray:
        """For each cell "none", "warning" or "fault"."""
        return worst_alarm(self.column("warnings"), self.column("faults"))

    def alarm(self, cell: int) -> str:
        return str(worst_alarm(self.latest("warnings", cell), self.latest("faults", cell)))

    def settings(self) -> dict[str, Signal]:
        return {signal: self.read(signal) for signal in SETTINGS if self.has(signal)}

    def configure(self, **settings: Any) -> None:
        for signal, values in settings.items():
            self.write(signal, values)

    @contextmanager
    def settings_kept(self) -> Iterator[None]:
        """Put the settings back afterwards, so that no unit is shipped with a test's."""
        found = self.settings()
        if self.has("voltage_interval"):
            found["voltage_interval"] = self.read("voltage_interval")
        try:
            yield
        finally:
            self.configure(**found)

    def ports(self, signal: str) -> list[str]:
        """The links that carry a signal."""
        return [name for name, link in self.links.items() if signal in link.spec.signals]

    def differences(self, signal: str, port: str) -> int:
        """How many cells differ between a port and the first, while the monitor holds still."""
        points = (self.links[x].spec.signals[signal] for x in (self.ports(signal)[0], port))
        step = max(abs(getattr(each, "scale", None) or 0) for each in points)  # of the coarser
        for _ in range(3):
            first, other = self.column(signal), self.column(signal, port)
            same = np.isclose(other, first, rtol=1e-9, atol=0.501 * step)
            if same.all() or np.array_equal(first, self.column(signal)):
                break  # else an update came between the reads
        return int(np.sum(~same))

    def trip_baseline(self, cell: int, alarm: str, low: float, high: float) -> Reading:
        """The baseline, between these two, below which the cell raises an alarm."""
        for _ in range(11):
            self.write("baselines", trial := (low + high) / 2, index=cell - 1)
            self.measure(cell)
            low, high = (trial, high) if self.latest(f"{alarm}s", cell) else (low, trial)
        return within((low + high) / 2, (high - low) / 2, "search resolution")

    def update_intervals(
        self, signal: str, cell: int, change: Callable[[], None], period: float, count: int
    ) -> Iterator[Reading]:
        """The times between the updates that the monitor makes by itself.

        `change` alters the cell by several per cent. An update is when the reading follows, so a
        scan that only claims to have happened does not count.
        """
        self.measure(cell)
        step, last = period / 100, None
        for _ in range(count + 1):
            before, start = self.latest(signal, cell), self.clock.now()
            change()
            if last is not None:
                self.clock.sleep(start + 0.85 * period - self.clock.now())
            unchanged = start
            while abs(self.latest(signal, cell) - before) < 0.02 * abs(before):
                if (unchanged := self.clock.now()) > start + 2.5 * period:
                    waited = show(unchanged - start, "s", 2)
                    raise UnitError(f"The monitor did not update its {signal} in {waited}.")
                self.clock.sleep(step)
            now = self.clock.now()
            moment = within((unchanged + now) / 2, (now - unchanged) / 2, "polling resolution")
            if last is not None:
                yield moment - last
            last = moment


def worst_alarm(warnings: Any, faults: Any) -> np.ndarray:
    return np.where(faults, "fault", np.where(warnings, "warning", "none"))
