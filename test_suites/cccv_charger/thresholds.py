"""Slow staircases that find where the charger changes its mind. They need no DAQ."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from cellrig.errors import NotPossible
from cellrig.quantity import show
from cellrig.uncertainty import Reading, nominal, within

from .procedures import Procedures

FLOOR = 0.6  # of the recharge drop: where the battery rests when a charge has ended
MOST_READINGS = 200


@dataclass
class Thresholds:
    bench: Procedures

    def __post_init__(self) -> None:
        self.battery, self.ratings = self.bench.battery, self.bench.ratings

    def _find(
        self,
        levels: Iterable[float],
        apply: Callable[[float], object],
        reading: Callable[[], Reading],
        crossed: Callable[[Reading], bool],
        dwell: float,
    ) -> Reading:
        """Go down or up the levels until the current has `crossed`, and give the last reading.

        The threshold lies within the next step. If there is none, an end of the stairs is given.
        """
        last, step, before = reading(), 0.0, None
        for level in levels:
            apply(level)
            self.bench.clock.sleep(dwell)
            step = 0.0 if before is None else level - before
            if crossed(self.battery.current()):
                break
            last, before = reading(), level
        return within(last + step / 2, abs(step) / 2, "step of the search")

    def _volts(self, start: float, end: float) -> np.ndarray:
        """About 30 voltages, no closer together than the battery's source can make them."""
        self._require_steps(abs(end - start) / 8)
        count = min(30, abs(end - start) / (self.battery.step or 1e-9))
        return np.linspace(start, end, int(count) + 1)

    def _require_steps(self, volts: float) -> None:
        if self.battery.step > volts:
            raise NotPossible(
                f"The battery's source moves in steps of {show(self.battery.step, 'V')}. With "
                f"these ratings and these leads, it needs {show(max(volts, 0.0), 'V', 2)} or less."
            )

    def _voltage(self) -> Reading:
        return self.battery.read()[0]

    def end_of_trickle(self) -> Reading:
        """The battery's voltage at which a trickle gives way to the full current."""
        ratings = self.ratings
        levels = self._volts(0.9 * ratings.trickle_voltage, 1.1 * ratings.trickle_voltage)
        half = (ratings.trickle_current + ratings.charge_current) / 2
        hold, dwell = self.battery.hold, ratings.start_up_time
        return self._find(levels, hold, self._voltage, lambda amps: amps > half, dwell)

    def termination(self) -> Reading:
        """From CV, let the battery take less and less. Gives the current at which it ends."""
        ratings, battery, cutoff = self.ratings, self.battery, self.ratings.cutoff_current
        drop = FLOOR * ratings.recharge_drop or max(
            0.02 * ratings.charge_voltage, 1.1 * battery.step
        )
        self._require_steps(drop - 1.4 * cutoff * battery.lead_resistance)
        self.bench.start_in_cv()
        self.full = self._voltage()
        battery.hold(nominal(self.full) - drop)
        levels = np.linspace(1.4, 0.5, 31) * cutoff
        levels = levels[levels < 0.9 * ratings.charge_current]
        return self._find(
            levels, battery.accept, battery.current, self._ended, ratings.cutoff_delay
        )

    def _ended(self, current: Reading) -> bool:
        return not self.bench.flows(current)

    def recharge(self) -> Reading:
        """After `termination`, how far the battery sags before a new charge begins."""
        ratings, full = self.ratings, nominal(self.full)
        levels = self._volts(full - FLOOR * ratings.recharge_drop, full - 2 * ratings.recharge_drop)
        self.battery.accept(ratings.highest_current)
        hold, dwell = self.battery.hold, ratings.start_up_time
        return self.full - self._find(levels, hold, self._voltage, self.bench.flows, dwell)

    def lockout(self, supply_at: Callable[[float], object]) -> Reading:
        """The falling input voltage at which it stops."""
        levels = np.linspace(1.12, 0.88, 25) * self.ratings.min_input_voltage
        least = min(self.ratings.trickle_current or math.inf, self.ratings.cutoff_current) / 4
        volts, dwell = self.bench.rig.unit_supply.voltage, self.ratings.start_up_time
        return self._find(levels, supply_at, volts, lambda amps: amps < least, dwell)

    def drain(self) -> Reading | float:
        """What it takes from a full battery with no input, against a null at 0 V."""
        bench, battery, allowed = self.bench, self.battery, self.ratings.max_drain
        bench.stop()
        bench.input_off()
        battery.source(self.ratings.charge_voltage)
        # A meter's offset cancels, and its noise averages out. A source's last digit does neither.
        once = battery.current() - (battery.current() if battery.has_shunt else 0.0)
        count = math.ceil((6 * once.std_dev / allowed) ** 2)
        if count > (MOST_READINGS if battery.has_shunt else 1):
            raise NotPossible(
                f"It cannot resolve {show(allowed, 'A')}. That needs a multimeter across a "
                "resistor, or a larger one, in the battery's lead."
            )
        totals = []
        for volts in (self.ratings.charge_voltage, 0.0):
            battery.hold(volts)
            bench.clock.sleep(self.ratings.start_up_time)
            totals.append(sum(battery.current() for _ in range(count)))
        return (totals[1] - totals[0]) / count
