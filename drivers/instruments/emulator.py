"""The battery emulator: a supply that also sinks, behind a programmable resistance."""

from cellrig.drivers.instruments.power import SingleOutput
from cellrig.errors import RigError


class Emulator(SingleOutput):
    """A battery emulator: a supply that also sinks, behind a programmable resistance."""

    kind = "emulator"
    needs = (
        *SingleOutput.needs,
        *("settings.voltage", "settings.current", "settings.sink_current", "measurements.both"),
    )
    takes = (
        *SingleOutput.takes,
        *("ratings.resistance", "settings.resistance", "settings.sink_resistance"),
        *("settings.power", "settings.sink_power", "steps.resistance_on", "steps.resistance_off"),
    )

    _resistance = 0.0

    def source(
        self, voltage: float, current: float, sink_current: float, resistance: float = 0.0
    ) -> None:
        """Be a battery that gives at most `current` and takes at most `sink_current`."""
        channel, limits = self._channel, {"current": current, "sink_current": sink_current}
        self._allow(channel, voltage=voltage, resistance=resistance, **limits)
        self._allow_power(voltage * max(current, sink_current))
        power = self._limit("power", channel)
        self._resistance = resistance
        if channel in self._on:
            self._set_resistance(channel)
        self._drive(channel, power=power, sink_power=power, **limits, voltage=voltage)

    def set_voltage(self, voltage: float) -> None:
        """Move the open-circuit voltage, checked, in one round trip."""
        self._adjust(self._channel, voltage)

    def set_resistance(self, resistance: float) -> None:
        """Move the series resistance, which `source` must have set above zero."""
        self._allow(self._channel, resistance=resistance)
        if not (resistance and self._resistance):
            raise RigError(f"{self.role}: only source() switches the resistance in or out.")
        self._resistance = resistance
        self._set("resistance", resistance, self._channel)
        self._set_any("sink_resistance", resistance, self._channel)

    def measure(self) -> tuple[float, float]:
        """Voltage and current in one round trip. The current is positive when sourcing."""
        voltage, current = self._measure("both", ("voltage", "current"), self._channel, once=True)
        return voltage, current

    def _prepare(self, channel: int) -> None:
        super()._prepare(channel)
        self._set_resistance(channel)

    def _set_resistance(self, channel: int) -> None:
        self._run("resistance_on" if self._resistance else "resistance_off", channel)
        if self._resistance:
            self._set("resistance", self._resistance, channel)
            self._set_any("sink_resistance", self._resistance, channel)
