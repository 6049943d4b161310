"""One channel of a DC supply."""

from typing import Literal

from cellrig.drivers.instruments.power import SingleOutput
from cellrig.errors import RigError


class Supply(SingleOutput):
    """A programmable DC source."""

    kind = "supply"
    needs = (*SingleOutput.needs, "settings.voltage", "settings.current", "states.regulating")

    def source(self, voltage: float, current: float) -> None:
        """Hold `voltage`, giving at most `current`."""
        self._allow(self._channel, voltage=voltage, current=current)
        self._allow_power(voltage * current)
        self._drive(self._channel, current=current, voltage=voltage)

    def _check_envelope(self, channel: int) -> dict[str, float]:
        least = super()._check_envelope(channel)
        # With a blown fuse it still says that it is on, and a good unit would seem dead.
        held = self._on[channel]
        if all(least[name] < 0.9 * held[name] for name in ("voltage", "current")) and all(
            self._falls_short(name, held[name], channel) for name in ("voltage", "current")
        ):
            raise RigError(
                f"{self._name(channel)} is on, but gives neither its voltage nor its current."
            )
        return least

    def _falls_short(self, quantity: str, wanted: float, channel: int) -> bool:
        value = self._measure(quantity, channel=channel)[0]
        return value + self._doubt(quantity, value, self._span(quantity, channel)) < 0.9 * wanted

    def regulating(self) -> Literal["CV", "CC"]:
        """It is "CV" while it holds its voltage, and "CC" while it holds its current."""
        mode = self._state("regulating", self._channel)
        if mode not in ("CV", "CC"):
            raise RigError(f"{self._name(self._channel)} regulates neither voltage nor current.")
        return "CV" if mode == "CV" else "CC"
