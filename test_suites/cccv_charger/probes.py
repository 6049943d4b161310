"""Where a small bench's meters are, as the rig file's [wiring] says."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from cellrig.quantity import value_in
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import Reading

GROUND = "ground"
HIGH = 1.4  # volts, above which a pin is high
USUAL = {"dmm": "battery"}  # on a bench with no [wiring]


@dataclass(frozen=True)
class Wire:
    name: str
    ends: tuple[str, ...]
    relay: str = ""
    breaks: bool = False  # its relay disconnects it
    ohms: float = 0.0

    @classmethod
    def of(cls, name: str, written: Any) -> "Wire":
        table = written if isinstance(written, dict) else {"to": written}
        keys = {key.lower(): each for key, each in table.items()}
        to = keys.get("to", [])
        ends = (*([to] if isinstance(to, str) else to), GROUND)[:2]
        ohms = value_in(keys["resistance"], "Ω") if "resistance" in keys else 0.0
        return cls(
            name, ends, keys.get("relay", ""), str(keys.get("normally")).lower() == "closed", ohms
        )


class Probes:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self.wires = []
        for name, written in (rig.spec.wiring or USUAL).items():
            several = isinstance(written, list) and any(isinstance(x, dict) for x in written)
            self.wires += [Wire.of(name, each) for each in (written if several else [written])]

    def named(self, *names: str) -> list[Wire]:
        return [wire for wire in self.wires if wire.name in names]

    def part(self, *ends: str) -> Wire | None:
        """The resistor or the relay that joins two nodes."""
        parts = (
            each for each in self.wires if not self._rig.has(each.name) or each.relay == each.name
        )
        return next((each for each in parts if set(each.ends) == set(ends)), None)

    def across(self, plus: str, minus: str = GROUND) -> Callable[[], Reading] | None:
        """What reads the voltage between two nodes, if anything does."""
        for wire in self.wires:
            if set(wire.ends) == {plus, minus} and self._is_voltmeter(wire.name):
                return partial(self._read, wire, 1 if wire.ends[0] == plus else -1)
        return None

    def is_high(self, pin: str) -> bool | None:
        """The level of a pin, or None if the rig cannot see it."""
        if volts := self.across(pin):
            return bool(volts() > HIGH)
        lines = (x.name for x in self.wires if x.ends[0] == pin and x.name in self._rig.spec.lines)
        return self._rig.daq.read_line(line) if (line := next(lines, None)) else None

    def _is_voltmeter(self, name: str) -> bool:
        inputs = self._rig.spec.inputs
        return (
            inputs[name].unit == "V"
            if name in inputs
            else name.endswith("dmm") and self._rig.has(name)
        )

    def _read(self, wire: Wire, sign: int) -> Reading:
        rig = self._rig
        routes = [each for each in self.named(wire.name) if each.relay]
        closed = {each.relay for each in routes if (each is wire) != each.breaks}
        if routes:
            rig.relays.open(*({each.relay for each in routes} - closed))
            rig.relays.close(*closed)
        if wire.name in rig.spec.inputs:
            return rig.daq.capture([wire.name], 0.1, 1000.0).mean(wire.name) * sign
        meter: Any = rig.instrument(wire.name)
        return sign * meter.dc_voltage()
