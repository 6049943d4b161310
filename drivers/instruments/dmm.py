"""The reference multimeter."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cellrig.drivers.instruments.scpi import ScpiInstrument

if TYPE_CHECKING:
    from cellrig.uncertainty import Reading


class Dmm(ScpiInstrument):
    """`range` is the largest value expected. Without one, the meter ranges by itself."""

    kind = "dmm"
    needs = tuple(
        name.format(function)
        for function in ("dc_voltage", "ac_voltage")
        for name in ("steps.{}", "steps.{}_auto", "measurements.{}", "accuracy.{}")
    )

    def dc_voltage(self, range: float | None = None) -> Reading:
        """One reading of DC voltage, with its uncertainty."""
        return self._read("dc_voltage", range)

    def ac_voltage(self, range: float | None = None) -> Reading:
        """The rms of the AC part, with the accuracy specified from 10 Hz to 20 kHz."""
        return self._read("ac_voltage", range)

    def _read(self, function: str, largest: float | None) -> Reading:
        self._require(function, self.profile.measurements)
        span = None
        if largest is not None:
            self.refuse_outside("range", largest, 0.0, self.profile.ranges[function][-1], "V")
            span = self.profile.range_for(function, largest)
        with self._connection.lock:
            self._run("prepare")  # set up every time: a reply does not say what was measured
            self._run(function if span else f"{function}_auto", value=f"{span or 0:g}")
            value = self._measure(function)[0]
        return self._uncertain(function, value, span or self.profile.range_for(function, value))
