"""The thermal chamber."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import InstrumentSpec
from cellrig.drivers.instruments.scpi import ScpiInstrument
from cellrig.errors import RigError
from cellrig.quantity import show

if TYPE_CHECKING:
    from cellrig.uncertainty import Reading

OVERSHOOT = 2.0  # kelvin past the envelope, which a controller needs to hold a set point on it


class Chamber(ScpiInstrument):
    """Temperatures are in °C, whichever unit the controller is set to."""

    kind = "chamber"
    needs = (
        *("settings.temperature", "measurements.temperature", "accuracy.temperature"),
        *("ratings.min_temperature", "ratings.max_temperature"),
    )
    takes = ("states.unit",)
    own_options = ("ambient",)

    def __init__(self, role: str, spec: InstrumentSpec, context: Context) -> None:
        super().__init__(role, spec, context)
        self.ambient = self._option("ambient", "°C", 23.0)
        rated, allowed = self.profile.ratings[0], spec.envelope
        lows = (rated.min_temperature, allowed.min_temperature)
        highs = (rated.max_temperature, allowed.max_temperature)
        self._low = max(limit for limit in lows if limit is not None)
        self._high = min(limit for limit in highs if limit is not None)
        self._channel = spec.channel or 1  # the control loop
        self._target: float | None = None

    def set(self, celsius: float) -> None:
        """Start towards a temperature. It does not wait."""
        self.refuse_outside("temperature", celsius, self._low, self._high, "°C")
        self.energised = True
        self._go_to(celsius)

    def temperature(self) -> Reading:
        """What its own sensor reads."""
        span = self.profile.ranges["temperature"][-1]
        return self._uncertain("temperature", self._celsius(), span)

    def off(self) -> None:
        """Start back towards ambient."""
        self._insist(lambda: self._go_to(self.ambient))
        self.energised, self._target = False, None

    def check(self) -> None:
        if not self._low - OVERSHOOT <= (now := self._celsius()) <= self._high + OVERSHOOT:
            allowed = f"{show(self._low, '°C')} to {show(self._high, '°C')}"
            raise RigError(f"{self.role}: at {show(now, '°C')}, outside the envelope of {allowed}.")
        with self._connection.lock:
            setting = self.profile.settings["temperature"]
            if self._target is not None and setting.read:
                answer = self.exchange([(setting.read, setting.reply)], self._channel)[0]
                self._confirm("temperature", answer, self._shown(self._target))

    def _go_to(self, celsius: float) -> None:
        self._target = None
        self._run("prepare", self._channel)
        self._set("temperature", self._shown(celsius), self._channel)
        self._target = celsius

    def _fahrenheit(self) -> bool:
        return "unit" in self.profile.states and self._state("unit", self._channel) == "F"

    def _shown(self, celsius: float) -> float:
        return celsius * 1.8 + 32 if self._fahrenheit() else celsius

    def _celsius(self) -> float:
        shown = self._measure("temperature", channel=self._channel)[0]
        return (shown - 32) / 1.8 if self._fahrenheit() else shown
