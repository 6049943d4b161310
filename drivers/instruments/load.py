"""The electronic load."""

from collections.abc import Iterator
from contextlib import contextmanager

from cellrig.drivers.instruments.power import SingleOutput


class Load(SingleOutput):
    """Its ranges follow from the envelope, so that they never change under load."""

    kind = "load"
    needs = (*SingleOutput.needs, "ratings.power", "settings.current", "settings.min_voltage")
    takes = (*SingleOutput.takes, "settings.current_range", "settings.voltage_range")

    def sink(self, current: float, min_voltage: float | None = None) -> None:
        """Draw a constant current. Below `min_voltage` the load stops by itself."""
        channel, floor = self._channel, min_voltage or 0.0
        self._allow(channel, current=current)
        if floor and "min_voltage" not in self.profile.settings:
            self._require("set_min_voltage", ())
        self.refuse_outside("minimum voltage", floor, 0.0, self._limit("voltage", channel), "V")
        present = abs(self._measure("voltage", channel=channel, once=True)[0])
        volts = max(present - self._doubt("voltage", present, self._span("voltage", channel)), 0.0)
        self._allow(channel, voltage=volts, power=volts * current)
        if self._on.get(channel, {}).get("min_voltage") == floor:
            self._drive(channel, current=current)
        else:
            self._drive(channel, min_voltage=floor, current=current)

    @contextmanager
    def sinking(self, current: float, min_voltage: float | None = None) -> Iterator[None]:
        """As `sink`, for a `with` block, after which the load is off."""
        try:
            self.sink(current, min_voltage)
            yield
        finally:
            self.off()

    def _prepare(self, channel: int) -> None:
        super()._prepare(channel)
        for quantity in ("current", "voltage"):
            self._set_any(f"{quantity}_range", self._span(quantity, channel), channel)

    def _span(self, quantity: str, channel: int) -> float:
        if f"{quantity}_range" in self.profile.settings:
            return self.profile.range_for(quantity, self._limit(quantity, channel))
        return super()._span(quantity, channel)
