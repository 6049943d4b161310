"""A rig file as the virtual bench reads it: what is on which channel, by name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cellrig.simulator.instruments.daq_models import pin


@dataclass(frozen=True)
class Pin:
    """An input, an output or a line of the DAQ."""

    number: int
    gain: float = 1.0
    unit: str = "V"
    tolerance: float = 0.0
    offset: float = 0.0
    direction: str = ""  # of a line


@dataclass(frozen=True)
class Standard:
    relay: int | None
    resistance: float
    reactance: float
    frequency: float | None
    uncertainty: float  # relative, at k = 1

    def impedance(self, frequency: float) -> complex:
        """A negative reactance is a capacitor in series, and a positive one an inductor."""
        ratio = frequency / self.frequency if self.frequency else 1.0
        if self.reactance < 0:
            return complex(self.resistance, self.reactance / ratio if ratio else -math.inf)
        return complex(self.resistance, self.reactance * ratio)

    def built(self, deviations: float) -> "Standard":
        """As it truly is: some standard deviations from its certificate."""
        return replace(self, resistance=self.resistance * (1 + self.uncertainty * deviations))


@dataclass(frozen=True)
class Wiring:
    path: Path = Path("rig.toml")
    instruments: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by role
    relays: Mapping[str, int] = field(default_factory=dict)
    inputs: Mapping[str, Pin] = field(default_factory=dict)
    outputs: Mapping[str, Pin] = field(default_factory=dict)
    lines: Mapping[str, Pin] = field(default_factory=dict)
    standards: Mapping[str, Standard] = field(default_factory=dict)
    stands: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    connections: Mapping[str, Any] = field(default_factory=dict)  # the table [wiring]
    interlock: str | None = None

    @classmethod
    def of(cls, rig: Mapping[str, Any], path: Path) -> "Wiring":
        """From the tables of a rig file that has been checked, in SI base units."""
        relays = rig["relays"]
        standards = {
            name: Standard(
                relays.get(each["relay"]),
                *(each["resistance"], each["reactance"], each["frequency"]),
                each["uncertainty"] / 2,
            )
            for name, each in rig["standards"].items()
        }
        pins = (
            {name: _pin(each) for name, each in rig[table].items()}
            for table in ("inputs", "outputs", "lines")
        )
        inputs, outputs, lines = pins
        return cls(
            *(path, rig["instruments"], relays, inputs, outputs, lines, standards),
            *(rig["stands"], rig["wiring"], rig["envelope"]["interlock"]),
        )

    def power_relay(self, product: str) -> int | None:
        return self.relays.get(f"{product}_power", self.relays.get("unit_power"))

    def completed(self, own: "Wiring", product: str) -> "Wiring":
        """With the rest of a product's own stand, on whichever of its channels are free.

        A rig file whose addresses are "virtual" need name only what its tests use, by any names.
        """
        taken = {number for name, number in self.relays.items() if name in own.relays}
        taken |= {each.relay for each in self.standards.values() if each.relay is not None}
        taken |= {self.power_relay(product) or -1}
        relays = {name: number for name, number in own.relays.items() if number not in taken}
        power = own.power_relay(product)
        if self.power_relay(product) is not None or power not in self.relays.values():
            relays = {name: number for name, number in relays.items() if number != power}
        relays |= self.relays
        names = {number: name for name, number in own.relays.items()}
        used = {each.relay for each in self.standards.values()}
        standards = {}
        for name, each in own.standards.items():
            relay = relays.get(names[each.relay]) if each.relay is not None else None
            if each.relay is None or (relay is not None and relay not in used):
                standards[name] = replace(each, relay=relay)

        def pins(given: Mapping[str, Pin], usual: Mapping[str, Pin]) -> dict[str, Pin]:
            held = {pin.number for name, pin in given.items() if name in usual}
            return {k: pin for k, pin in usual.items() if pin.number not in held} | dict(given)

        return replace(
            self,
            relays=relays,
            inputs=pins(self.inputs, own.inputs),
            outputs=pins(self.outputs, own.outputs),
            lines=pins(self.lines, own.lines),
            standards=standards | dict(self.standards),
            stands={**own.stands, **self.stands},
        )


def _pin(table: Mapping[str, Any]) -> Pin:
    number = pin(table.get("channel") or table["line"])
    keys = ("gain", "unit", "tolerance", "offset", "direction")
    return Pin(number, **{key: table[key] for key in keys if key in table})
