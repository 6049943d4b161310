"""The table [wiring] of a rig file, read and checked."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from cellrig import files
from cellrig.errors import InputError, suggest
from cellrig.quantity import Ohms, Volts
from cellrig.simulator.network import GROUND
from cellrig.simulator.wiring import Wiring

CHAMBER = "chamber"  # where an input in °C is wired to
UNWIRABLE = ("daq", "switch", "chamber", "mains", "power_analyser")


def is_meter(role: str) -> bool:
    return role in ("dmm", "reference_meter") or role.endswith("_dmm")


class Connection(files.Section):
    # One node, against ground, or plus and minus. For a cell simulator, every tap from the lowest.
    to: Annotated[list[str], BeforeValidator(lambda to: [to] if isinstance(to, str) else to)] = []
    through: str = ""  # for an input in amperes: the part whose current it measures
    relay: str = ""
    normally: Literal["open", "closed"] = "open"
    resistance: Annotated[Ohms, Field(ge=0)] | None = None  # of a part, or of the leads
    voltage: Volts = 0.0  # of a part that is a battery or a pull-up

    @property
    def ends(self) -> tuple[str, str]:
        return self.to[0], self.to[1] if len(self.to) > 1 else GROUND


class Connections:
    """`terminals` are the unit's, if there is one. Any other node is a junction on the bench."""

    def __init__(self, wiring: Wiring, terminals: Collection[str] | None) -> None:
        self._wiring, self._faults = wiring, files.Faults()
        self.by_name = dict(self._read())
        self.wired = Counter(n for each in self.by_name.values() for c in each for n in c.to)
        for name, connections in self.by_name.items():
            self._check(name, connections, self.wired if terminals is None else terminals)
        self._faults.refuse()

    def _fault(self, name: str, problem: str) -> None:
        self._faults.add(files.bad_key(self._wiring.path, f"wiring.{name}", problem))

    def _read(self) -> Iterator[tuple[str, list[Connection]]]:
        wiring = self._wiring
        for name, written in wiring.connections.items():
            several = isinstance(written, list) and any(isinstance(each, dict) for each in written)
            tables = [
                each if isinstance(each, dict) else {"to": each}
                for each in (written if several else [written])
            ]
            try:
                found = [files.check(Connection, t, wiring.path, "wiring", name) for t in tables]
            except InputError as error:
                self._faults.add(error)
                continue
            if name == "standards":
                yield from ((each, found) for each in wiring.standards)
            else:
                yield name, found

    def kind(self, name: str) -> str:
        tables = ("instruments", "inputs", "outputs", "lines", "standards")
        return next((each for each in tables if name in getattr(self._wiring, each)), "part")

    def _check(self, name: str, connections: list[Connection], terminals: Collection[str]) -> None:
        wiring, kind = self._wiring, self.kind(name)
        channels = len(wiring.instruments.get(name, {}).get("channels", ()))
        if kind == "instruments" and name in UNWIRABLE:
            return self._fault(name, "this instrument needs no wiring. Take it out")
        if len(connections) > 1 and not is_meter(name) and kind != "part":
            self._fault(name, "give one connection. For more, add relays as parts")
        for each in connections:
            if each.relay and each.relay not in wiring.relays:
                self._fault(name, f"no relay '{each.relay}'. {suggest(each.relay, wiring.relays)}")
            if kind == "part" and each.resistance is None:
                known = [*wiring.instruments, *wiring.inputs, *wiring.outputs, *wiring.lines]
                hint = suggest(name, [*known, *wiring.standards])
                self._fault(
                    name, f"the rig file has no such thing. A part needs a resistance. {hint}"
                )
            if kind == "inputs" and wiring.inputs[name].unit == "A":
                parts = [k for k in self.by_name if self.kind(k) != "inputs" and not is_meter(k)]
                if each.through not in parts:
                    hint = suggest(each.through, parts)
                    self._fault(name, f'an input in amperes needs through = "PART". {hint}')
            elif name == "cell_simulator":
                if not 2 <= len(each.to) <= channels + 1:
                    self._fault(name, f"list 2 to {channels + 1} taps, for its {channels} channels")
            elif not 1 <= len(each.to) <= 2:
                self._fault(name, 'give one node, or two as ["plus", "minus"]')
            for node in each.to:
                alone = self.wired[node] < 2 and name != "cell_simulator"
                if alone and node not in (*terminals, GROUND, CHAMBER):
                    hint = suggest(node, [*terminals, GROUND, *(set(self.wired) - {node})])
                    self._fault(name, f"the unit has no terminal '{node}'. {hint}")
