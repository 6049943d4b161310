"""The cell simulator: an isolated source for each cell."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cellrig.drivers.instruments.power import PowerInstrument

if TYPE_CHECKING:
    from cellrig.uncertainty import Reading


class CellSimulator(PowerInstrument):
    """It uses the rig file's `channels`, or else all that the model has."""

    kind = "cell_simulator"
    needs = (*PowerInstrument.needs, "settings.voltage", "settings.current")
    takes = (*PowerInstrument.takes, "ratings.resistance", "settings.resistance")

    def source(self, channel: int, voltage: float, current: float, resistance: float = 0.0) -> None:
        """Be a cell of `voltage` behind `resistance`, passing at most `current`."""
        self._allow(channel, voltage=voltage, current=current, resistance=resistance)
        self._allow_power(voltage * current)
        self._drive(channel, current=current, resistance=resistance, voltage=voltage)

    def set_voltage(self, channel: int, voltage: float) -> None:
        """Move the voltage of a channel that is on."""
        self._adjust(channel, voltage)

    def voltage(self, channel: int) -> Reading:
        """What a channel measures at its terminals."""
        return self._reading("voltage", channel)

    def current(self, channel: int) -> Reading:
        """Positive when sourcing."""
        return self._reading("current", channel)

    def _own_channels(self) -> list[int]:
        return list(self.spec.channels or self._ratings)
