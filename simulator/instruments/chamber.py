"""The virtual thermal chamber's controller."""

import math
from collections.abc import Iterator

from cellrig.simulator.instruments.scpi import VirtualInstrument
from cellrig.simulator.instruments.syntax import Choice, Number, ScpiError, only
from cellrig.simulator.world import Process

RAMP = 1 / 60  # kelvin a second


class WatlowF4t(VirtualInstrument):
    """It starts in °F with ramping on, takes one command a line, and clamps without a word."""

    identity = '"Watlow Electric","F4T1L4EAA1H1AAA",VIRTUAL014,"4.08"'
    error_form = None
    after_write = "\n"
    old_firmware = False  # which knows nothing of units

    def define(self) -> None:
        self._ramp: Process | None = None
        self.setting("UNIT:TEMPERATURE", "unit", Choice("C", "F"), "F")
        actions = Choice("OFF", "STARTUP", "SETPOINT", "BOTH")
        self.setting("SOURCE:CLOOP#:RACTION", "ramps", actions, "BOTH")
        self.on("SOURCE:CLOOP#:SPOINT", self._set)
        self.on("SOURCE:CLOOP#:SPOINT?", lambda *_: self._shown(self.equipment.chamber.set_point))
        self.on("SOURCE:CLOOP#:PVALUE?", self._temperature)

    def carry_out(self, line: str) -> Iterator[str]:
        if ";" in line:
            raise ScpiError(-102)
        return super().carry_out(line)

    def admit(self, header: str) -> None:
        if self.old_firmware and header.startswith("UNIT"):
            raise ScpiError(-113)

    def _set(self, _: int, arguments: list[str]) -> None:
        shown = Number(-1e6, 1e6, clamps=True).parse(only(arguments))
        celsius = (shown - 32) / 1.8 if self.state[1]["unit"] == "F" else shown
        target = min(max(round(celsius, 6), -40.0), 150.0)
        if self._ramp:
            self._ramp.close()
        if self.state[1]["ramps"] in ("SETPOINT", "BOTH"):
            self._ramp = self.world.start(self._approach(target), 1.0)
        else:
            self._aim(target)

    def _approach(self, target: float) -> Process:
        """The active set point, which is what the query gives, moves a little each second."""
        while abs(left := target - self.equipment.chamber.set_point) > RAMP:
            self._aim(self.equipment.chamber.set_point + math.copysign(RAMP, left))
            yield 1.0
        self._aim(target)

    def _aim(self, celsius: float) -> None:
        self.equipment.chamber.go_to(celsius)
        self.world.changed()

    def _temperature(self, *_: object) -> str:
        return self._shown(self.measured("air", self.equipment.chamber.temperature, 0, 0.5, 0.02))

    def _shown(self, celsius: float) -> str:
        return f"{celsius * 1.8 + 32 if self.state[1]['unit'] == 'F' else celsius:.2f}"
