"""The table [wiring] of a rig file: the bench's instruments and parts, joined into a circuit."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from cellrig import files
from cellrig.errors import InputError, suggest
from cellrig.quantity import Ohms, Volts
from cellrig.simulator.equipment import Sink, Source
from cellrig.simulator.network import GROUND, LEAST_OHMS, Branch, Law, Network
from cellrig.simulator.stand import Stand
from cellrig.simulator.world import Net, random

CHAMBER = "chamber"  # where an input in °C is wired to
LINE_HIGH, LINE_OHMS, LINE_THRESHOLD = 5.0, 50.0, 1.4  # a DAQ's digital lines
LOAD_OHMS = 0.005  # what an electronic load cannot go below
METERS = ("dmm", "reference_meter")
UNWIRABLE = ("daq", "switch", "chamber", "mains", "power_analyser")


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


class Harness:
    """`terminals` are the unit's, if there is one. Any other node is a junction on the bench."""

    def __init__(self, stand: Stand, terminals: Collection[str] | None) -> None:
        self._stand, self._wiring, self._world = stand, stand.wiring, stand.world
        self.network = Network(self._world.cannot)
        self._world.watchers.append(self.network.changed)
        self._parts: dict[str, list[Branch]] = {}
        self._problems: list[str] = []
        self.connections = dict(self._read())
        self.wired = Counter(n for each in self.connections.values() for c in each for n in c.to)
        for name, connections in self.connections.items():
            self._check(name, connections, self.wired if terminals is None else terminals)
        if self._problems:
            raise InputError("\n".join(self._problems))
        for name in (*(terminals or ()), *self.wired):
            self.network.node(name)
        for name, connections in self.connections.items():
            self._join(name, connections)

    def _fault(self, name: str, problem: str) -> None:
        self._problems.append(str(files.bad_key(self._wiring.path, f"wiring.{name}", problem)))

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
                self._problems.append(str(error))
                continue
            if name == "standards":
                yield from ((each, found) for each in wiring.standards)
            else:
                yield name, found

    def _kind(self, name: str) -> str:
        tables = ("instruments", "inputs", "outputs", "lines", "standards")
        return next((each for each in tables if name in getattr(self._wiring, each)), "part")

    def _check(self, name: str, connections: list[Connection], terminals: Collection[str]) -> None:
        wiring, kind = self._wiring, self._kind(name)
        channels = len(wiring.instruments.get(name, {}).get("channels", ()))
        if kind == "instruments" and name in UNWIRABLE:
            return self._fault(name, "this instrument needs no wiring. Take it out")
        if len(connections) > 1 and name not in METERS and kind != "part":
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
                parts = [
                    k for k in self.connections if self._kind(k) != "inputs" and k not in METERS
                ]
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

    def _closed(self, connection: Connection, relay: int | None = None) -> Callable[[], bool]:
        relay = self._wiring.relays[connection.relay] if connection.relay else relay
        relays, resting = self._stand.equipment.relays, connection.normally == "closed"
        return lambda: relay is None or (relay in relays) != resting

    def _add(
        self,
        name: str,
        connection: Connection,
        law: Callable[[bool], Law | None],
        relay: int | None = None,
    ) -> Branch:
        closed, leads = self._closed(connection, relay), connection.resistance or 0.0

        def through_leads(first: bool) -> Law | None:
            own = law(first) if closed() else None
            return own and own._replace(ohms=own.ohms + leads)

        branch = self.network.add(*connection.ends, through_leads)
        self._parts.setdefault(name, []).append(branch)
        return branch

    def _join(self, name: str, connections: list[Connection]) -> None:
        kind, first, stand = self._kind(name), connections[0], self._stand
        if kind == "part":
            for each in connections:
                self._passive(name, each)
        elif kind == "standards":
            draw = random("standards", self._world.seed, name).standard_normal()
            standard = self._wiring.standards[name].built(draw)
            law = Law(first.voltage, standard.resistance)
            self._add(name, first, lambda _: law, standard.relay).impedance = standard.impedance
        elif kind == "inputs":
            self._input(name, first)
        elif kind == "outputs":
            self._output(name, first)
        elif kind == "lines":
            self._line(name, first)
        elif name in METERS:
            self._meter(name, connections)
        elif name == "cell_simulator":
            channels = self._wiring.instruments[name]["channels"]
            for channel, low, high in zip(channels, first.to, first.to[1:], strict=False):
                cell = first.model_copy(update={"to": [high, low]})
                self._source(name, cell, stand.terminals(name).cell_simulator[channel])
        else:  # a lab's own role may be any of the three
            if name not in ("load", "emulator"):
                power = (
                    self._wiring.power_relay(stand.build.kind) if name == "unit_supply" else None
                )
                self._source(name, first, stand.supply(name), power)
            if name not in ("load", "supply", "unit_supply"):
                self._source(name, first, stand.terminals(name).emulator)
            if name not in ("emulator", "supply", "unit_supply"):
                self._sink(name, first, stand.terminals(name).load)

    def _passive(self, name: str, connection: Connection) -> None:
        self._add(name, connection, lambda _: Law(connection.voltage, 0.0))

    def _source(self, name: str, to: Connection, source: Source, relay: int | None = None) -> None:
        def law(_: bool) -> Law | None:
            limits = -source.sink_limit, source.current_limit
            return Law(source.voltage, source.resistance, *limits) if source.on else None

        def sense() -> tuple[float, float]:
            self.network.solve()
            if not closed():
                return source.voltage if source.on else 0.0, 0.0
            return branch.voltage + branch.current * (to.resistance or 0.0), branch.current

        branch, closed = self._add(name, to, law, relay), self._closed(to, relay)
        source.sense = sense

    def _sink(self, name: str, to: Connection, load: Sink) -> None:
        def law(first: bool) -> Law | None:
            if not load.on or (load.mode == "power" and first):
                return None
            if load.mode == "voltage":
                return Law(max(load.level, load.min_voltage), LEAST_OHMS, high=0.0)
            if load.mode == "resistance":
                return Law(0.0, load.level, high=0.0)
            amps = load.level / max(branch.voltage, 0.1) if load.mode == "power" else load.level
            return Law(load.min_voltage, LOAD_OHMS, -amps, 0.0)

        def sense() -> tuple[float, float]:
            self.network.solve()
            volts = branch.voltage + branch.current * (to.resistance or 0.0)
            return (volts, -branch.current) if closed() else (0.0, 0.0)

        branch, closed = self._add(name, to, law), self._closed(to)
        load.sense = sense

    def _output(self, name: str, to: Connection) -> None:
        (output, gain), amperes = self._stand.output(name), self._wiring.outputs[name].unit == "A"

        def law(_: bool) -> Law:
            if output.table is not None:
                self._world.cannot(f"[wiring] is solved for DC, so '{name}' cannot play a waveform")
            level = gain * output.level
            return Law(0.0, 1.0, level, level) if amperes else Law(level, 0.0)

        self._add(name, to, law)

    def _line(self, name: str, to: Connection) -> None:
        pin, high, closed = self._wiring.lines[name], self._stand.line(name), self._closed(to)
        if pin.direction == "out":
            self._add(name, to, lambda _: Law(LINE_HIGH * high(), LINE_OHMS))
        elif name != self._wiring.interlock:
            self._stand.equipment.digital_in[pin.number] = lambda: (
                closed() and self.network.voltage(*to.ends) > LINE_THRESHOLD
            )

    def _input(self, name: str, to: Connection) -> None:
        pin, closed = self._wiring.inputs[name], self._closed(to)
        # The amplifier is off too, by up to half of what the rig file allows.
        errors = random("amplifier", name).uniform(-0.5, 0.5, 2) * (pin.tolerance, pin.offset)

        def quantity(_: Any) -> float:
            self.network.solve()
            if to.through:  # out of a source, and into anything else at its first node
                true = sum(each.current for each in self._parts.get(to.through, ()))
                gives = (
                    self._kind(to.through) in ("instruments", "outputs") and to.through != "load"
                )
                true *= 1 if gives else -1
            elif to.to == [CHAMBER]:
                true = self._stand.equipment.chamber.temperature
            else:
                true = self.network.voltage(*to.ends)
            return true * closed() * (1 + errors[0]) + errors[1]

        self._stand.feed(name, quantity)

    def _meter(self, role: str, connections: list[Connection]) -> None:
        routes = [(self._closed(each), each.ends) for each in connections]

        def ends() -> tuple[str, str] | None:
            chosen = {pair for closed, pair in routes if closed()}
            if len(chosen) > 1 and (harm := f"relays short the {role}'s inputs") not in damage:
                damage.append(harm)
            return min(chosen, default=None)

        def volts(times: Any) -> Any:
            return (self.network.voltage(*pair) if (pair := ends()) else 0.0) + np.zeros_like(times)

        def impedance(frequency: float) -> tuple[complex, float]:
            ohms = self.network.impedance(*pair, frequency) if (pair := ends()) else math.inf
            return complex(min(ohms.real, 1e9), ohms.imag), float(volts(0.0))

        damage, meter = self._world.damage, self._stand.terminals(role)
        # These terminals are the meter's alone, behind a relay that is always closed.
        meter.relays, meter.dmm, meter.impedances = {0}, {0: volts}, {0: impedance}

    def watch_the_unwired(self) -> None:
        """An instrument that is wired to nothing would blame the unit, so using one is refused."""
        stand, roles = self._stand, self._wiring.instruments.keys() - self.connections.keys()
        outputs: dict[str, Callable[[], Any]] = {
            "supply": lambda: stand.supply("supply").on,
            "load": lambda: stand.equipment.load.on,
            "emulator": lambda: stand.equipment.emulator.on,
            "cell_simulator": lambda: any(c.on for c in stand.equipment.cell_simulator.values()),
        }

        def watch() -> None:
            for role in roles & outputs.keys():
                if outputs[role]():
                    unwired(stand, role)(0.0)

        self._world.watchers.append(watch)
        for role in roles & set(METERS):
            meter, net = stand.terminals(role), unwired(stand, role)
            meter.relays, meter.dmm = {0}, {0: net}
            meter.impedances = {0: lambda frequency, net=net: (1e9 + net(0.0), 0.0)}  # type: ignore[misc]
        analyser = unwired(stand, "power_analyser", "the virtual unit draws no mains power")
        stand.equipment.mains.sense = lambda: ((analyser(0.0), 0.0, 0.0), 1.0)


def unwired(stand: Stand, name: str, why: str = "") -> Net:
    """A net that reads zero, and says that it should not have been read."""
    why = why or f"'{name}' is wired to nothing. Add it to [wiring] in {stand.wiring.path.name}"

    def net(times: Any) -> Any:
        stand.world.cannot(why)
        return 0.0 * times

    return net
