"""The reference meter of a cell's resistance."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cellrig.drivers.instruments.scpi import ScpiInstrument

if TYPE_CHECKING:
    from cellrig.uncertainty import Reading


class ReferenceMeter(ScpiInstrument):
    """A battery meter against which a unit's readings are compared."""

    kind = "reference_meter"
    needs = ("measurements.both", "accuracy.resistance", "accuracy.voltage")

    def read(self) -> tuple[Reading, Reading]:
        """Resistance at 1 kHz, and DC voltage."""
        quantities = ("resistance", "voltage")
        with self._connection.lock:
            self._run("prepare")
            values = self._measure("both", quantities)
        resistance, voltage = (
            self._uncertain(quantity, value, self.profile.range_for(quantity, value))
            for quantity, value in zip(quantities, values, strict=True)
        )
        return resistance, voltage
