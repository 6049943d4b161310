"""The three-phase power analyser."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from cellrig.drivers.instruments.profile import compiled
from cellrig.drivers.instruments.scpi import ScpiInstrument

if TYPE_CHECKING:
    from cellrig.uncertainty import Reading

_QUANTITIES = ("real_power", "apparent_power", "voltage", "current")


class Power(NamedTuple):
    real: Reading  # W, all three phases together
    apparent: Reading  # VA
    factor: Reading  # NaN when no current flows
    voltage: Reading  # rms, line to neutral, the mean of the phases
    current: Reading  # rms, the mean of the lines


class PowerAnalyser(ScpiInstrument):
    """A three-phase power analyser."""

    kind = "power_analyser"
    needs = ("measurements.all", *(f"accuracy.{quantity}" for quantity in _QUANTITIES))
    _prepared = -1  # the connection on which it was set up; doing so restarts its ranging

    def _disturbed(self) -> bool:
        """Whether a key such as HOLD has been pressed since it was set up."""
        steps = [step for step in self.profile.steps.get("prepare", ()) if step.read]
        answers = self.exchange((step.read or "", "([^;]*)") for step in steps)
        pairs = zip(steps, answers, strict=True)
        return not all(compiled(step.reply).fullmatch(answer) for step, answer in pairs)

    def read(self) -> Power:
        """Power, power factor, voltage and current, all from one measurement."""
        count = self._connection.count
        if self._prepared != count or self._disturbed() or self._connection.count != count:
            self._run("prepare")
            self._prepared = self._connection.count
        watts, volt_amps, volts, amps = self._measure("all", _QUANTITIES)
        volts_range = self.profile.range_for("voltage", volts)
        amps_range = self.profile.range_for("current", amps)
        real = self._uncertain("real_power", watts, 3 * volts_range * amps_range)
        apparent = self._uncertain("apparent_power", volt_amps, 3 * volts_range * amps_range)
        return Power(
            real,
            apparent,
            real / apparent if volt_amps > 0 else real * math.nan,
            self._uncertain("voltage", volts, volts_range),
            self._uncertain("current", amps, amps_range),
        )
