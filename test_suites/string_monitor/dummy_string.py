"""A stand-in for a string of cells, which gives each one a signature of its own.

Cell n, from 0, has shunt n mod S, and in series with its sense lead source (n mod S + n div S)
mod V. So S shunts and V sources tell S × V cells apart.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from cellrig.analysis import waveform
from cellrig.drivers.instruments.wiring import TIMEBASE_ERROR
from cellrig.errors import NotPossible, RigError, UnitError
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import Reading, largest, mean, nominal, normal, within

from .product import Ratings
from .stand import Wiring

LATE = 1.05  # of an interval, by which a scheduled measurement has begun
_CURRENT_LIMIT = 0.05  # the sources drive only the filters and the sense inputs
_FILTER_TIME = 1.0  # ten time constants
_RATE = 10_000.0
_LEAST_INJECTION = 0.05  # amperes, peak
_SOAK_STEP, _SOAK_LIMIT = 120.0, 7200.0


def worst(errors: np.ndarray) -> Reading:
    """The largest of the cells' errors. Their scatter is the repeatability of one reading."""
    scatter = float(np.std([nominal(error) for error in errors], ddof=1))
    return normal(largest(errors), scatter, "repeatability")


class DummyString:
    def __init__(self, rig: Rig, ratings: Ratings) -> None:
        self._rig, self._ratings, cells = rig, ratings, ratings.cells
        self._wiring = wiring = rig.settings("string_monitor", Wiring)
        most = len(wiring.shunts) * len(wiring.sources)
        if cells > most:
            raise RigError(
                f"{rig.path.name}: stands.string_monitor tells {most} cells apart, not {cells}. "
                "Give it more shunts or sources."
            )
        self.cells = np.arange(1, cells + 1)
        self.ageing_cell = wiring.ageing(cells)
        shunts, self._source_of = wiring.signatures(cells)
        self.resistances = [rig.certified(wiring.shunts[shunt]) for shunt in shunts]
        self.nominal = np.array([nominal(each) for each in self.resistances])
        self._levels = np.zeros(len(wiring.sources))
        self._relay: str | None = None
        self._toggled = False
        self._voltages: list[Reading] = []
        new = self.nominal[self.ageing_cell - 1]
        # The multiples of its resistance that the ageing cell can have.
        self.ratios = [round(rig.standard(tap).resistance / new, 3) for tap in wiring.taps]

    # Voltage and temperature

    def energise(self, turn: int = 0) -> None:
        """Spread the sources evenly over the monitor's range, with the lowest on source `turn`."""
        low, high = self._ratings.min_voltage, self._ratings.max_voltage
        self._levels = np.roll(np.linspace(low, high, len(self._levels)).round(3), turn)
        self._voltages, self._toggled = [], False
        for channel, level in zip(self._wiring.sources, self._levels.tolist(), strict=True):
            self._rig.instrument("cell_simulator").source(channel, level, _CURRENT_LIMIT)
        self._rig.clock.sleep(_FILTER_TIME)

    @property
    def sources(self) -> int:
        return len(self._levels)

    def voltages(self) -> list[Reading]:
        """Each cell's, as the cell simulator has measured it since it was last set."""
        read = self._rig.instrument("cell_simulator").voltage
        self._voltages = self._voltages or list(map(read, self._wiring.sources))
        return [self._voltages[source] for source in self._source_of]

    def toggle_voltage(self) -> None:
        """Move the ageing cell's source to one end of the range, and next time to the other."""
        source, self._toggled = self._source_of[self.ageing_cell - 1], not self._toggled
        self._voltages = []
        far_end = -1 if 2 * source < len(self._levels) else 0
        level = float(self._levels[far_end if self._toggled else source])
        self._rig.instrument("cell_simulator").set_voltage(self._wiring.sources[source], level)

    def temperature(self) -> Reading:
        """Of the block that holds the unit's sensors."""
        if not self._rig.has("string_temperature"):
            raise NotPossible("A monitor with temperatures needs the input string_temperature.")
        capture = self._rig.instrument("daq").capture(["string_temperature"], 0.1, 1000.0)
        return capture.mean("string_temperature")

    def temperature_error(self, temperatures: np.ndarray) -> Reading:
        """Of the sensor furthest from the block. The scatter is their offsets, and is no noise."""
        block = self.temperature()
        return within(
            largest(temperatures - block), self._ratings.temperature_resolution / 2, "resolution"
        )

    def soak(self, celsius: float) -> None:
        """Set the chamber, and wait until the block has followed and is steady."""
        self._rig.instrument("chamber").set(celsius)
        last = math.inf
        for _ in range(round(_SOAK_LIMIT / _SOAK_STEP)):
            self._rig.clock.sleep(_SOAK_STEP)
            now = nominal(self.temperature())
            if abs(now - celsius) < 2 and abs(now - last) < 0.1:
                return
            last = now
        raise RigError(f"The sensor block is at {last:.1f} °C and has not settled at {celsius:g}.")

    # The ageing cell

    def _connect(self, relay: str | None) -> None:
        if relay != self._relay:
            self._rig.relays.open(*filter(None, [self._relay]))
            self._rig.relays.close(*filter(None, [relay]))
            self._relay = relay

    def age(self, ratio: float) -> Reading | float:
        """Give the ageing cell this multiple of its resistance. Returns the certified multiple."""
        new = self.resistances[self.ageing_cell - 1]
        if ratio == 1:
            self._connect(None)
            return 1.0
        for tap in self._wiring.taps:
            if abs(nominal(actual := self._rig.certified(tap) / new) - ratio) < 0.002:
                self._connect(self._rig.standard(tap).relay)
                return actual
        raise RigError(f"{self._rig.path.name}: stands.string_monitor has no tap at {ratio:.0%}.")

    def nearest(self, ratio: float) -> float:
        """The multiple that the ageing cell can have which is nearest to this one."""
        return min([1.0, *self.ratios], key=lambda each: abs(each - ratio))

    def toggle_resistance(self) -> None:
        self.age(1 if self._relay else self.nearest(1.1))

    def make_reactive(self) -> Reading:
        """Give the ageing cell a reactance. Returns the real part."""
        self._connect(self._rig.standard(self._wiring.reactive).relay)
        return self._rig.certified(self._wiring.reactive)

    def open_lead(self) -> None:
        self._connect(self._wiring.open_lead)

    def replay(self, days: Iterable[int], history: dict[int, float]) -> Iterator[tuple[int, float]]:
        """Age the cell on the days that `history` names. Gives each day with its multiple.

        A day is the monitor's own interval. It has had its scan, at whatever hour that is.
        """
        self._rig.power_cycle()
        clock, ratio, period = self._rig.clock, 1.0, self._ratings.resistance_interval
        assert period
        start = clock.now()
        for day in days:
            if day in history:
                clock.sleep(start + (day - 0.5) * period - clock.now())
                ratio = nominal(self.age(history[day]))
                clock.sleep(LATE * period + 2 * self._ratings.scan_time)
            clock.sleep(start + (day + 0.5) * period - clock.now())
            yield day, ratio

    # What the monitor does to the string

    def injection(self, action: Callable[[], object], seconds: float) -> tuple[Reading, Reading]:
        """The frequency and the duration of the current that flows during `action`."""
        name, rate = "string_current", max(_RATE, 30 * (self._ratings.frequency or 0))
        with self._rig.instrument("daq").recording([name], seconds, rate) as capture:
            action()
        time, current = capture.time(name), capture[name]
        peak = np.abs(current).max()
        cycles = waveform.edges(time, current, peak / 2)[3:-1]  # less the transient
        if peak < _LEAST_INJECTION or len(cycles) < 3:
            raise UnitError("The monitor drove no alternating current through the cell.")
        frequency = 1 / mean(np.diff(cycles), "jitter")
        flowing = time[np.abs(current) > peak / 10]
        return (
            within(frequency, TIMEBASE_ERROR * nominal(frequency), "DAQ timebase"),
            within(flowing[-1] - flowing[0], 0.5 / nominal(frequency), "envelope resolution"),
        )

    def is_driven(self) -> bool:
        """Whether current flows through any cell, at this moment or between two relays."""
        name = "string_current"
        current = self._rig.instrument("daq").capture([name], 0.3, 1370.0)[name]
        return bool(np.abs(current).max() > _LEAST_INJECTION)

    def strangers(self, voltages: np.ndarray, resistances: np.ndarray) -> list[int]:
        """The cells whose readings are not their own signature, whatever the monitor's gain."""
        steps = np.diff(np.unique(self.nominal)) / np.unique(self.nominal)[1:]
        ratios = resistances / self.nominal
        offsets = voltages - self._levels[self._source_of]
        wrong = np.abs(ratios - np.median(ratios)) >= abs(np.median(ratios)) * steps.min() / 2
        wrong |= np.abs(offsets - np.median(offsets)) >= np.diff(self._levels).min() / 2
        return self.cells[wrong].tolist()
