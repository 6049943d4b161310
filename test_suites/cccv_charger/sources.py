"""What stands in for the battery: an emulator, or a supply with a load across it."""

import math

from cellrig.rigs.rig import Rig
from cellrig.uncertainty import Reading

HEADROOM = 1.1  # of the supply's current limit, over what the load draws
SMOOTH = 0.05  # of the current: the most that a step of the emulator's voltage may change it by


class SupplyAndLoad:
    """The load takes more than the charger gives, and the supply makes up the rest."""

    roles = ("supply", "load")
    has_resistance = False

    def __init__(self, rig: Rig) -> None:
        self._supply, self._load = rig.supply, rig.load
        self.step = self._supply.resolution("voltage")
        self._limit = 0.0

    def connect(self, voltage: float, accepts: float, resistance: float) -> None:
        self._limit = HEADROOM * accepts
        self.set_voltage(voltage)
        self.accept(accepts)

    change = connect

    def set_voltage(self, voltage: float) -> None:
        self._supply.source(voltage, self._limit)

    def accept(self, current: float) -> None:
        self._load.sink(current)

    def voltage(self) -> Reading:
        return self._supply.voltage()

    def current(self) -> Reading:
        return self._load.current() - self._supply.current()


class Emulator:
    roles = ("emulator",)

    def __init__(self, rig: Rig, gives: float) -> None:
        self._emulator, self._gives = rig.emulator, gives
        self.step = self._emulator.resolution("voltage")
        self.ohm_step = self._emulator.resolution("resistance")
        self.has_resistance = bool(self.ohm_step)
        self._accepts = 0.0
        self.measure = self._emulator.measure
        self.volts = self._ohms = self._own_ohms = 0.0  # as last written, and as connected

    def connect(self, voltage: float, accepts: float, resistance: float) -> None:
        self.volts, self._ohms, self._own_ohms = self._nearest(voltage), resistance, resistance
        self._emulator.source(self.volts, self._gives, accepts, resistance)
        self._accepts = accepts

    def change(self, voltage: float, accepts: float, resistance: float) -> None:
        if accepts != self._accepts or not (resistance and self._ohms):
            return self.connect(voltage, accepts, resistance)
        self._own_ohms = resistance
        self.set_voltage(voltage)

    def set_voltage(self, voltage: float) -> None:
        self._write(self._nearest(voltage), self._own_ohms)

    def accept(self, current: float) -> None:
        self.connect(self.volts, current, self._own_ohms)

    def voltage(self) -> Reading:
        return self._emulator.voltage()

    def current(self) -> Reading:
        return -self._emulator.current()

    def follow(self, voltage: float, current: float, ending: bool) -> None:
        """Stand at `voltage` behind its resistance, while about `current` flows in.

        Under constant voltage, a step of 0.1 V behind 0.4 Ω would move the current by 0.25 A. So
        it stays at the step below, and more resistance drops the rest. Near the `ending` of a
        charge, it puts off the next step.
        """
        if self.step <= SMOOTH * current * self._own_ohms:
            return self.set_voltage(voltage)
        volts = self.volts
        if not -0.2 * current * self._own_ohms <= voltage - volts < (1 + ending) * self.step:
            volts = self.step * math.floor(voltage / self.step)
        ohms = self._own_ohms + (voltage - volts) / current
        self._write(volts, self.ohm_step * round(ohms / self.ohm_step))

    def _nearest(self, voltage: float) -> float:
        return self.step * round(voltage / self.step) if self.step else voltage

    def _write(self, volts: float, ohms: float) -> None:
        """What falls goes first, so that the rig never causes an over-voltage in between."""
        if ohms < self._ohms:
            self._emulator.set_resistance(ohms)
        if volts != self.volts:
            self._emulator.set_voltage(volts)
        if ohms > self._ohms:
            self._emulator.set_resistance(ohms)
        self.volts, self._ohms = volts, ohms
