"""A monitor that scans the cells of a string. Cells are numbered from 1."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from cellrig.drivers.units.base import Unit
from cellrig.errors import RigError, UnitError, UnitRefused
from cellrig.files import Section
from cellrig.quantity import Celsius, Hertz, Kelvin, Ratio, Seconds, Volts, show
from cellrig.uncertainty import Reading, within

READINGS = ("voltages", "temperatures", "resistances", "warnings", "faults")
SETTINGS = ("baselines", "warning_levels", "fault_levels")


class Ratings(Section):
    cells: int = Field(ge=1)
    min_voltage: Volts
    max_voltage: Volts
    max_temperature: Celsius
    temperature_resolution: Kelvin
    frequency: Hertz
    warning_level: Ratio
    fault_level: Ratio
    voltage_interval: Seconds = Field(gt=0)
    resistance_interval: Seconds = Field(gt=0)
    # The longest that it may take from the command to the result.
    cell_time: Seconds = Field(gt=0)
    scan_time: Seconds = Field(gt=0)


class Scan(NamedTuple):
    voltages: np.ndarray
    temperatures: np.ndarray
    resistances: np.ndarray


class StringMonitor(Unit):
    ratings_type = Ratings
    signals = ("scan", "scan_cell", "busy", *READINGS, *SETTINGS)

    def scan(self) -> Scan:
        """Measure every cell now."""
        self._run("scan", None, self.ratings.scan_time)
        return Scan(*map(self.column, Scan._fields))

    def measure(self, cell: int) -> float:
        """Measure one cell's resistance now."""
        self._run("scan_cell", cell, self.ratings.cell_time)
        return self.latest("resistances", cell)

    def can_measure(self, cell: int) -> bool:
        """Whether a measurement of the cell gives a number."""
        self._run("scan_cell", cell, self.ratings.cell_time)
        try:
            self.latest("resistances", cell)
        except UnitRefused:
            return False
        return True

    def _run(self, command: str, value: int | None, patience: float) -> None:
        self.write(command, value)
        # A scheduled scan may be ahead of this one.
        deadline = self.clock.now() + patience + self.ratings.scan_time
        while self.read("busy"):
            if self.clock.now() > deadline:
                raise UnitError(f"The monitor is still busy long after the command '{command}'.")
            self.clock.sleep(patience / 60)

    def column(self, signal: str, via: str | None = None) -> np.ndarray:
        """What the monitor holds for every cell."""
        values = np.atleast_1d(self.read(signal, via))
        if len(values) != self.ratings.cells:
            raise RigError(
                f"The unit file gives '{signal}' {len(values)} values for {self.ratings.cells} "
                "cells. Correct its count."
            )
        if len(absent := np.flatnonzero(np.isnan(values)) + 1):
            more = f" and {len(absent) - 1} more" if len(absent) > 1 else ""
            raise UnitRefused(f"The monitor's {signal} lack cell {absent[0]}{more}.")
        return values

    def latest(self, signal: str, cell: int) -> Any:
        """What the monitor holds for one cell."""
        value = self.read(signal, index=cell - 1)
        return value[cell - 1] if np.ndim(value) else value  # some links only read the whole

    def alarms(self) -> np.ndarray:
        """For each cell "none", "warning" or "fault"."""
        return _worst(self.column("warnings"), self.column("faults"))

    def alarm(self, cell: int) -> str:
        return str(_worst(self.latest("warnings", cell), self.latest("faults", cell)))

    def settings(self) -> dict[str, np.ndarray]:
        return {signal: self.read(signal) for signal in SETTINGS}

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
        for _ in range(3):
            first, other = self.column(signal), self.column(signal, port)
            same = np.isclose(other, first, rtol=1e-9, atol=0)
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


def _worst(warnings: Any, faults: Any) -> np.ndarray:
    return np.where(faults, "fault", np.where(warnings, "warning", "none"))
