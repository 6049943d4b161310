"""The three-phase AC source."""

import math

from cellrig.drivers.instruments.power import SingleOutput


class Mains(SingleOutput):
    """Voltages are rms and line to line, in the envelope too. Currents are rms, in each line."""

    kind = "mains"
    needs = (
        *SingleOutput.needs,
        *("settings.voltage", "settings.frequency", "settings.current"),
        *("ratings.min_frequency", "ratings.max_frequency"),
    )
    _power_per_va = math.sqrt(3)

    def source(self, line_voltage: float, frequency: float, current: float) -> None:
        """Switch on at this voltage and frequency, giving at most `current`."""
        rated = self._ratings[self._channel]
        self._allow(self._channel, voltage=line_voltage, current=current)
        self.refuse_outside("frequency", frequency, rated.min_frequency, rated.max_frequency, "Hz")
        self._allow_power(line_voltage * current * self._power_per_va)
        self._drive(self._channel, current=current, frequency=frequency, voltage=line_voltage)
